"""What a study needs of the thing that it studies."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._base.arrays import Array
from .._base.machine import version
from .execution.dispatch import Dispatcher
from .execution.solving import Task
from .execution.workspace import Workspace
from .keys import StudyKeys
from .layout import Layout
from .samples import Parameter, Samples, operator_numbers
from .sampling import Draw
from .timing import Timing

if TYPE_CHECKING:
    from .methods.base import Cost
    from .methods.impulse import Pulses
    from .methods.rom import Reducer

Results: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class Solver:
    """How a batch of samples becomes a part of the result."""

    forcing: Callable[..., Any]  # (samples, portable=) -> what drives them; small if not portable
    job: Callable[[Task], Results]  # goes to the workers
    complete: Callable[[Results], Results] = dict  # finishes a job's results in the leader
    whole_operators: bool = False  # whether a batch should hold all samples of its operators


@dataclass(frozen=True)
class Context:
    """Where work is done and kept, and the bytes of memory that it may take."""

    dispatcher: Dispatcher
    workspace: Workspace
    budget: float

    def run_stages(
        self, job: Any, names: list[str], forcing: Callable[[int], Any], label: str
    ) -> Iterator[tuple[int, Results]]:
        return self.workspace.run_stages(self.dispatcher, job, names, forcing, label)


@dataclass(frozen=True)
class Workload:
    """What one sample takes. Work is in the flops that gemm would do in the same time, by fixed
    weights, so that the choice of method is the same on every machine."""

    run: float  # of stepping the full model
    signals: float  # of making its inputs and finishing its outputs
    signal_bytes: float
    run_bytes: float  # of the full model's state, with the copies that a checkpoint takes
    model_bytes: float  # held once, whatever the samples
    state_bytes: float  # of the state in the kernels' own memory, which may be a GPU's
    kernel_bytes: float  # held there once
    set_up: float = 0  # work for each distinct operator
    min_efficient_batch: int = 1


class Model(ABC):
    """A study made definite. Building one checks all that can be checked before any time step."""

    study: StudyKeys
    parameters: list[Parameter]
    draw: Draw
    samples: Samples  # with a column for every parameter

    methods: tuple[str, ...] = ("fom", "impulse", "rom")  # those that it offers
    purpose: str  # what the study is after, as in "the cheapest way to ..."
    remedy: str  # for a sample that does not fit in memory

    @abstractmethod
    def describe(self) -> str:
        """One line on the system and its steps."""

    @abstractmethod
    def layout(self) -> Layout:
        """What is recorded, with its coordinates. Cheap, since planning calls it."""

    @abstractmethod
    def resolved(self) -> dict[str, Any]:
        """The study as JSON data, with what was left open filled in."""

    @abstractmethod
    def identity(self) -> list[Any]:
        """JSON data that changes with whatever can change the result and is not in the keys."""

    @abstractmethod
    def files_read(self) -> list[Path]: ...

    @abstractmethod
    def workload(self) -> Workload: ...

    @abstractmethod
    def pulses(self) -> "Pulses": ...

    def full_solver(self) -> Solver:
        """Needed, like `reducer`, only by a model that offers that method."""
        raise NotImplementedError

    def reducer(self) -> "Reducer":
        raise NotImplementedError

    def prepare(self, context: Context) -> None:
        """Whatever comes once before any method."""
        return

    def settle_step(self, context: Context, method: str) -> bool:
        """Makes any trial runs that this method still needs. True if that may change the plan."""
        return False

    def timing(self, method: str, cost: "Cost", work: float) -> Timing:
        return Timing(work)

    def expected_bytes(self, method: str, cost: "Cost", reserved: float) -> float | None:
        """The memory that the run will really take; None if only the reservation is known."""
        return None

    @cached_property
    def operators(self) -> Array:
        return operator_numbers(self.samples, self.parameters)

    @cached_property
    def fingerprint(self) -> str:
        """Changes with anything that can change the result, the contents of files included."""
        keys = {name: value for name, value in self.resolved().items() if name != "resources"}
        identity = [version(), keys, self.identity(), self.study._origin.attributes]
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode())
        for values in self.samples.columns.values():
            digest.update(np.ascontiguousarray(values).data)
        for path in filter(None, (self.study.file_of(name, "load") for name in ("rom", "impulse"))):
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()[:20]


def rounded_moments(values: Array) -> list[str]:
    """Stands for computed numbers in an identity: their last bits differ between processors."""
    weights = np.random.default_rng(0).random((2, len(values)))
    raised = values + np.abs(values).max()  # so that nothing cancels
    return [f"{(row * raised).sum():.11e}" for row in weights]
