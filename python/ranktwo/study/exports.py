"""Seismograms for other programs: ObsPy streams, miniSEED, SAC, CSV and SHAW's files."""

import os
import reprlib
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from .._base import progress
from .._base.errors import RanktwoError, suggest
from .._base.files import PathLike, replacing, require_writable, writing
from .layout import UNITS
from .selection import (
    RECEIVER_COLUMNS,
    SAMPLE_COLUMNS,
    Indices,
    Result,
    indices,
    opened,
    require_quantity,
)
from .shaw.outputs import ATTRIBUTE as SHAW_ATTRIBUTE
from .shaw.writing import Writer, shaw_files
from .traces import Traces, require_sign, with_sign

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
    with opened(result) as dataset:
        traces = Traces(dataset, quantity, origin_time, sign)
        chosen = indices(dataset, "sample", samples)
        return traces.obspy.Stream([trace for sample in chosen for trace in traces.stream(sample)])


def export(
    result: Result,
    folder: PathLike,
    *,
    format: str | None = None,
    samples: Indices = None,
    quantity: str = "velocity",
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
    with opened(result) as dataset:
        if format is None:
            format = "shaw" if SHAW_ATTRIBUTE in dataset.attrs else "csv"
        _check_options(format, quantity, origin_time, sign, binary)
        require_quantity(dataset, quantity)
        chosen = indices(dataset, "sample", samples)
        if format == "shaw":
            files = shaw_files(dataset, chosen, binary)
        elif format == "csv":
            files = {f"{quantity}.csv": partial(_write_csv, dataset, quantity, sign, chosen)}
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


def _write_csv(
    result: xr.Dataset, quantity: str, sign: str, samples: list[int], file: BinaryIO
) -> None:
    """`repr` gives the shortest text that reads back as the same float64."""
    unit = UNITS[quantity].replace("/", "_").replace("^", "")
    header = ["sample", *SAMPLE_COLUMNS, "receiver", *RECEIVER_COLUMNS, "time_s"]
    file.write(f"{','.join(header)},{quantity}_{unit}\n".encode())
    sources, receivers = (
        np.column_stack([result[name].values for name in columns]).tolist()
        for columns in (SAMPLE_COLUMNS, RECEIVER_COLUMNS)
    )
    times = list(map(repr, result["time"].values.tolist()))
    with progress.task("samples", len(samples)) as advance:
        for sample in samples:
            traces = with_sign(result[quantity].variable[sample].values, sign)
            for receiver, trace in enumerate(traces):
                start = ",".join(
                    map(repr, [sample, *sources[sample], receiver, *receivers[receiver]])
                )
                rows = zip(times, trace.tolist(), strict=True)
                file.write("".join(f"{start},{time},{value!r}\n" for time, value in rows).encode())
            advance(1)
