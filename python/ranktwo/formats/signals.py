"""A signal from a table of time and value."""

import numpy as np

from .._base.arrays import Array
from .._base.errors import RanktwoError, suggest
from .._base.tables import read_table
from .._base.text import FilePath, quoted

_TIME_NAMES = ("time", "times", "t", "seconds")
_SECONDS_PER_UNIT = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "min": 60.0}


def _is_time(name: str) -> bool:
    return name.partition("_")[0] in _TIME_NAMES


def read_signal(path: FilePath, kind: str) -> tuple[Array, Array]:
    """Times in seconds, and values. `kind` says what the signal is, for messages."""
    table = read_table(path, _is_time)
    if table.width != 2:
        raise RanktwoError(
            f"{path}, line {table.header_line or table.rows[0].line}: {kind} has 2 columns, "
            f"time in seconds and value, not {table.width}"
        )
    column = next((i for i, name in enumerate(table.names) if _is_time(name)), None)
    unit = "" if column is None else table.names[column].partition("_")[2]
    if unit not in _SECONDS_PER_UNIT:
        raise RanktwoError(
            f"{path}, line {table.header_line}: unknown unit of time {quoted(unit)}; "
            + suggest(unit, filter(None, _SECONDS_PER_UNIT))
        )
    column = column or 0
    time, values = table.numbers({"the time": column, "the value": 1 - column}).values()
    if (stalls := time[1:] <= time[:-1]).any():
        row = int(stalls.argmax()) + 1
        raise RanktwoError(
            f"{path}, line {table.rows[row].line}: the time {time[row]:g} follows "
            f"{time[row - 1]:g}; times must increase"
        )
    with np.errstate(over="ignore"):
        return time * _SECONDS_PER_UNIT[unit], values
