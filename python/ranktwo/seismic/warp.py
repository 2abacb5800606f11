"""From true time to leapfrog's steps and back, without leapfrog's dispersion.

At the frequency W of its steps, leapfrog responds exactly as the semi-discrete system does at
w = (2 / dt) sin(W dt / 2). So the source's spectrum is moved from w to W before the run, and the
outputs' from W to w after it. Both are limited to the band that the grid resolves.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.sparse as sp
from scipy.special import erfc, i0

from .._base.arrays import Array, Matrix

_STOP = 2.5  # the band rolls off between its edge and this multiple of it
_ROLL_OFF = 4.0  # the roll-off's half-width, in arguments of erfc
LONGEST_STEP = 0.6  # times 1 / band edge, which keeps the roll-off clear of W dt = pi


class _Spectrum:
    """sum_n x[n] exp(-i angle n) at any angles: an FFT, then Kaiser-Bessel interpolation."""

    _TAPS = 14

    def __init__(self, count: int, angles: Array, factors: Array) -> None:
        self._size = size = scipy.fft.next_fast_len(2 * count + 4 * self._TAPS, real=True)
        half, middle = self._TAPS / 2, (count - 1) / 2
        shape = 2 * np.pi * half * (1 - count / size / 2)
        root = np.sqrt(shape**2 - (2 * np.pi * half * (np.arange(count) - middle) / size) ** 2)
        self._window = root / (2 * half * np.sinh(root))
        position = angles[:, None] * size / (2 * np.pi)
        bins = np.ceil(position - half).astype(int) + np.arange(self._TAPS)
        offset = position - bins
        weights = i0(shape * np.sqrt(np.maximum(1 - (offset / half) ** 2, 0))) * factors[:, None]
        weights = weights * np.exp(-2j * np.pi * offset * middle / size)
        rows = np.repeat(np.arange(len(angles)), self._TAPS)
        self._bins = int(bins.max()) + 1
        entries = weights.ravel(), (rows, bins.ravel() + self._TAPS)
        self._matrix: Matrix = sp.csr_array(entries, (len(angles), self._bins + self._TAPS))

    def __call__(self, signals: Array) -> Array:
        spectrum = scipy.fft.rfft(signals * self._window, self._size)[
            :, : max(self._bins, self._TAPS + 1)
        ]
        negative = spectrum[:, self._TAPS : 0 : -1].conj()
        return (self._matrix @ np.hstack([negative, spectrum[:, : self._bins]]).T).T


@dataclass(frozen=True)
class Warp:
    """Step n = 0, 1, ... takes its input at (n - lead) dt and gives v half a step later."""

    dt: float
    band_rad_s: float
    duration_s: float

    @property
    def lead(self) -> int:
        """Steps before time 0 and after the duration: the reach of the band limit."""
        width = (_STOP - 1) / 2 * self.band_rad_s / _ROLL_OFF
        return int(np.ceil(2 * _ROLL_OFF / width / self.dt))

    @property
    def steps(self) -> int:
        return int(np.ceil(self.duration_s / self.dt)) + 2 * self.lead

    def _band(self, frequencies: Array) -> Array:
        centre, half_width = (_STOP + 1) / 2, (_STOP - 1) / 2
        return erfc((frequencies / self.band_rad_s - centre) / half_width * _ROLL_OFF) / 2

    def source_times(self) -> Array:
        return self.dt * np.arange(self.steps)

    @cached_property
    def _forward(self) -> tuple[_Spectrum, int]:
        size = scipy.fft.next_fast_len(self.steps + 3 * self.lead, real=True)
        angles = 2 * np.pi * np.arange(size // 2) / size
        angles = angles[
            : np.count_nonzero(np.sin(angles / 2) < _STOP * self.band_rad_s * self.dt / 2)
        ]
        true = 2 * np.sin(angles / 2)
        return _Spectrum(
            self.steps, true, self._band(true / self.dt) * np.exp(-1j * angles * self.lead)
        ), size

    def to_steps(self, values: Array) -> Array:
        """Inputs (sample, step) from a source's values at `source_times`."""
        spectrum, size = self._forward
        return scipy.fft.irfft(spectrum(values), size)[:, : self.steps]

    def _inverse(self, period_s: float, shift: float) -> tuple[Array, Array, Array]:
        """True frequencies on a grid of this period, their angles per step, and their factors."""
        frequencies = np.arange(0, _STOP * self.band_rad_s, 2 * np.pi / period_s)
        angles = 2 * np.arcsin(frequencies * self.dt / 2)
        return (
            frequencies,
            angles,
            self._band(frequencies) * np.exp(1j * angles * (self.lead - shift)),
        )

    def _period_s(self) -> float:
        """Long enough that nothing wraps around: the highest frequencies are delayed most."""
        slowest = np.sqrt(1 - (_STOP * self.band_rad_s * self.dt / 2) ** 2)
        return (self.steps / slowest + 2 * self.lead) * self.dt

    def resampler(self, interval_s: float, count: int, shift: float) -> "Resampler":
        """For records (trace, step) that belong `shift` steps after each step's input."""
        finer = int(interval_s * _STOP * self.band_rad_s / np.pi) + 1
        size = scipy.fft.next_fast_len(
            int(np.ceil(self._period_s() * finer / interval_s)), real=True
        )
        _, angles, factors = self._inverse(size * interval_s / finer, shift)
        spectrum = _Spectrum(self.steps, angles, factors * self.dt * finer / interval_s)
        return Resampler(spectrum, size, slice(0, count * finer, finer))

    def weights(self, time_s: float) -> Array:
        """(step,): v at a true time is the sum of these times v after each step."""
        frequencies, angles, factors = self._inverse(self._period_s(), 0.5)
        amplitudes = factors * np.exp(1j * frequencies * time_s) * 2 * self.dt / self._period_s()
        amplitudes[0] /= 2
        earliest = time_s / self.dt * np.cos(angles[-1] / 2)
        near = np.arange(int(earliest), min(int(time_s / self.dt) + 2 * self.lead + 1, self.steps))
        weights = np.zeros(self.steps)
        for steps in np.array_split(near, len(near) * len(angles) // 2**22 + 1):
            weights[steps] = (np.exp(-1j * np.outer(steps, angles)) @ amplitudes).real
        return np.where(np.abs(weights) > 1e-9 * np.abs(weights).max(), weights, 0)


@dataclass(frozen=True)
class Resampler:
    spectrum: _Spectrum
    size: int
    times: slice

    def __call__(self, records: Array) -> Array:
        return scipy.fft.irfft(self.spectrum(records), self.size)[:, self.times]
