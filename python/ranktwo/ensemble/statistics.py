"""Statistics over the samples.

They are exact. To bound the memory, a variable is read as a matrix (sample, entry), one block of
columns at a time.
"""

from collections.abc import Iterator

import numpy as np

from .._base import progress
from .._base.arrays import Array
from .execution.stores import Store
from .layout import Layout, Variable
from .model import Model, Results
from .samples import require_within

BLOCK_BYTES = 2**29
ERROR = "_sampling_error"

_VALUES_SORTED_AT_ONCE = 2**22


def add_statistics(layout: Layout, model: Model) -> None:
    """Declare the statistics of every recorded variable in the layout. `_statistics` computes
    them."""
    keys, variables = model.study.statistics, layout.variables
    percentiles = np.unique(keys.percentiles)
    require_within(np.array(keys.percentiles), "statistics.percentiles", 0, 100, "0 to 100")
    layout.add_coordinate("percentile", "percentile", "percent", "percentile", percentiles)
    if model.draw.independent > 1:
        layout.attributes["independent_samples"] = model.draw.independent
    if keys.levels:
        layout.add_coordinate("level", "level", "as the peak", "level", np.unique(keys.levels))
    if keys.sobol:
        names = np.array(model.draw.random, object)
        layout.add_coordinate("parameter", "parameter", "1", "uncertain parameter", names)

    def add(name: str, axes: tuple[str, ...], units: str, meaning: str, error: bool) -> None:
        variables[name] = Variable(axes, units, meaning)
        if error and model.draw.independent > 1:
            variables[name + ERROR] = Variable(axes, units, f"standard error of the {meaning}")

    for name in layout.series:
        series = variables[name]
        meaning = f"largest magnitude of the {series.long_name}"
        variables[f"{name}_peak"] = Variable(series.dimensions[:-1], series.units, meaning)
        if keys.levels:
            axes = "level", *series.dimensions[1:-1]
            add(f"{name}_exceedance", axes, "1", f"chance of a {meaning} above the level", True)
    for name in _sampled_variables(layout):
        axes, units, meaning = (
            variables[name].dimensions[1:],
            variables[name].units,
            variables[name].long_name,
        )
        is_field = name in layout.fields
        add(f"{name}_mean", axes, units, f"mean {meaning}", not is_field)
        add(f"{name}_std", axes, units, f"standard deviation of the {meaning}", not is_field)
        if not is_field:
            add(
                f"{name}_percentile",
                ("percentile", *axes),
                units,
                f"percentiles of the {meaning}",
                True,
            )
        if keys.sobol and not is_field:
            for kind, effect in (("first", "first-order"), ("total", "total")):
                index = f"{effect} Sobol' index of the {meaning}"
                add(f"{name}_sobol_{kind}", ("parameter", *axes), "1", index, False)


def _sampled_variables(layout: Layout) -> list[str]:
    """The variables that have a value for each sample, and get statistics."""
    return [*layout.series, *(f"{name}_peak" for name in layout.series), *layout.fields]


def peaks(layout: Layout, results: Results) -> Results:
    """The largest magnitude over time of each series in a batch."""
    return {f"{name}_peak": np.abs(results[name]).max(axis=-1) for name in layout.series}


def write_statistics(store: Store, draws: int, block_bytes: float) -> None:
    """Compute and store every declared statistic. `draws` is the number of independent samples,
    which sets the sampling errors."""
    names, samples = _sampled_variables(store.layout), len(store.done)
    block, piece = (
        max(int(count // samples), 1) for count in (block_bytes / 8, _VALUES_SORTED_AT_ONCE)
    )
    with progress.task("statistics", sum(map(store.width, names))) as advance:
        for name in names:
            width = store.width(name)
            for first in range(0, width, block):
                columns = store.columns(name, first, min(first + block, width))
                for start in range(0, columns.shape[1], piece):
                    values = _transposed(columns[:, start : start + piece])
                    for target, rows in _statistics(store.layout, name, values, draws):
                        for number, row in enumerate(np.atleast_2d(rows)):
                            store.put(target, number * width + first + start, row)
                    advance(len(values))
                del columns


def _statistics(
    layout: Layout, name: str, values: Array, draws: int
) -> Iterator[tuple[str, Array]]:
    """Yield (name, values) for each declared statistic of `values` (entry, sample). This sorts
    `values` in place."""
    declared = layout.variables
    yield f"{name}_mean", (mean := values.mean(axis=1))
    yield f"{name}_std", (deviation := values.std(axis=1))
    if f"{name}_sobol_first" in declared:
        first, total = _sobol_indices(values, draws)
        yield from ((f"{name}_sobol_first", first), (f"{name}_sobol_total", total))
    if with_errors := f"{name}_mean{ERROR}" in declared:
        yield f"{name}_mean{ERROR}", deviation / np.sqrt(draws - 1)
        squares = np.square((values - mean[:, None]) / np.where(deviation, deviation, 1)[:, None])
        kurtosis = np.einsum("ij,ij->i", squares, squares) / values.shape[1]
        yield f"{name}_std{ERROR}", deviation * np.sqrt(np.maximum(kurtosis - 1, 0) / draws) / 2
    if f"{name}_percentile" not in declared:
        return
    values.sort(axis=1)
    shares = np.asarray(declared["percentile"].values) / 100
    yield f"{name}_percentile", _quantiles(values, shares)
    if with_errors:
        # The share of the samples below the true percentile is binomial. Its error, times the
        # slope of the quantile function, is the percentile's error.
        spread = _share_error(shares, draws)
        low, high = np.clip([shares - spread, shares + spread], 0, 1)
        slopes = (_quantiles(values, high) - _quantiles(values, low)) / (high - low)[:, None]
        yield f"{name}_percentile{ERROR}", slopes * spread[:, None]
    if name.endswith("_peak") and "level" in declared:
        target, levels = f"{name.removesuffix('_peak')}_exceedance", declared["level"].values
        chances = np.array([(values > level).mean(axis=1) for level in np.asarray(levels)])
        yield target, chances
        if with_errors:
            yield target + ERROR, _share_error(chances, draws)


def _share_error(shares: Array, draws: int) -> Array:
    """The standard error of a share of the draws. One hit and one miss are added, so that a share
    of 0 or 1 does not look certain."""
    smoothed = (shares * draws + 1) / (draws + 2)
    return np.sqrt(smoothed * (1 - smoothed) / draws)


def _sobol_indices(values: Array, draws: int) -> tuple[Array, Array]:
    """The first-order and the total indices, each (parameter, entry). The samples must be in the
    order of `sampling._draws`."""
    from scipy.stats import sobol_indices  # slow to import

    # An entry that varies only by round-off gets indices of 0.
    varies = np.ptp(values, axis=1) > 1e-12 * np.abs(values).max()
    A, B, *mixed = np.moveaxis(values[varies].reshape(-1, values.shape[1] // draws, draws), 1, 0)
    indices = np.zeros((2, len(mixed), len(values)))
    if varies.any():
        # SciPy fails on a single row with a single parameter, so the first row comes twice.
        runs = {"f_A": np.r_[A, A[:1]], "f_B": np.r_[B, B[:1]]}
        found = sobol_indices(
            func=runs | {"f_AB": np.array([np.r_[m, m[:1]] for m in mixed])}, n=draws
        )
        for target, index in zip(indices, (found.first_order, found.total_order), strict=True):
            target[:, varies] = np.reshape(index, (-1, len(mixed)))[:-1].T
    return indices[0], indices[1]


def _transposed(matrix: Array) -> Array:
    """A C-ordered copy, made in strips that stay in cache."""
    result = np.empty(matrix.shape[::-1])
    for first in range(0, len(matrix), 256):
        result[:, first : first + 256] = matrix[first : first + 256].T
    return result


def _quantiles(ordered: Array, shares: Array) -> Array:
    """Quantiles (share, row) of sorted rows. numpy.quantile gives the same, but cannot use that
    they are sorted."""
    positions = shares * (ordered.shape[1] - 1)
    below, above = (ordered[:, rounded(positions).astype(int)] for rounded in (np.floor, np.ceil))
    return (below + (above - below) * (positions % 1)).T
