"""The interface of a method, and what its cost is made of."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ..layout import Layout
from ..model import Context, Model, Solver


@dataclass(frozen=True)
class Cost:
    """What a method needs for one study. Work is in the units of `Workload`.

    The memory for a sample's signals and results is not included; planning adds it.
    """

    description: str  # for the plan
    runs: int  # how many full-order runs the work includes
    offline: float  # the work before the first batch
    per_sample: float  # the work of each sample
    offline_bytes: float = 0  # the peak memory before the first batch
    resident_bytes: float = 0  # the memory that is held while the batches run
    sample_bytes: float = 0  # the memory of each sample in a batch
    state_bytes: float = 0  # each sample's state in the kernels' own memory, which may be a GPU's
    saved_bytes: float = 0  # the size of the file that the key `save` writes
    min_efficient_batch: int = 1


class ToleranceMissed(Exception):
    """A prepared method turned out too inaccurate. If no other method fits, its `solver` is used,
    with a warning that gives the `advice`."""

    def __init__(self, message: str, solver: Solver, advice: str) -> None:
        super().__init__(message)
        self.solver, self.advice = solver, advice


class Method(ABC):
    # Keys in the method's section, such as "save" in `rom`, that no other method can serve.
    keys_that_require_it: ClassVar[tuple[str, ...]] = ()
    saved_kind: ClassVar[str] = ""  # the kind of file that its key `save` writes

    def obstacle(self, model: Model) -> str | None:
        """Why this method cannot deliver what the study asks, or None if it can."""
        return None

    @abstractmethod
    def cost(self, model: Model, layout: Layout, budget: float) -> Cost:
        """Estimate the work and the memory. Raises RanktwoError if the method cannot fit the
        budget."""

    @abstractmethod
    def prepare(self, model: Model, layout: Layout, context: Context) -> Solver:
        """Does the work that comes before the batches, and adds what it reports to `layout`."""


def describe_runs(count: int) -> str:
    return f"{count:,} full-order run{'s' * (count != 1)}"
