"""Planet models: read from the files of TauP and AxiSEM or from tables, and ak135f built in."""

from .ak135f_table import ak135f
from .reading import read_planet

__all__ = ["ak135f", "read_planet"]
