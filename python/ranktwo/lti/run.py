"""What `simulate` returns."""

from dataclasses import dataclass

from .._base.arrays import Array, Matrix


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """An ensemble's trajectories. A parametric run has one more axis in front: the parameter."""

    times: Array  # (time,), from 0
    outputs: Array  # (sample, output, time)
    states: Array | None = None  # (sample, unknown, time), with keep_states
    weight: Matrix | None = None  # the system's own inner product, which `pod` then uses
    error_bound: Array | None = None  # (sample, time), from a ROM that was built with one

    def __repr__(self) -> str:
        states = "" if self.states is None else f", states {self.states.shape}"
        return f"Run(0 to {self.times[-1]:g}, outputs {self.outputs.shape}{states})"
