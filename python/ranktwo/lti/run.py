"""What `simulate` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Array, Matrix
from .names import Texts

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """An ensemble's trajectories. A parametric run has one more axis in front: the parameter."""

    times: Array  # (time,), from 0
    outputs: Array  # (sample, output, time)
    states: Array | None = None  # (sample, unknown, time), with keep_states
    weight: Matrix | None = None  # the system's own inner product, which `pod` then uses
    error_bound: Array | None = None  # (sample, time), from a ROM that was built with one
    input_names: Texts = None  # these four are the system's
    output_names: Texts = None
    input_units: Texts = None
    output_units: Texts = None

    def __repr__(self) -> str:
        states = "" if self.states is None else f", states {self.states.shape}"
        return f"Run(0 to {self.times[-1]:g}, outputs {self.outputs.shape}{states})"

    def to_xarray(self) -> "xr.Dataset":
        """The run as a labelled dataset, which shares its arrays.

        Returns
        -------
        xarray.Dataset
            `outputs` (sample, output, time) and, if the run has them, `states` (sample, unknown,
            time) and `error_bound` (sample, time); a parametric run has `parameter` in front.
            The coordinates are `time`, `output` (the names, or else numbers from 0) and, if the
            system has them, `output_units`.

        Examples
        --------
        >>> run.to_xarray().outputs.sel(output="tip").mean("sample").plot()
        """
        import xarray as xr  # slow to import

        front = ("parameter", "sample") if self.outputs.ndim == 4 else ("sample",)
        units = set(self.output_units or ())
        attributes = {"units": units.pop()} if len(units) == 1 else {}
        variables: dict[str, Any] = {
            "outputs": ((*front, "output", "time"), self.outputs, attributes)
        }
        if self.states is not None:
            variables["states"] = (*front, "unknown", "time"), self.states
        if self.error_bound is not None:
            variables["error_bound"] = (*front, "time"), self.error_bound
        labels = np.array(self.output_names or range(self.outputs.shape[-2]))
        coordinates: dict[str, Any] = {"time": self.times, "output": labels}
        if self.output_units is not None:
            coordinates["output_units"] = "output", np.array(self.output_units)
        return xr.Dataset(variables, coordinates)
