"""The system's ROM: from `reduce`, or loaded, and measured on the samples that chose the step."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..._base import netcdf, progress
from ..._base.arrays import Matrix, dense
from ..._base.errors import RanktwoError, RanktwoWarning
from ...ensemble.layout import Layout
from ...ensemble.methods.base import Cost
from ...ensemble.methods.rom import Reducer, Trained
from ...ensemble.model import Context, Solver
from ...lti.parametric import ParametricSystem
from ...lti.system import LTISystem
from ...reduction.automatic.reduce import reduce
from ...reduction.galerkin import ReducedSystem
from .accuracy import Accuracy, outputs_of, spread_samples
from .forcing import Clock
from .loading import fixed_part
from .problem import Problem
from .stepping import Dynamics
from .workload import dense_work, matrix_workload

_TRAINING_SAMPLES = 32
_ATTEMPTS = 3
_RUNS_TO_REDUCE, _SET_UPS_TO_REDUCE = 300, 10  # what `reduce` is worth, roughly


class MatrixReducer(Reducer):
    advice = "raise the tolerance, or use another method"

    def __init__(self, problem: Problem, clock: Clock, accuracy: Accuracy | None) -> None:
        """A plan has no `accuracy` yet, and needs none."""
        self._problem, self._clock, self._accuracy = problem, clock, accuracy

    def check_keys(self) -> None:
        if not (path := self._problem.study.file_of("rom", "load")):
            return
        problem, (shapes, facts) = self._problem, netcdf.load_facts(path, "reduced model")
        terms = len(getattr(problem.system, "terms", [0]))
        kind = "parametric" if isinstance(problem.system, ParametricSystem) else "first-order"
        wanted = (*problem.fixed.B.shape, problem.fixed.C.shape[0], terms)
        axes = (("basis", 0), ("B", -1), ("C", 0), ("terms", 0))
        found = tuple(shapes.get(name, (0,))[axis] for name, axis in axes)
        if facts.get("system") != kind or found != wanted or "reference" in shapes:
            raise RanktwoError(
                f"rom.load: {path} is a {facts.get('system')} model of (unknowns, inputs, outputs, "
                f"terms) = {found}; the study needs a {kind} one of {wanted}, with no reference "
                "state"
            )

    def cost(self, layout: Layout, budget: float) -> Cost:
        problem, load = self._problem, matrix_workload(self._problem.dynamics, self._clock)
        signals, systems = len(problem.signals), len(problem.coefficients)
        if path := problem.study.file_of("rom", "load"):
            order, offline = netcdf.load_facts(path, "reduced model")[0]["B"][0], 0.0
            description = f"a saved model of order {order}"
        else:
            order = min(problem.fixed.order, (20 + 5 * signals) * (1 + (systems > 1)))
            once = _RUNS_TO_REDUCE * load.run + _SET_UPS_TO_REDUCE * load.set_up
            offline = once * min(systems, 3)
            description = f"a reduction, to an order of perhaps {order}"
        set_up, run = dense_work(order, signals, self._clock)
        share = systems / len(problem.samples)
        basis = 8.0 * order * problem.fixed.order
        return Cost(
            description,
            0,
            offline,
            run + load.signals + share * (set_up + 4 * run),
            offline_bytes=load.model_bytes + 20 * basis,
            sample_bytes=64 * order + 100 * share * order**2,
            state_bytes=16 * order + 8 * share * order**2,
            saved_bytes=3 * basis,
            min_efficient_batch=128,
        )

    def train(self, context: Context) -> Trained:
        """`reduce` sees only some forcings, so it is asked for more if the probes show a miss."""
        assert self._accuracy
        tolerance = self._problem.tolerance
        asked, best = max(tolerance - self._accuracy.step_error, tolerance / 2), None
        for _ in range(_ATTEMPTS):
            with warnings.catch_warnings():  # what it reached is measured, and reported, here
                warnings.filterwarnings("ignore", "the tolerance .* not reached", RanktwoWarning)
                rom = reduce(self._problem.system, tolerance=asked, **self._typical_run())
            trained = self._measured(rom)
            best = min(filter(None, (best, trained)), key=lambda each: each.facts["reached"])
            if (
                trained.facts["reached"] <= max(tolerance, 2 * self._accuracy.step_error)
                or rom.error > asked
            ):
                break
            asked *= max(0.5 * tolerance / trained.facts["reached"], 0.01)
        assert best
        return best

    def _typical_run(self) -> dict[str, Any]:
        problem, clock = self._problem, self._clock
        samples = problem.samples[spread_samples(problem, _TRAINING_SAMPLES, problem.parameters)]
        forcing = problem.forcing(clock, samples)
        inputs = np.zeros((len(samples), problem.fixed.B.shape[1], clock.steps + 1))
        inputs[:, problem.dynamics.columns] = forcing.at_edges()
        run: dict[str, Any] = {"inputs": inputs, "dt": clock.dt, "steps": clock.steps}
        if forcing.starts.any():
            run["initial_state"] = forcing.starts @ problem.dynamics.shapes
        if problem.of_operator:
            columns = [problem.samples.columns[each.name] for each in problem.of_operator]
            ends = [pick(column) for column in columns for pick in (np.argmin, np.argmax)]
            run["parameters"] = problem.etas(problem.samples[np.unique(ends)])
        return run

    def load(self, path: Path, context: Context) -> Trained:
        coefficients = getattr(self._problem.system, "coefficients", None)
        return self._measured(ReducedSystem.load(path, coefficients=coefficients))

    def _measured(self, rom: Any) -> Trained:
        assert self._accuracy
        solver = self._solver(self._arrays(rom))
        outputs = outputs_of(self._problem, solver, self._clock, self._accuracy.probes)
        reached = self._accuracy.error_of(outputs)
        facts = {"modes": rom.order, "tolerance": self._problem.tolerance, "reached": reached}
        return Trained(rom, {}, facts | ({"method": rom.method} if rom.method else {}))

    def save(self, path: Path, trained: Trained, fingerprint: str) -> None:
        trained.rom._save(path, fingerprint=fingerprint)

    def pack(self, trained: Trained) -> tuple[dict[str, Matrix], dict[str, Any]]:
        return self._arrays(trained.rom), {"trained": trained.facts}

    def _arrays(self, rom: Any) -> dict[str, Matrix]:
        """Without the basis, which no batch needs."""
        fixed, shapes = fixed_part(rom), self._problem.dynamics.shapes
        arrays = {name: dense(m) for name in "BCDE" if (m := getattr(fixed, name)) is not None}
        starts = fixed._start(shapes) if len(shapes) else np.empty((0, rom.order))
        return arrays | {"terms": np.array(getattr(rom, "terms", [fixed.A])), "shapes": starts}

    def _solver(self, arrays: dict[str, Matrix]) -> Solver:
        ports = {name: arrays.get(name) for name in "BCDE"}
        with warnings.catch_warnings(action="ignore", category=RanktwoWarning):  # of triangles
            if isinstance(self._problem.system, ParametricSystem):
                system: Any = ParametricSystem(arrays["terms"], **ports)
            else:
                system = LTISystem(arrays["terms"][0], **ports)
        dynamics = Dynamics(system, self._problem.dynamics.columns, arrays["shapes"])
        return self._problem.stepping_solver(dynamics, self._clock)

    def solver(self, arrays: dict[str, Matrix], facts: dict[str, Any], layout: Layout) -> Solver:
        known = facts["trained"]
        progress.note(
            f"the ROM has order {known['modes']}, and with the step reaches {known['reached']:.2g}"
        )
        layout.attributes["reached"] = known["reached"]
        return self._solver(arrays)
