"""The ensemble's mean and percentiles at each receiver or output."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from .._base.errors import RanktwoError
from ..study.results import Indices, Result, opened, quantity_of
from . import _style as style


def bands(
    result: Result, *, quantity: str | None = None, receivers: Indices = None, outputs: Any = None
) -> Figure:
    """The stored mean, and bands between the stored percentiles, paired from the outside in.

    result: a study's result, the path of its file, or a `Run`.
    quantity: of seismograms: velocity (the default), displacement or acceleration.
    receivers: the indices of those to show, a panel each. By default up to 6, evenly spread.
    outputs: the same for a system, by index or by name.
    """
    with opened(result) as dataset:
        quantity = quantity_of(dataset, quantity)
        for name in (f"{quantity}_mean", f"{quantity}_percentile"):
            if name not in dataset:
                raise RanktwoError(f"the result has no {name}, which the bands show")
        chosen = style.panel_traces(dataset, receivers, outputs)
        times, levels = dataset["time"].values, dataset["percentile"].values
        figure = style.new_figure(1.3 + 1.5 * len(chosen))
        panels = figure.subplots(len(chosen), sharex=True, squeeze=False)[:, 0]
        pairs = len(levels) // 2
        for axes, receiver in zip(panels, chosen, strict=True):
            curves = dataset[f"{quantity}_percentile"][:, receiver].values
            for low, shade in enumerate(colormaps["Blues"](np.linspace(0.3, 0.6, pairs))):
                name = f"Percentiles {levels[low]:g} to {levels[-1 - low]:g}"
                axes.fill_between(
                    times, curves[low], curves[-1 - low], color=shade, linewidth=0, label=name
                )
            mean = dataset[f"{quantity}_mean"][receiver].values
            axes.plot(times, mean, color="black", linewidth=0.9, label="Mean", zorder=3)
            if len(levels) % 2:
                name = "Median" if levels[pairs] == 50 else f"Percentile {levels[pairs]:g}"
                axes.plot(
                    times, curves[pairs], "--", color=style.VERMILION, linewidth=0.8, label=name
                )
            style.label_values(axes, dataset, quantity, receiver)
            style.style_seismogram(axes, style.describe_trace(dataset, receiver))
        panels[-1].set_xlabel(style.TIME_LABEL)
        figure.align_ylabels()
        figure.legend(
            *panels[0].get_legend_handles_labels(),
            loc="outside upper center",
            ncols=4 if pairs <= 2 else 3,
            frameon=False,
            fontsize="small",
        )
    return figure
