"""Seismograms as ObsPy traces, and through them as miniSEED and SAC."""

import datetime
import io
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from .._base.arrays import Array
from .._base.errors import RanktwoError, import_extra, suggest
from ..models.shell.layout import UNITS
from ..study.results import RECEIVER_COLUMNS, SAMPLE_COLUMNS, quantity_of
from .shaw.writing import Writer

# SEED's band codes, each with the sampling rate in Hz from which it applies.
_BANDS = (("H", 80), ("B", 10), ("M", 1.5), ("L", 0.3), ("V", 0.03), ("U", 0))
_SAC_ZERO_IS_ORIGIN = 11
_SAC_QUANTITIES = {"displacement": 6, "velocity": 7, "acceleration": 8}
# SAC takes those quantities to be in nm. The values stay in m, and its `scale` gives the factor.
_NM_PER_M = 1e9
# The field is the same at every azimuth, so the headers put the receiver due east of the axis, on
# the equator. The result's positive direction, left of travel, is then north, and ZRT's is south.
_AZIMUTH_DEG = 90
_COMPONENT_AZIMUTHS_DEG = {"result": 0, "zrt": 180}


def require_sign(sign: str) -> None:
    if sign not in list(_COMPONENT_AZIMUTHS_DEG):
        raise RanktwoError(f"sign is {sign!r}; {suggest(sign, _COMPONENT_AZIMUTHS_DEG)}")


def with_sign(values: Array, sign: str) -> Array:
    """The result's positive direction is opposite to the T of ZRT."""
    return 0.0 - values if sign == "zrt" else values  # a plain minus would make -0.0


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


class Traces:
    """Makes ObsPy traces, reading one sample at a time."""

    def __init__(self, result: xr.Dataset, quantity: str, origin_time: Any, sign: str) -> None:
        self.obspy = import_extra("obspy", "obspy", "Making streams, miniSEED or SAC")
        quantity_of(result, quantity)
        require_sign(sign)
        self._values, self._quantity, self._sign = result[quantity].variable, quantity, sign
        self._columns = {name: result[name].values for name in (*SAMPLE_COLUMNS, *RECEIVER_COLUMNS)}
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
        facts = {name: float(self._columns[name][sample]) for name in SAMPLE_COLUMNS}
        facts |= {name: float(self._columns[name][receiver]) for name in RECEIVER_COLUMNS}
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
            "idep": _SAC_QUANTITIES[self._quantity], "scale": _NM_PER_M,
            "az": _AZIMUTH_DEG, "baz": _AZIMUTH_DEG + 180,
            "cmpaz": _COMPONENT_AZIMUTHS_DEG[self._sign], "cmpinc": 90,
        }  # fmt: skip
        header = {
            "starttime": origin + self._start_s,
            "delta": self._interval_s,
            "distance": 1e3 * distance_km,
            "sac": sac,
            "ranktwo": facts
            | {"sample": sample, "receiver": receiver, "units": UNITS[self._quantity]}
            | {"positive": "right of travel" if self._sign == "zrt" else "left of travel"},
        }
        data = with_sign(np.array(values, float), self._sign)
        return self.obspy.Trace(data, self._codes(sample, receiver) | header)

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
