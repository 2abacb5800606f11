"""Results for other programs: CSV, and for seismograms ObsPy, miniSEED, SAC and SHAW's files."""

import os
import reprlib
from functools import partial
from pathlib import Path
from typing import Any

from .._base import progress
from .._base.errors import RanktwoError, suggest
from .._base.files import PathLike, replacing, require_writable, writing
from ..study.results import (
    Indices,
    Result,
    indices,
    opened,
    quantity_of,
)
from .csv_tables import write_csv
from .shaw.outputs import ATTRIBUTE as SHAW_ATTRIBUTE
from .shaw.writing import Writer, shaw_files
from .traces import Traces, require_sign

_FORMATS = ("shaw", "mseed", "sac", "csv")


def to_obspy(
    result: Result,
    *,
    samples: Indices = None,
    quantity: str = "velocity",
    origin_time: Any = None,
    sign: str = "result",
) -> Any:
    """The seismograms as an `obspy.Stream` in SI units: a trace for each sample and receiver.

    result: a result, or the path of its file.
    samples: one index or several; all by default.
    origin_time: the date of the result's time 0, as ISO 8601 text, a datetime or a UTCDateTime.
        It is 1970-01-01 by default. The wavelet is centred `delay_s` after it.
    sign: "result" keeps the result's, positive to the left of the direction of travel. "zrt" gives
        that of the T component of ObsPy's ZRT rotation, positive to the right.
    """
    with opened(result, seismic_for="to_obspy") as dataset:
        traces = Traces(dataset, quantity, origin_time, sign)
        chosen = indices(dataset, "sample", samples)
        return traces.obspy.Stream([trace for sample in chosen for trace in traces.stream(sample)])


def export(
    result: Result,
    folder: PathLike,
    *,
    format: str | None = None,
    samples: Indices = None,
    quantity: str | None = None,
    origin_time: Any = None,
    sign: str = "result",
    binary: bool | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write files into `folder`, which is made if need be, and return their paths.

    format: "mseed", "sac", "csv" or "shaw". By default shaw for the result of a SHAW input, and
        otherwise csv.
    samples, quantity, origin_time, sign: as for `to_obspy`. The time is for mseed and sac only,
        and the sign is not for shaw.
    binary: for shaw only. By default as the SHAW input says, and otherwise text.
    overwrite: replace existing files. Without it, nothing is written if any of them exists.
    """
    if not isinstance(folder, str | os.PathLike):
        raise RanktwoError(f"folder is {reprlib.repr(folder)}; it must be a path")
    use = f"the format {format}" if format in _FORMATS[:-1] else "sign" * (sign != "result")
    with opened(result, seismic_for=use) as dataset:
        if format is None:
            format = "shaw" if SHAW_ATTRIBUTE in dataset.attrs else "csv"
        _check_options(format, quantity or "velocity", origin_time, sign, binary)
        quantity = quantity_of(dataset, quantity)
        chosen = indices(dataset, "sample", samples)
        if format == "shaw":
            files = shaw_files(dataset, chosen, binary)
        elif format == "csv":
            files = {f"{quantity}.csv": partial(write_csv, dataset, quantity, sign, chosen)}
        else:
            files = Traces(dataset, quantity, origin_time, sign).files(format, chosen)
        return _write_all({Path(folder, name): write for name, write in files.items()}, overwrite)


def _check_options(
    format: str, quantity: str, origin_time: Any, sign: str, binary: bool | None
) -> None:
    if format not in _FORMATS:
        raise RanktwoError(f"format is {format!r}; {suggest(format, _FORMATS)}")
    if not isinstance(binary, bool | None):
        raise RanktwoError(f"binary is {binary!r}; it must be True, False or None")
    if binary is not None and format != "shaw":
        raise RanktwoError(f"the choice of binary or text is for the format shaw, not {format}")
    if origin_time is not None and format not in ("mseed", "sac"):
        raise RanktwoError(f"an origin time is for the formats mseed and sac, not {format}")
    require_sign(sign)
    if sign != "result" and format == "shaw":
        raise RanktwoError(f"sign is {sign!r}, but the format shaw has that code's own sign")
    if quantity != "velocity" and format == "shaw":
        raise RanktwoError(f"quantity is {quantity!r}, but the format shaw holds only velocity")


def _write_all(files: dict[Path, Writer], overwrite: bool) -> list[Path]:
    for folder in {path.parent for path in files}:
        with writing(folder):
            if folder.exists() and not folder.is_dir():
                raise RanktwoError(f"{folder} is a file; give a folder to export to")
            folder.mkdir(parents=True, exist_ok=True)
    for path in files:
        with writing(path):
            require_writable(path, overwrite)
    with progress.task("files", len(files), shown=len(files) > 1) as advance:
        for path, write in files.items():
            with replacing(path) as draft, draft.open("wb") as file:
                write(file)
            advance(1)
    return list(files)
