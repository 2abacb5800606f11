"""The source parameters of every sample."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, real_array
from .._base.errors import RanktwoError, warn
from .._base.machine import require_memory
from ..seismic.source_spectra import nominal_period_s
from ..seismic.wavelets import SampledShape, Wavelet
from .sample_tables import read_samples
from .schema import Sampling, Study
from .values import Distribution

PARAMETERS = ("depth_km", "period_s", "delay_s")  # slowest first

_BYTES_PER_SAMPLE = 400  # with its source weights, and what planning makes of them


@dataclass(frozen=True)
class Samples:
    depth_km: Array
    period_s: Array
    delay_s: Array

    def __len__(self) -> int:
        return len(self.depth_km)

    def __getitem__(self, chosen: Any) -> "Samples":
        return Samples(self.depth_km[chosen], self.period_s[chosen], self.delay_s[chosen])

    def __add__(self, other: "Samples") -> "Samples":
        return Samples(*(np.r_[getattr(self, name), getattr(other, name)] for name in PARAMETERS))

    @staticmethod
    def product(depth_km: Any, period_s: Any, delay_s: Any) -> "Samples":
        return Samples(
            *(axis.ravel() for axis in np.meshgrid(depth_km, period_s, delay_s, indexing="ij"))
        )


def draw_samples(study: Study, wavelet: Wavelet) -> Samples:
    """The product of the lists. A table's rows, or the joint draws of all distributions, count as
    one list, in the place of their first parameter."""
    given = {
        name: value for name in PARAMETERS if (value := getattr(study.source, name)) is not None
    }
    random = {name: value for name, value in given.items() if isinstance(value, Distribution)}
    factors = [{name: np.array(values)} for name, values in given.items() if name not in random]
    if study.samples.file:
        factors.append(read_samples(study._origin.path(study.samples.file)))
        for name in sorted(set(factors[-1]) & set(given)):
            raise RanktwoError(
                f"source.{name} is also a column of samples.file; leave one of them out"
            )
    lengths = [len(next(iter(factor.values()))) for factor in factors]
    if random and study.samples.count is None:
        raise RanktwoError(
            f"source.{next(iter(random))} is a distribution, so samples.count is needed"
        )
    total = math.prod(lengths) * ((study.samples.count or 1) if random else 1)
    require_memory(
        total * _BYTES_PER_SAMPLE,
        f"samples: listing {total:,} samples",
        "lower samples.count or shorten the lists",
    )
    if random:
        factors.append(_draws(random, study.samples))
    elif study.samples.model_fields_set - {"file", "count"} or study.samples.count not in (
        None,
        total,
    ):
        warn(
            "samples.count, seed and design are not used: no source parameter is a distribution, "
            f"and the study has {total} samples"
        )

    factors.sort(key=lambda factor: min(map(PARAMETERS.index, factor)))
    shape = [len(next(iter(factor.values()))) for factor in factors]
    indices = np.unravel_index(np.arange(total), shape) if shape else ()
    columns = {
        name: values[index]
        for factor, index in zip(factors, indices, strict=True)
        for name, values in factor.items()
    }
    return _completed(columns, wavelet, total, random.get("period_s"))


def _draws(random: dict[str, Distribution], sampling: Sampling) -> dict[str, Array]:
    generator, count = np.random.default_rng(sampling.seed), sampling.count or 0
    if sampling.design == "random":
        points = generator.random((count, len(random)))
    else:
        from scipy.stats import qmc  # slow to import

        engine = qmc.Sobol if sampling.design == "sobol" else qmc.LatinHypercube
        if sampling.design == "sobol" and count & (count - 1):
            warn(f"samples.count is {count}; Sobol points are best balanced in powers of 2")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            points = engine(len(random), rng=generator).random(count)
    points = np.clip(points, 2.0**-53, 1 - 2.0**-53)
    return {
        name: real_array(distribution.quantiles(column), f"source.{name}")
        for (name, distribution), column in zip(random.items(), points.T, strict=True)
    }


def _longest_period_s(periods: Distribution) -> float:
    """Independent of the draws: the upper bound, or the 99.9th percentile if that is far below."""
    high, bound = periods.quantiles(np.array([0.999, 1.0]))
    return float(bound if bound <= 1.5 * high else high)


def _completed(
    columns: dict[str, Array], wavelet: Wavelet, total: int, periods: Distribution | None
) -> Samples:
    if isinstance(wavelet.shape, SampledShape):
        if "period_s" not in columns:
            columns["period_s"] = np.full(total, nominal_period_s(wavelet.shape))
        if np.ptp(columns["period_s"]):
            raise RanktwoError(
                "source.period_s varies, but a wavelet from a file has one shape; give one nominal "
                "period for choosing the grid, or none"
            )
    for name in ("depth_km", "period_s"):
        if name not in columns:
            raise RanktwoError(f"source.{name} is missing")
    if not wavelet.takes_delay and columns.get("delay_s", np.zeros(1)).any():
        warn("source.delay_s is not used: the sinusoid always starts at time 0")
    longest = _longest_period_s(periods) if periods else columns["period_s"].max()
    columns.setdefault("delay_s", np.full(total, wavelet.lead_periods * longest))
    return Samples(**columns)


def require_within(
    values: Array, key: str, low: float, high: float, meaning: str, *, above: bool = False
) -> None:
    outside = ((values <= low) if above else (values < low)) | (values > high)
    if outside.any():
        first = np.argmax(outside)
        which = f" ({outside.sum()} of {len(values)} values are outside)" if len(values) > 1 else ""
        raise RanktwoError(f"{key} is {values[first]:g}{which}; allowed: {meaning}")


def check_samples(samples: Samples, section: str, thickness_km: float) -> None:
    shell = f"0 to {thickness_km:g} km, the depth of the solid shell"
    require_within(samples.depth_km, f"{section}.depth_km", 0, thickness_km + 1e-9, shell)
    require_within(samples.period_s, f"{section}.period_s", 1e-9, 1e9, "above 0 and up to 1e9 s")
    require_within(samples.delay_s, f"{section}.delay_s", 0, np.inf, "0 s or more")


def span(study: Study, samples: Samples, name: str) -> tuple[float, float]:
    """A parameter's range. A bounded distribution counts whole, so that the grid and the training
    do not change with the number of samples."""
    values, given = getattr(samples, name), getattr(study.source, name)
    low, high = float(values.min()), float(values.max())
    if isinstance(given, Distribution):
        least, usual_low, usual_high, most = given.quantiles(np.array([0.0, 0.2, 0.8, 1.0]))
        # A bound far beyond the draws would only make the work dearer.
        low = float(least) if min(low, usual_low) / 1.5 <= least <= low else low
        high = float(most) if high <= most <= 1.5 * max(high, usual_high) else high
    return low, high
