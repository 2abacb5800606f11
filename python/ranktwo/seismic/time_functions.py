"""How a source varies in time, as its Laplace transform: a wavelet, or a moment rate's integral.

Each has a time scale (a period or a half duration) and a delay, one for each sample.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.fft

from .._base.arrays import Array
from .separated.frequencies import Frequencies
from .source_spectra import CONSIDERED_CYCLES, RESOLVED_CYCLES, radiated_energy
from .wavelets import WAVELETS, SampledShape, Wavelet

_GAUSSIAN_RATE = 1.628  # makes the Gaussian resemble the triangle of the same half duration
_MOST_SAMPLES = 2**22


class TimeFunction(ABC):
    scale_key: ClassVar[str]

    @abstractmethod
    def transform(self, frequencies: Frequencies, scale_s: Array, delay_s: Array) -> Array:
        """(sample, frequency)"""

    @abstractmethod
    def energy(self, scale_s: float, up_to_rad_s: float) -> tuple[Array, Array, float]:
        """Angular frequencies, the energy of the far field's velocity at each, and the most that
        is worth resolving. `up_to_rad_s` is where a filter ends, or infinity."""

    @abstractmethod
    def reach_s(self, scale_s: float, e_folds: float) -> float:
        """How long before its delay it acts. 0 for one that is cut off at time 0 anyway."""

    @property
    def portable(self) -> bool:
        """Whether it can go to a worker."""
        return True


@dataclass(frozen=True)
class WaveletFunction(TimeFunction):
    """A torque is switched on at time 0, as in time stepping. A `whole` one may start earlier."""

    scale_key = "period_s"
    wavelet: Wavelet
    whole: bool
    shortest_s: float
    lead_s: float = 0.0

    def points(self, frequencies: Frequencies) -> int:
        """In one window: enough for the wavelet, even where a filter leaves little of it."""
        step_s = self.shortest_s / (2 * CONSIDERED_CYCLES)
        if isinstance(shape := self.wavelet.shape, SampledShape):
            step_s = min(step_s, np.median(np.diff(shape.time_s)))
        needed = max(min(frequencies.window_s / step_s, _MOST_SAMPLES), 8 * frequencies.count)
        return scipy.fft.next_fast_len(int(needed), real=True)

    def transform(self, frequencies: Frequencies, scale_s: Array, delay_s: Array) -> Array:
        distinct, of_sample = np.unique(scale_s + 1j * delay_s, return_inverse=True)
        times_s = np.linspace(0, frequencies.window_s, self.points(frequencies), False)
        values = self.wavelet(times_s - self.lead_s, distinct.real, distinct.imag)
        return frequencies.from_times(values, -self.lead_s)[of_sample]

    def energy(self, scale_s: float, up_to_rad_s: float) -> tuple[Array, Array, float]:
        frequencies, energy = radiated_energy(self.wavelet, scale_s)
        if up_to_rad_s < frequencies[-1]:  # the filter may be too narrow for those frequencies
            finer = np.linspace(0, up_to_rad_s, 4096)
            smooth = np.interp(finer, frequencies[1:], energy[1:] / frequencies[1:] ** 5)
            frequencies, energy = finer, smooth * finer**5
        return frequencies, energy, RESOLVED_CYCLES * 2 * np.pi / scale_s

    def reach_s(self, scale_s: float, e_folds: float) -> float:
        if self.whole and isinstance(self.wavelet.shape, SampledShape):
            return -float(self.wavelet.shape.time_s[0])
        return self.wavelet.lead_periods * scale_s * self.whole

    @property
    def portable(self) -> bool:
        return self.wavelet in WAVELETS.values() or isinstance(self.wavelet.shape, SampledShape)


@dataclass(frozen=True)
class MomentRate(TimeFunction):
    """A pulse of unit area, centred on the delay. The moment rises from 0 to 1."""

    scale_key = "half_duration_s"
    shape: str  # gaussian or triangle

    def _rate(self, x: Array) -> Array:
        """The pulse's transform, at x = s times the half duration."""
        if self.shape == "gaussian":
            return np.exp((x / (2 * _GAUSSIAN_RATE)) ** 2)
        return np.sinc(x / (2j * np.pi)) ** 2

    def transform(self, frequencies: Frequencies, scale_s: Array, delay_s: Array) -> Array:
        s = frequencies.s
        return self._rate(scale_s[:, None] * s) * np.exp(-delay_s[:, None] * s) / s

    def energy(self, scale_s: float, up_to_rad_s: float) -> tuple[Array, Array, float]:
        cycle = np.pi / scale_s if scale_s else np.inf
        if self.shape == "triangle" and up_to_rad_s < np.inf:  # its corners fill any pass band
            cycle = np.inf
        frequencies = np.linspace(0, min(CONSIDERED_CYCLES * cycle, up_to_rad_s), 4096)
        energy = np.abs(self._rate(1j * frequencies * scale_s)) ** 2 * frequencies**3
        return frequencies, energy, RESOLVED_CYCLES * cycle

    def reach_s(self, scale_s: float, e_folds: float) -> float:
        return scale_s * (np.sqrt(e_folds) / _GAUSSIAN_RATE if self.shape == "gaussian" else 1)
