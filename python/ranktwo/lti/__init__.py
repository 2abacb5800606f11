"""Systems, forcing and integrators. Knows no seismology."""
