"""Source parameters from a table with one row a sample."""

import numpy as np

from .._base.arrays import Array
from .._base.errors import RanktwoError, suggest
from .._base.tables import read_table
from .._base.text import FilePath, quoted

_COLUMNS = ("period_s", "depth_km", "delay_s")
_QUANTITIES = [column.partition("_")[0] for column in _COLUMNS]


def read_samples(path: FilePath) -> dict[str, Array]:
    """Values (sample,) for those of period_s, depth_km and delay_s that the table has."""
    table = read_table(path, is_known=lambda name: name.partition("_")[0] in _QUANTITIES)
    if not table.names:
        raise RanktwoError(
            f"{path}, line {table.rows[0].line}: no header above this row names each of its "
            f"columns; use any of {', '.join(_COLUMNS)}"
        )
    for name in table.names:
        if name not in _COLUMNS:
            raise RanktwoError(
                f"{path}, line {table.header_line}: unknown column {quoted(name)}; "
                + suggest(name, _COLUMNS)
            )
    samples = table.numbers({name: column for column, name in enumerate(table.names)})
    for name, is_bad, allowed in (
        ("period_s", np.less_equal, "above 0"),
        ("depth_km", np.less, "0 or more"),
    ):
        if name in samples and (bad := is_bad(samples[name], 0)).any():
            row = int(bad.argmax())
            raise RanktwoError(
                f"{path}, line {table.rows[row].line}: {name} is {samples[name][row]:g}; "
                f"it must be {allowed}"
            )
    return samples
