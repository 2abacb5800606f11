"""A batch of samples stepped through the full model or a ROM. This is what a worker is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, dense
from ..lti.partitioned import PartitionedSystem
from ..lti.stepping import StepInputs, Stepper
from ..reduction.bounds import BoundedStepper
from ..reduction.partitioned import EnergyRom
from ..seismic.clocks import Clock
from .problem import Drive
from .solving import Checkpoint, FieldObserver, read_part, solve


@dataclass(frozen=True)
class Task:
    drive: Drive
    checkpoint: Checkpoint | None = None


def start(
    system: PartitionedSystem, clock: Clock, drive: Drive, modal: bool = False
) -> tuple[Stepper, StepInputs]:
    """A stepper at rest, and its inputs."""
    signals, samples = drive.signals(clock), drive.mix.shape[0]
    bounded = isinstance(system, EnergyRom) and system._residual
    if modal:
        assert isinstance(system, EnergyRom)
        stepper = system.modal_stepper(
            clock.dt, (drive.mix @ (system.B.T @ system.shapes))[:, None]
        )
        if system._residual:
            stepper = BoundedStepper(stepper, system._residual, system, clock.dt, dense(drive.mix))
        return stepper, lambda first, count: signals[:, None, first : first + count]
    used = np.arange(drive.mix.shape[1]) if bounded else np.unique(drive.mix.indices)
    mix = dense(drive.mix[:, used])[:, :, None]
    stepper = system._stepper("leapfrog", clock.dt, samples, system.B[:, used], clock.steps)
    return stepper, lambda first, count: mix * signals[:, None, first : first + count]


def seismograms(clock: Clock, records: Array, quantities: list[str]) -> dict[str, Array]:
    traces = records.reshape(-1, records.shape[2])
    return {
        name: clock.seismograms(traces, name).reshape(*records.shape[:2], -1) for name in quantities
    }


@dataclass(frozen=True)
class SteppedJob:
    system: PartitionedSystem
    clock: Clock
    quantities: list[str]
    field_times_s: Array
    stress: bool = False
    modal: bool = False

    def __call__(self, task: Task) -> dict[str, Any]:
        """Seismograms, and fields in the system's own coordinates as "velocity_field" and
        "stress_field"."""
        stepper, inputs = start(self.system, self.clock, task.drive, self.modal)
        parts = ["velocity"] * bool(len(self.field_times_s)) + ["stress"] * self.stress
        sizes = {part: read_part(stepper, part).shape[1] for part in parts}
        fields = FieldObserver(self.clock, self.field_times_s, sizes, stepper.core.trajectories)
        records = solve(
            stepper, inputs, self.clock.steps, self.clock.every, fields, task.checkpoint
        )
        results = seismograms(self.clock, records, self.quantities)
        results |= {f"{part}_field": values for part, values in fields.arrays.items()}
        if isinstance(stepper, BoundedStepper):
            results |= {
                "bound": stepper.bound,
                "final_norm": np.linalg.norm(stepper.velocity(), axis=1),
            }
        return results
