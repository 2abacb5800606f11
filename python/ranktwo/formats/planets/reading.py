"""From a file name to a material."""

from pathlib import Path

from ..._base.arrays import positive_number
from ..._base.errors import warn
from ..._base.text import FilePath
from ...seismic.materials import LayeredMaterial
from .axisem import read_axisem
from .columns import read_planet_table
from .shell import solid_shell
from .taup import read_taup

_READERS = {".nd": read_taup, ".tvel": read_taup, ".bm": read_axisem}


def read_planet(path: FilePath, *, radius_km: float | None = None) -> LayeredMaterial:
    """The solid shell of a model in a .nd, .tvel or .bm file, or in a table under any other name.

    Values are linear between rows, and depth 0 is the top of the solid. `radius_km` is the radius
    at the file's depth 0, for a model that does not reach the centre.
    """
    if radius_km is not None:
        radius_km = positive_number(radius_km, "material.radius_km")
    suffixes = (suffix.lower() for suffix in reversed(Path(path).suffixes))  # as in prem.nd.txt
    reader = next((_READERS[s] for s in suffixes if s in _READERS), read_planet_table)
    profile = reader(path)
    material, shell_notices = solid_shell(profile, radius_km)
    for notice in (*profile.notices, *shell_notices):
        warn(f"{path}: {notice}")
    return material
