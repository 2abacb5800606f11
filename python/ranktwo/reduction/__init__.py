"""POD, Galerkin projection, modal form and error bounds. Knows no seismology."""
