"""A reduced model, trained or loaded once and then stepped for every sample."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._base import progress
from ..._base.arrays import Array, Matrix
from ..execution.solving import LARGEST_SCRATCH_BYTES
from ..execution.workspace import Workspace
from ..layout import Layout
from ..model import Context, Model, Solver
from .base import Cost, Method, ToleranceMissed


@dataclass(frozen=True)
class Trained:
    """A ROM and what is reported of it: arrays by their names in a result, and facts.

    If it was built to a tolerance, the facts hold that and the error `reached`.
    """

    rom: Any
    report: dict[str, Array]
    facts: dict[str, Any]


class Reducer(ABC):
    """How a model is reduced."""

    advice: str  # for a ROM that misses its tolerance

    @abstractmethod
    def check_keys(self) -> None:
        """Refuses a `rom` section that contradicts itself or the study."""

    @abstractmethod
    def cost(self, layout: Layout, budget: float) -> Cost:
        """From an estimate of the ROM's size, where the study does not give it."""

    @abstractmethod
    def train(self, context: Context) -> Trained: ...

    @abstractmethod
    def load(self, path: Path, context: Context) -> Trained: ...

    @abstractmethod
    def save(self, path: Path, trained: Trained, fingerprint: str) -> None: ...

    @abstractmethod
    def pack(self, trained: Trained) -> tuple[dict[str, Matrix], dict[str, Any]]:
        """The arrays, with the ROM's inputs as "B", and the facts that the batches need."""

    @abstractmethod
    def solver(self, arrays: dict[str, Matrix], facts: dict[str, Any], layout: Layout) -> Solver:
        """From what `pack` gave. Says what is known of the ROM, and adds it to the layout."""


class ReducedOrder(Method):
    own_keys, saved_kind = ("load", "save", "error_bound"), "reduced model"

    def obstacle(self, model: Model) -> None:
        model.reducer().check_keys()

    def cost(self, model: Model, layout: Layout, budget: float) -> Cost:
        return model.reducer().cost(layout, budget)

    def prepare(self, model: Model, layout: Layout, context: Context) -> Solver:
        reducer, workspace = model.reducer(), context.workspace
        if stored := workspace.load("rom"):
            progress.note("the ROM was finished earlier")
            arrays, facts = stored
        else:
            arrays, facts = reducer.pack(_obtain(model, reducer, context))
            _forget_other_roms(arrays["B"], workspace)
            # A basis is kept only if it is small, or small beside the result.
            workspace.save("rom", arrays, limit=max(LARGEST_SCRATCH_BYTES, layout.bytes()), **facts)
        solver, known = reducer.solver(arrays, facts, layout), facts["trained"]
        layout.attributes |= {f"rom_{name}": value for name, value in known.items()}
        if known.get("reached", 0) > known.get("tolerance", np.inf):
            raise ToleranceMissed(
                f"the tolerance is {known['tolerance']:g}, but the ROM reached only "
                f"{known['reached']:.2g}",
                solver,
                reducer.advice,
            )
        return solver


def _obtain(model: Model, reducer: Reducer, context: Context) -> Trained:
    saved = model.study.file_of("rom", "load")
    trained = reducer.load(saved, context) if saved else reducer.train(context)
    if path := model.study.file_of("rom", "save"):
        reducer.save(path, trained, model.fingerprint)
        progress.note(f"saved the ROM to {path}")
    return trained


def _forget_other_roms(inputs: Array, workspace: Workspace) -> None:
    """A basis that was too large to keep is built again, and on other threads may come out
    otherwise. Its projected inputs tell."""
    stored = workspace.load("rom-inputs")
    if stored is None or not np.array_equal(stored[0]["B"], inputs):
        workspace.forget_batches()
        workspace.save("rom-inputs", {"B": inputs})
