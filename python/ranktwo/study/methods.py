"""The three methods. Each does its offline work and returns how to run a batch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base import progress
from .._base.arrays import Array
from ..reduction.partitioned import EnergyRom
from . import impulse, offline
from .dispatch import Dispatcher
from .layout import Layout
from .problem import Drive, Problem
from .stepped import SteppedJob
from .training import Trainer
from .workspace import Workspace

Results = dict[str, Array]


@dataclass(frozen=True)
class Method:
    job: Callable[[Any], Results]  # goes to the workers
    drive: Callable[..., Drive]
    complete: Callable[[Results], Results]  # turns a job's results into the result's variables


@dataclass(frozen=True)
class Setting:
    problem: Problem
    layout: Layout  # a method adds what it reports
    dispatcher: Dispatcher
    workspace: Workspace
    budget: float


def _stepped_job(problem: Problem, system: Any, modal: bool = False) -> SteppedJob:
    stress = bool(problem.study.wavefield and problem.study.wavefield.stress)
    return SteppedJob(
        system, problem.clock, problem.quantities, problem.field_times_s, stress, modal
    )


def _with_fields(
    problem: Problem,
    results: Results,
    velocity: Callable[[Array], Array],
    stress: Callable[[Array], Array],
) -> Results:
    """`velocity` and `stress` map coordinates (field, coordinate) to the grid (field, unknown)."""
    if (coordinates := results.pop("velocity_field", None)) is not None:
        results["wavefield"] = velocity(coordinates.reshape(-1, coordinates.shape[2]))
    if (coordinates := results.pop("stress_field", None)) is not None:
        rows, columns = problem.system.grid.shape
        values = stress(coordinates.reshape(-1, coordinates.shape[2]))
        results["radial_stress"], results["polar_stress"] = np.hsplit(
            values, [(rows - 1) * columns]
        )
    return results


def full_order(setting: Setting) -> Method:
    problem = setting.problem

    def complete(results: Results) -> Results:
        return _with_fields(problem, results, lambda v: v, lambda u: (problem.system.As @ u.T).T)

    return Method(_stepped_job(problem, problem.system), problem.drive, complete)


def impulse_response(setting: Setting) -> Method:
    problem, keys = setting.problem, setting.problem.study.impulse
    if keys.load:
        responses = impulse.Responses.load(problem.study._origin.path(keys.load), problem)
    else:
        responses = impulse.compute_responses(problem, setting.dispatcher, setting.workspace)
    if keys.save:
        responses.save(path := problem.study._origin.path(keys.save), problem)
        progress.note(f"saved the impulse responses to {path}")
    setting.layout.attributes["full_order_runs"] = (
        0 if keys.load else impulse.count_runs(problem)[0]
    )
    responses = responses.in_use(problem)
    job = impulse.ConvolutionJob(responses.values, problem.clock, problem.quantities)
    return Method(
        job,
        lambda samples, **options: responses.drive(problem, samples, **options),
        lambda results: results,
    )


def reduced(setting: Setting) -> Method:
    problem, layout, keys = setting.problem, setting.layout, setting.problem.study.rom
    trained = offline.prepare(
        Trainer(problem, setting.dispatcher, setting.workspace, setting.budget), layout.bytes()
    )
    rom, energy = trained.rom, isinstance(trained.rom, EnergyRom)
    layout.add_report(trained.report)
    layout.attributes |= {
        "rom_inner_product": "energy" if energy else "euclidean",
        "rom_modes": len(rom.B),
    }
    layout.attributes |= {} if energy else {"rom_stress_modes": len(rom.As)}
    layout.attributes |= {f"rom_{name}": value for name, value in trained.facts.items()}
    if keys.error_bound:
        layout.add_bounds()
        # By Cauchy-Schwarz, |c e| <= |c| in the dual norm times |e| in the energy norm.
        dual = problem.system.C @ sp.diags_array(problem.system.energy[0] ** -0.5)
        gains = np.sqrt(dual.power(2).sum(axis=1)) * problem.clock.amplification()

    def complete(results: Results) -> Results:
        if keys.error_bound:
            bound, norm = results.pop("bound"), results.pop("final_norm")
            results["relative_error_bound"] = np.divide(
                bound, norm, out=np.where(bound > 0, np.inf, 0.0), where=norm > 0
            )
            results["velocity_error_bound"] = np.outer(bound, gains)
        return _with_fields(
            problem, results, lambda q: q @ rom.basis.T, lambda q: rom._stresses(q.T).T
        )

    job = _stepped_job(problem, rom._without_basis(), modal=energy and keys.form != "gemm")
    return Method(job, problem.drive, complete)


METHODS = {"fom": full_order, "impulse": impulse_response, "rom": reduced}
