"""Checked access to a finished result, for exports and plots."""

import numbers
import os
import reprlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import xarray as xr

from .._base.errors import RanktwoError, suggest
from .._base.files import PathLike
from .layout import UNITS
from .stores import open_result
from .values import as_list

Result: TypeAlias = xr.Dataset | PathLike
Indices: TypeAlias = int | Sequence[int] | None

SAMPLE_COLUMNS = ("period_s", "source_depth_km", "delay_s")
RECEIVER_COLUMNS = ("distance_deg", "receiver_depth_km")
_ATTRIBUTES = ("study", "scheme", "method", "step_s", "outer_radius_km")


@contextmanager
def opened(result: Result) -> Iterator[xr.Dataset]:
    """A checked result. A file is closed afterwards; the caller's Dataset stays open."""
    if isinstance(result, str | os.PathLike):
        with open_result(result) as dataset, opened(dataset):
            yield dataset
        return
    if not isinstance(result, xr.Dataset):
        raise RanktwoError(f"a result is a Dataset or a file's path, not {type(result).__name__}")
    axes = {
        "velocity": ("sample", "receiver", "time"),
        "time": ("time",),
        **dict.fromkeys(SAMPLE_COLUMNS, ("sample",)),
        **dict.fromkeys(RECEIVER_COLUMNS, ("receiver",)),
    }
    for name, dimensions in axes.items():
        if name not in result.variables or result[name].dims != dimensions or not result[name].size:
            raise RanktwoError(
                f"the result has no {name} along ({', '.join(dimensions)}); when selecting from "
                "one, keep its dimensions, as in isel(sample=[0])"
            )
    if missing := [name for name in _ATTRIBUTES if name not in result.attrs]:
        raise RanktwoError(f"the result has lost its attributes {', '.join(missing)}")
    yield result


def indices(result: xr.Dataset, axis: str, given: Any) -> list[int]:
    """Checked positions along an axis; all of them for None."""
    count = result.sizes[axis]
    if given is None:
        return list(range(count))
    chosen = as_list(given)
    for index in chosen or [given]:
        whole = isinstance(index, numbers.Integral) and not isinstance(index, bool)
        if not (whole and 0 <= index < count):
            shown = index if whole else reprlib.repr(index)
            raise RanktwoError(f"{axis} {shown} is not in the result; allowed: 0 to {count - 1}")
    if len(set(chosen)) < len(chosen):
        raise RanktwoError(f"a {axis} is chosen twice in {reprlib.repr(chosen)}")
    return [int(index) for index in chosen]


def require_quantity(result: xr.Dataset, quantity: str) -> None:
    held = [name for name in UNITS if name in result]
    if quantity not in list(UNITS):
        raise RanktwoError(f"quantity is {quantity!r}; {suggest(quantity, held)}")
    if quantity not in held:
        raise RanktwoError(
            f"the result has no {quantity}, only {' and '.join(held)}; add it to "
            "receivers.quantities and run the study again"
        )
