"""More forcings of the kind of a few typical ones, so that a model is not fitted to those alone."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..._base.arrays import Array
from .forcings import Forcings

_SHARE = 16  # variations of each kind
_MOST_VALUES = 2**21  # in each kind
_WIDEST_STRETCH = 2.5

_Kind = tuple[Array, Array, Array]  # the parts and amounts of forcings, and their floors


class Variations(NamedTuple):
    """A variation can by chance give almost no output, and then has a huge relative error.

    So its output counts as at least `floors` (sample, typical sample) times the typical ones.
    """

    forcings: Forcings
    floors: Array


def with_variations(typical: Forcings, outputs: int) -> Variations:
    """The typical forcings, and after them up to four kinds of variation."""
    samples, times, parts, inputs = typical.parts.shape
    share = int(np.clip(_MOST_VALUES // (times * max(parts * inputs, outputs)), 4, _SHARE))
    random = np.random.default_rng(0)
    kinds = [(typical.parts, typical.amounts, np.zeros((samples, samples)))]
    kinds.append(_faster_and_slower(typical, 2 * share, random))
    if samples > 1:
        kinds.append(_mixtures(typical, share, random))
    if samples > 1 and inputs + typical.amounts.shape[1] > 1:
        kinds.append(_with_weak_channels(typical, share, random))
    values, amounts, floors = map(np.concatenate, zip(*kinds, strict=True))
    return Variations(Forcings(typical.dt, values, amounts, typical.directions), floors)


def _faster_and_slower(typical: Forcings, count: int, random: Generator) -> _Kind:
    """Stretched in time. In the second half each input comes from another sample."""
    samples, _, _, inputs = typical.parts.shape
    paces, reach = _paces(typical.values)
    parents = np.resize(random.permutation(samples), count)
    exponents = random.permutation(np.linspace(-1, 1, count))
    # Unseen forcings are hardest beyond the slowest and the fastest that were seen.
    parents[:4], exponents[:4] = np.argsort(paces)[[-1, 0, -1, 0]], [1, -1, 0.5, -0.5]
    sources = np.repeat(parents[:, None], inputs, axis=1)
    if inputs > 1:
        sources[count // 2 :] = random.integers(samples, size=(count // 2, inputs))
    floors = np.zeros((count, samples))
    np.add.at(floors, (np.arange(count)[:, None], sources), 0.1 / inputs)
    stretched = _stretched(typical.parts, sources, np.exp(reach * exponents))
    return stretched, typical.amounts[parents], floors


def _mixtures(typical: Forcings, count: int, random: Generator) -> _Kind:
    """Drawn from the normal distribution with the samples' mean and covariance."""
    samples = len(typical.parts)
    mixing = random.normal(size=(count, samples))
    mixing = (mixing - mixing.mean(axis=1, keepdims=True)) / np.sqrt(samples) + 1 / samples
    floors = 0.5 * np.abs(mixing) / np.sqrt(samples)
    return np.tensordot(mixing, typical.parts, 1), mixing @ typical.amounts, floors


def _with_weak_channels(typical: Forcings, count: int, random: Generator) -> _Kind:
    """One or two inputs, or initial states, as weak as their spread suggests that they can be.

    Where one of them dominates the outputs, the others then have to be right by themselves.
    """
    samples, _, _, inputs = typical.parts.shape
    values = typical.values
    sizes = np.hstack([np.linalg.norm(values, axis=1), np.abs(typical.amounts)])
    least = np.maximum(sizes.min(axis=0) - 2 * np.ptp(sizes, axis=0) / (samples - 1), 0)
    peaks = np.take_along_axis(values, np.abs(values).argmax(axis=1)[:, None], 1)[:, 0]
    # A sine's peak has either sign, but one input of a one-sided shape must pass through zero.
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


def _paces(values: Array) -> tuple[Array, float]:
    """The log of each sample's typical frequency, and how far to stretch, also as a log.

    The fewer the samples and the more they differ, the further their kind may reach beyond them.
    """
    changes = np.square(np.diff(values, axis=1)).sum(axis=1)
    sizes = np.square(values).sum(axis=1)
    logs = np.log((changes + 1e-300) / (sizes + 1e-300) + values.shape[1] ** -2.0) / 2
    highest, lowest = np.where(sizes > 0, logs, -np.inf), np.where(sizes > 0, logs, np.inf)
    spread = (highest.max(axis=0) - lowest.min(axis=0)).max(initial=0)
    if len(values) == 1:
        return highest.max(axis=1), 0.4
    # The periods may be spread evenly, or their logs.
    shortest = max(1 - 2.5 * np.expm1(spread) / (len(values) - 1), 1 / _WIDEST_STRETCH)
    reach = max(3.5 * spread / (len(values) + 1), -np.log(shortest))
    return highest.max(axis=1), min(0.15 + reach, np.log(_WIDEST_STRETCH))


def _stretched(parts: Array, sources: Array, factors: Array) -> Array:
    """u(factor t), mirrored at the end of the run. Each input is from its one of `sources`."""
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
