"""What every study does: samples, planning, methods, statistics. Knows no model."""
