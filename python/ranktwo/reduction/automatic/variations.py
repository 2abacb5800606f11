"""More forcings of the kind of a few typical ones, so that a model is not fitted to those alone."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..._base.arrays import Array
from .forcings import Forcings

_VARIATIONS_PER_KIND = (
    16  # the number of variations of each kind; there are twice as many stretched ones
)
_MOST_VALUES = 2**21  # long runs get fewer variations, to keep each kind within this many numbers
_WIDEST_STRETCH = 2.5

_Kind = tuple[Array, Array, Array]  # `parts` and `amounts` as in `Forcings`, and `floors`


class Variations(NamedTuple):
    """The forcings to test on, and a lower limit for the norm of each one's outputs.

    A variation can by chance give almost no output, and so a huge relative error. Its norm
    therefore counts as at least `floors` (sample, typical sample) times the typical forcings'
    norms.
    """

    forcings: Forcings
    floors: Array


def with_variations(typical: Forcings, outputs: int) -> Variations:
    """The typical forcings, and after them up to four kinds of variation."""
    samples, times, parts, inputs = typical.parts.shape
    per_kind = int(
        np.clip(_MOST_VALUES // (times * max(parts * inputs, outputs)), 4, _VARIATIONS_PER_KIND)
    )
    random = np.random.default_rng(0)
    kinds = [(typical.parts, typical.amounts, np.zeros((samples, samples)))]
    kinds.append(_faster_and_slower(typical, 2 * per_kind, random))
    if samples > 1:
        kinds.append(_mixtures(typical, per_kind, random))
    if samples > 1 and inputs + typical.amounts.shape[1] > 1:
        kinds.append(_with_weak_channels(typical, per_kind, random))
    values, amounts, floors = map(np.concatenate, zip(*kinds, strict=True))
    return Variations(Forcings(typical.dt, values, amounts, typical.directions), floors)


def _faster_and_slower(typical: Forcings, count: int, random: Generator) -> _Kind:
    """Forcings stretched in time. In half of them, each input is from a random typical sample."""
    samples, _, _, inputs = typical.parts.shape
    log_frequencies, reach = _log_frequencies(typical.values)
    parents = np.resize(random.permutation(samples), count)
    exponents = random.permutation(np.linspace(-1, 1, count))
    # Unseen forcings are hardest beyond the slowest and the fastest that were seen.
    parents[:4], exponents[:4] = np.argsort(log_frequencies)[[-1, 0, -1, 0]], [1, -1, 0.5, -0.5]
    sources = np.repeat(parents[:, None], inputs, axis=1)
    if inputs > 1:
        sources[count // 2 :] = random.integers(samples, size=(count // 2, inputs))
    floors = np.zeros((count, samples))
    np.add.at(floors, (np.arange(count)[:, None], sources), 0.1 / inputs)
    stretched = _stretched(typical.parts, sources, np.exp(reach * exponents))
    return stretched, typical.amounts[parents], floors


def _mixtures(typical: Forcings, count: int, random: Generator) -> _Kind:
    """Random combinations of the typical forcings, normal with their mean and covariance."""
    samples = len(typical.parts)
    mixing = random.normal(size=(count, samples))
    mixing = (mixing - mixing.mean(axis=1, keepdims=True)) / np.sqrt(samples) + 1 / samples
    floors = 0.5 * np.abs(mixing) / np.sqrt(samples)
    return np.tensordot(mixing, typical.parts, 1), mixing @ typical.amounts, floors


def _with_weak_channels(typical: Forcings, count: int, random: Generator) -> _Kind:
    """Forcings with one or two inputs, or initial states, as weak as their spread makes likely.

    A strong input can hide the errors of the others. With it weakened, they are tested too.
    """
    samples, _, _, inputs = typical.parts.shape
    values = typical.values
    sizes = np.hstack([np.linalg.norm(values, axis=1), np.abs(typical.amounts)])
    least = np.maximum(sizes.min(axis=0) - 2 * np.ptp(sizes, axis=0) / (samples - 1), 0)
    peaks = np.take_along_axis(values, np.abs(values).argmax(axis=1)[:, None], 1)[:, 0]
    # A sine's peak may have either sign at full strength. But if a one-sided shape, such as a
    # pulse, occurs with both signs, then its amplitude can also be zero.
    one_sided = (np.abs(values.sum(axis=1)) >= 0.99 * np.abs(values).sum(axis=1)).all(axis=0)
    signs = np.sign(np.hstack([peaks * one_sided, typical.amounts]))
    least[np.ptp(signs, axis=0) == 2] = 0

    parents, channels = np.resize(random.permutation(samples), count), sizes.shape[1]
    weak = np.zeros((count, channels), bool)
    weak[np.arange(count), np.resize(random.permutation(channels), count)] = True
    if channels > 2:
        weak[np.arange(count), random.integers(channels, size=count)] = True
    factors = np.where(weak, np.maximum(least / np.maximum(sizes[parents], 1e-300), 2e-3), 1)
    parts = typical.parts[parents] * factors[:, None, None, :inputs]
    return parts, typical.amounts[parents] * factors[:, inputs:], 1e-3 * np.eye(samples)[parents]


def _log_frequencies(values: Array) -> tuple[Array, float]:
    """The log of each sample's typical frequency, and the log of the widest stretch to apply.

    The fewer the samples and the more they differ, the further others may lie beyond them.
    """
    changes = np.square(np.diff(values, axis=1)).sum(axis=1)
    sizes = np.square(values).sum(axis=1)
    logs = np.log((changes + 1e-300) / (sizes + 1e-300) + values.shape[1] ** -2.0) / 2
    highest, lowest = np.where(sizes > 0, logs, -np.inf), np.where(sizes > 0, logs, np.inf)
    spread = (highest.max(axis=0) - lowest.min(axis=0)).max(initial=0)
    if len(values) == 1:
        return highest.max(axis=1), 0.4
    # Allow for periods that are uniform, and for periods that are log-uniform.
    shortest = max(1 - 2.5 * np.expm1(spread) / (len(values) - 1), 1 / _WIDEST_STRETCH)
    reach = max(3.5 * spread / (len(values) + 1), -np.log(shortest))
    return highest.max(axis=1), min(0.15 + reach, np.log(_WIDEST_STRETCH))


def _stretched(parts: Array, sources: Array, factors: Array) -> Array:
    """The parts of u(factor t) for each factor, with u mirrored beyond the end of the run.

    `sources` (variation, input) gives the typical sample from which each input is taken.
    """
    _, times, count, inputs = parts.shape
    last = times - 1
    positions = last - np.abs(np.outer(factors, np.arange(times)) % (2 * last) - last)
    before = np.minimum(positions.astype(int), last - 1)
    fraction = (positions - before)[:, None]
    table = np.ascontiguousarray(parts[:, :, :2].transpose(2, 0, 3, 1)).reshape(min(count, 2), -1)
    index = ((sources * inputs + np.arange(inputs)) * times)[:, :, None] + before[:, None]
    values = table[0].take(index) * (1 - fraction) + table[0].take(index + 1) * fraction
    if count > 1:
        values += 4 * fraction * (1 - fraction) * table[1].take(index)
    stretched = np.zeros((len(sources), times, count, inputs))
    stretched[:, :, 0] = values.transpose(0, 2, 1)
    return stretched
