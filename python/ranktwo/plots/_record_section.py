"""One sample's seismograms by distance."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from ..study.results import Result, opened, quantity_of
from . import _style as style
from ._arrivals import arrivals

# A receiver that the waves have not reached is scaled as if it had this share of the top peak.
_QUIET = 1e-4
_MOST_PEAK_LABELS = 25


def record_section(
    result: Result,
    *,
    sample: int = 0,
    quantity: str = "velocity",
    phases: Sequence[str] | None = None,
) -> Figure:
    """Every receiver's seismogram at its distance, scaled to its own peak.

    phases: TauP names of arrivals to mark; [] for none. By default S, sS, SS and ScS, if ObsPy is
        installed, the material is prem or ak135f, the source is on the axis and the receivers
        are at the surface.
    """
    with opened(result, seismic_for="a record section") as dataset:
        quantity_of(dataset, quantity)
        sample = style.one_sample(dataset, sample)
        times, distances = dataset["time"].values, dataset["distance_deg"].values
        traces, title = dataset[quantity][sample].values, style.describe_sample(dataset, sample)
        peak_label = style.with_units(f"Peak {quantity} of the trace", dataset, quantity, 0)
        curves = arrivals(dataset, sample, phases)

    figure = style.new_figure(5.6)
    axes = figure.subplots()
    gaps = np.diff(np.unique(distances))
    height = float(np.clip(0.6 * np.median(gaps), 0, 12)) if len(gaps) else 5.0
    peaks = np.abs(traces).max(axis=1)
    scales = np.maximum(peaks, _QUIET * peaks.max() or 1)
    axes.plot(times, distances + height * traces.T / scales, color="black", linewidth=0.7, zorder=3)
    axes.margins(x=0)
    low, high = distances.min() - 1.3 * height, distances.max() + 1.3 * height
    axes.set(xlim=axes.get_xlim(), ylim=(low, high), xlabel=style.TIME_LABEL)
    axes.set_ylabel("Distance (degrees)")

    looks = zip(cycle(style.COLOURS), cycle(("-", "--", "-.", ":")))
    for (name, (time, distance)), (colour, dashes) in zip(curves.items(), looks, strict=False):
        axes.plot(time, distance, color=colour, linestyle=dashes, linewidth=1.1, label=name)
    if curves:
        legend = figure.legend(loc="outside lower center", ncols=6, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)

    labelled: list[int] = []
    for receiver in np.argsort(distances, kind="stable"):
        room = (high - low) / _MOST_PEAK_LABELS
        if not labelled or distances[receiver] - distances[labelled[-1]] >= room:
            labelled.append(receiver)
    right = axes.secondary_yaxis("right")
    right.set_ticks(
        distances[labelled], [f"{peak:.1e}" for peak in peaks[labelled]], fontsize="small"
    )
    right.set_ylabel(peak_label)
    style.set_title(figure, title)
    return figure
