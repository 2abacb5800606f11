"""Seismograms for other programs: ObsPy streams, miniSEED, SAC, CSV and SHAW's files."""

import datetime
import io
import numbers
import os
import reprlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np
import xarray as xr

from .._base import progress
from .._base.errors import RanktwoError, import_extra, suggest
from .._base.files import PathLike, replacing, require_writable, writing
from .layout import UNITS
from .shaw.outputs import ATTRIBUTE as SHAW_ATTRIBUTE
from .shaw.writing import Writer, shaw_files
from .stores import open_result
from .values import as_list

Result: TypeAlias = xr.Dataset | PathLike
Indices: TypeAlias = int | Sequence[int] | None

_FORMATS = ("shaw", "mseed", "sac", "csv")
_SAMPLE_COLUMNS = ("period_s", "source_depth_km", "delay_s")
_RECEIVER_COLUMNS = ("distance_deg", "receiver_depth_km")
_ATTRIBUTES = ("study", "scheme", "method", "step_s", "outer_radius_km")
# SEED's band codes, each with the sampling rate in Hz from which it applies.
_BANDS = (("H", 80), ("B", 10), ("M", 1.5), ("L", 0.3), ("V", 0.03), ("U", 0))
_SAC_ZERO_IS_ORIGIN = 11


def to_obspy(
    result: Result, *, samples: Indices = None, quantity: str = "velocity", origin_time: Any = None
) -> Any:
    """The seismograms as an `obspy.Stream` in SI units: a trace for each sample and receiver.

    result: a result, or the path of its file.
    samples: one index or several; all by default.
    origin_time: the date of the result's time 0, as ISO 8601 text, a datetime or a UTCDateTime.
        It is 1970-01-01 by default. The wavelet is centred `delay_s` after it.
    """
    with opened(result) as dataset:
        traces = _Traces(dataset, quantity, origin_time)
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
    binary: bool | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write files into `folder`, which is made if need be, and return their paths.

    format: "mseed", "sac", "csv" or "shaw". By default shaw for the result of a SHAW input, and
        otherwise csv.
    samples, quantity, origin_time: as for `to_obspy`; the time is for mseed and sac only.
    binary: for shaw only. By default as the SHAW input says, and otherwise text.
    overwrite: replace existing files. Without it, nothing is written if any of them exists.
    """
    if not isinstance(folder, str | os.PathLike):
        raise RanktwoError(f"folder is {reprlib.repr(folder)}; it must be a path")
    with opened(result) as dataset:
        if format is None:
            format = "shaw" if SHAW_ATTRIBUTE in dataset.attrs else "csv"
        _check_options(format, quantity, origin_time, binary)
        require_quantity(dataset, quantity)
        chosen = indices(dataset, "sample", samples)
        if format == "shaw":
            files = shaw_files(dataset, chosen, binary)
        elif format == "csv":
            files = {f"{quantity}.csv": partial(_write_csv, dataset, quantity, chosen)}
        else:
            files = _Traces(dataset, quantity, origin_time).files(format, chosen)
        return _write_all({Path(folder, name): write for name, write in files.items()}, overwrite)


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
        **dict.fromkeys(_SAMPLE_COLUMNS, ("sample",)),
        **dict.fromkeys(_RECEIVER_COLUMNS, ("receiver",)),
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


def _check_options(format: str, quantity: str, origin_time: Any, binary: bool | None) -> None:
    if format not in _FORMATS:
        raise RanktwoError(f"format is {format!r}; {suggest(format, _FORMATS)}")
    if not isinstance(binary, bool | None):
        raise RanktwoError(f"binary is {binary!r}; it must be True, False or None")
    if binary is not None and format != "shaw":
        raise RanktwoError(f"the choice of binary or text is for the format shaw, not {format}")
    if origin_time is not None and format not in ("mseed", "sac"):
        raise RanktwoError(f"an origin time is for the formats mseed and sac, not {format}")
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


def _write_csv(result: xr.Dataset, quantity: str, samples: list[int], file: BinaryIO) -> None:
    """`repr` gives the shortest text that reads back as the same float64."""
    unit = UNITS[quantity].replace("/", "_").replace("^", "")
    header = ["sample", *_SAMPLE_COLUMNS, "receiver", *_RECEIVER_COLUMNS, "time_s"]
    file.write(f"{','.join(header)},{quantity}_{unit}\n".encode())
    sources, receivers = (
        np.column_stack([result[name].values for name in columns]).tolist()
        for columns in (_SAMPLE_COLUMNS, _RECEIVER_COLUMNS)
    )
    times = list(map(repr, result["time"].values.tolist()))
    with progress.task("samples", len(samples)) as advance:
        for sample in samples:
            for receiver, trace in enumerate(result[quantity].variable[sample].values):
                start = ",".join(
                    map(repr, [sample, *sources[sample], receiver, *receivers[receiver]])
                )
                rows = zip(times, trace.tolist(), strict=True)
                file.write("".join(f"{start},{time},{value!r}\n" for time, value in rows).encode())
            advance(1)


def _code(number: int, width: int) -> str:
    """Decimal while that fits, and from there on in base 36, starting with a letter."""
    if number < 10**width:
        return f"{number:0{width}d}"
    code = np.base_repr(number - 10**width + 10 * 36 ** (width - 1), 36)
    if len(code) > width:
        raise RanktwoError("the result has too many samples or receivers for SEED's codes; use csv")
    return code


def _origin(obspy: Any, given: Any) -> Any:
    if given is None:
        return obspy.UTCDateTime(0)
    problem = RanktwoError(
        f"the origin time is {given!r}; it must be a date from 1900 to 2099, such as "
        "2011-03-11T05:46:24"
    )
    try:
        date = datetime.datetime.fromisoformat(given) if isinstance(given, str) else given
    except ValueError:
        raise problem from None
    # Readers of miniSEED tell its byte order by whether the year is plausible.
    if not isinstance(date, datetime.date | obspy.UTCDateTime) or not 1900 <= date.year < 2100:
        raise problem
    return obspy.UTCDateTime(date)


class _Traces:
    """Makes ObsPy traces, reading one sample at a time."""

    def __init__(self, result: xr.Dataset, quantity: str, origin_time: Any) -> None:
        self.obspy = import_extra("obspy", "obspy", "Making streams, miniSEED or SAC")
        require_quantity(result, quantity)
        self._values, self._quantity = result[quantity].variable, quantity
        self._columns = {
            name: result[name].values for name in (*_SAMPLE_COLUMNS, *_RECEIVER_COLUMNS)
        }
        self._km_per_degree = np.radians(result.attrs["outer_radius_km"])
        self._origin = _origin(self.obspy, origin_time)
        times = result["time"].values
        self._start_s = float(times[0])
        self._interval_s = float(f"{(times[-1] - times[0]) / max(len(times) - 1, 1):.15g}")
        if self._interval_s <= 0 or not np.allclose(np.diff(times), self._interval_s, atol=2e-9):
            raise RanktwoError("a trace needs two or more times, ascending and evenly spaced")
        self._channel = next(code for code, rate in _BANDS if 1 / self._interval_s >= rate) + "XT"

    def _codes(self, sample: int, receiver: int) -> dict[str, str]:
        hundreds, rest = divmod(receiver, 100)
        return {
            "network": _code(hundreds, 2) if hundreds else "XX",
            "station": _code(sample, 5),
            "location": _code(rest, 2),
            "channel": self._channel,
        }

    def _trace(self, sample: int, receiver: int, values: Any) -> Any:
        facts = {name: float(self._columns[name][sample]) for name in _SAMPLE_COLUMNS}
        facts |= {name: float(self._columns[name][receiver]) for name in _RECEIVER_COLUMNS}
        origin, distance_km = self._origin, facts["distance_deg"] * self._km_per_degree
        # SAC's reference time stops at milliseconds, so its marker `o` holds the rest.
        milliseconds, microseconds = divmod(origin.microsecond, 1000)
        sac = {
            "nzyear": origin.year, "nzjday": origin.julday, "nzhour": origin.hour,
            "nzmin": origin.minute, "nzsec": origin.second, "nzmsec": milliseconds,
            "iztype": _SAC_ZERO_IS_ORIGIN, "o": microseconds / 1e6,
            "lcalda": 0, "gcarc": facts["distance_deg"], "dist": distance_km,
            "evdp": facts["source_depth_km"], "stdp": 1e3 * facts["receiver_depth_km"],
            "user0": facts["period_s"], "kuser0": "period_s",
            "user1": facts["delay_s"], "kuser1": "delay_s", "kuser2": UNITS[self._quantity],
        }  # fmt: skip
        header = {
            "starttime": origin + self._start_s,
            "delta": self._interval_s,
            "distance": 1e3 * distance_km,
            "sac": sac,
            "ranktwo": facts
            | {"sample": sample, "receiver": receiver, "units": UNITS[self._quantity]},
        }
        return self.obspy.Trace(np.array(values, float), self._codes(sample, receiver) | header)

    def stream(self, sample: int) -> Any:
        rows = enumerate(self._values[sample].values)
        return self.obspy.Stream([self._trace(sample, receiver, row) for receiver, row in rows])

    def files(self, format: str, samples: list[int]) -> dict[str, Writer]:
        if format == "mseed":
            return {
                f"{self._quantity}_{_code(sample, 5)}.mseed": partial(self._write_mseed, sample)
                for sample in samples
            }
        return {
            f"{self._quantity}_{_code(sample, 5)}_{receiver:02d}.sac": partial(
                self._write_sac, sample, receiver
            )
            for sample in samples
            for receiver in range(self._values.shape[1])
        }

    def _write_mseed(self, sample: int, file: BinaryIO) -> None:
        # Through memory, since ObsPy writes from a C callback, where a full disk goes unnoticed.
        self.stream(sample).write(records := io.BytesIO(), "MSEED", encoding="FLOAT64")
        file.write(records.getvalue())

    def _write_sac(self, sample: int, receiver: int, file: BinaryIO) -> None:
        values = self._values[sample, receiver].values
        if (peak := np.abs(values).max()) > float(np.finfo(np.float32).max) / len(values):
            raise RanktwoError(f"sample {sample} reaches {peak:g}, too much for SAC's float32")
        self._trace(sample, receiver, values).write(content := io.BytesIO(), "SAC")
        file.write(content.getvalue())
