"""What every method offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ..layout import Layout
from ..model import Context, Model, Solver


@dataclass(frozen=True)
class Cost:
    """Work is counted as in `Workload`. The bytes of a sample's signals and results come on top."""

    description: str
    runs: int  # of the full model, as counted in the work
    offline: float  # work before the first batch
    per_sample: float
    offline_bytes: float = 0
    resident_bytes: float = 0  # while the batches run
    sample_bytes: float = 0
    state_bytes: float = 0  # of each sample in a batch, in the kernels' own memory
    saved_bytes: float = 0  # of what the method's key `save` writes
    min_efficient_batch: int = 1


class ToleranceMissed(Exception):
    """A method's preparation fell short. `solver` would run the study all the same."""

    def __init__(self, message: str, solver: Solver, advice: str) -> None:
        super().__init__(message)
        self.solver, self.advice = solver, advice


class Method(ABC):
    own_keys: ClassVar[tuple[str, ...]] = ()  # of its section; a study that has one needs it
    saved_kind: ClassVar[str] = ""  # of the file that its key `save` writes

    def obstacle(self, model: Model) -> str | None:
        """Why it cannot deliver what this study asks."""
        return None

    @abstractmethod
    def cost(self, model: Model, layout: Layout, budget: float) -> Cost:
        """Raises RanktwoError if it cannot fit the budget."""

    @abstractmethod
    def prepare(self, model: Model, layout: Layout, context: Context) -> Solver:
        """Does the work that comes before the batches, and adds what it reports to `layout`."""


def describe_runs(count: int) -> str:
    return f"{count:,} full-order run{'s' * (count != 1)}"
