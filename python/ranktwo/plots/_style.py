"""What the figures share: colours, sizes, labels and the choice of what to show."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._base.arrays import whole_number
from .._base.errors import RanktwoError
from ..study.layout import UNITS
from ..study.selection import Indices, indices

# The palette of Okabe and Ito, which stays distinct under colour blindness.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9",
)  # fmt: skip
TIME_LABEL = "Time (s)"

WIDTH_INCHES = 7.2  # two columns of a journal
_DEFAULT_PANELS, _MOST_PANELS = 6, 24


def new_figure(height_inches: float, width_inches: float = WIDTH_INCHES) -> Figure:
    return Figure((width_inches, height_inches), layout="constrained")


def set_title(figure: Figure, text: str) -> None:
    figure.suptitle(text, fontsize="medium", parse_math=False)


def units(quantity: str) -> str:
    return UNITS[quantity].replace("^2", "\N{SUPERSCRIPT TWO}")


def label(quantity: str) -> str:
    return f"{quantity.capitalize()} ({units(quantity)})"


def one_sample(result: xr.Dataset, sample: Any) -> int:
    return indices(result, "sample", whole_number(sample, "sample", 0))[0]


def describe_sample(result: xr.Dataset, sample: int) -> str:
    period, depth = (result[name].values[sample] for name in ("period_s", "source_depth_km"))
    return f"Sample {sample}: period {period:.4g} s, source depth {depth:.4g} km"


def panel_receivers(result: xr.Dataset, receivers: Indices) -> list[int]:
    """Those asked for, or a few spread evenly over the distances."""
    if receivers is None:
        by_distance = np.argsort(result["distance_deg"].values, kind="stable")
        ranks = np.linspace(0, len(by_distance) - 1, _DEFAULT_PANELS).round().astype(int)
        return by_distance[np.unique(ranks)].tolist()
    chosen = indices(result, "receiver", receivers)
    if len(chosen) > _MOST_PANELS:
        raise RanktwoError(f"{len(chosen)} receivers are chosen; a figure holds {_MOST_PANELS}")
    return chosen


def describe_receiver(result: xr.Dataset, receiver: int) -> str:
    distance, depth = (
        result[name].values[receiver] for name in ("distance_deg", "receiver_depth_km")
    )
    below = f", {depth:.4g} km deep" if depth > 1e-6 else ""
    return f"Receiver {receiver} at {distance:.4g}\N{DEGREE SIGN}{below}"


def style_seismogram(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="right", fontsize="medium", parse_math=False)
    axes.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    axes.margins(x=0)
    axes.spines[["top", "right"]].set_visible(False)
