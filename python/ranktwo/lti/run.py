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
    """The trajectories of an ensemble, as `simulate` returns them.

    The run of a `ParametricSystem` has one more axis in front of `sample`: the parameter.

    Attributes
    ----------
    times : (time,) array
        The saved times, from 0, in the unit of `dt`.
    outputs : (sample, output, time) array
        y at those times.
    states : (sample, unknown, time) array or None
        x at those times, with `keep_states`. Those of a reduced model are in its own coordinates;
        its `reconstruct` turns them into full states.
    weight : matrix, vector or None
        With `keep_states`, the system's own inner product, which `pod` then uses.
    error_bound : (sample, time) array or None
        From a ROM that `galerkin` built with `error_bound`.
    input_names, output_names, input_units, output_units : tuple of str or None
        Those of the system.
    """

    times: Array
    outputs: Array
    states: Array | None = None
    weight: Matrix | None = None
    error_bound: Array | None = None
    input_names: Texts = None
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
        >>> import ranktwo as rt
        >>> system = rt.LTISystem([[-1]], B=[1], C=[1], output_names=["level"])
        >>> data = system.simulate(lambda t: [1, 3], dt=0.5, steps=40).to_xarray()
        >>> round(data.outputs.sel(output="level", time=20).mean("sample").item(), 3)
        2.0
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
