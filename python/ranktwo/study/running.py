"""A study from start to finish: plan, offline work, batches, statistics, result."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._base import netcdf
from .._base import progress as reporting
from .._base.arrays import whole_number
from .._base.errors import RanktwoError
from .._base.files import PathLike, followed, remove_drafts, require_writable
from ..lti.partitioned import PartitionedSystem
from ..seismic.shell import ShellSystem
from .dispatch import Dispatcher
from .layout import Layout, study_attributes
from .loading import as_study
from .methods import METHODS, Method, Setting
from .planning import Plan, make_plan, memory_budget, statistics_bytes
from .problem import Problem
from .schema import Study
from .statistics import write_statistics
from .stepped import Task
from .stores import FileStore, MemoryStore, Store, open_result
from .workspace import Workspace, claim, partial_folder

StudyLike = Study | Mapping[str, Any] | PathLike


def plan_study(study: StudyLike, output: PathLike | None = None) -> Plan:
    """Check a study, and say how it would run and what that would take. Nothing is written."""
    study = as_study(study)
    with study._origin.locating():
        problem = Problem(study, only_planned=True)
        if output is not None:
            require_writable(output, overwrite=True)
        return make_plan(problem, None if output is None else Path(output), memory_budget(problem))


def study_system(study: StudyLike) -> PartitionedSystem:
    """A study's discrete problem: one input for each distinct source depth, ascending, and one
    output for each receiver. It steps matrix-free; `Av`, `As` and `energy` are built on demand."""
    study = as_study(study)
    with study._origin.locating():
        problem = Problem(study)
    first = np.unique(problem.samples.depth_km, return_index=True)[1]
    system = problem.system
    return ShellSystem(
        system.grid, system.B @ problem.drive(problem.samples[first]).mix.T, system.C
    )


def run_study(
    study: StudyLike,
    output: PathLike | None = None,
    *,
    overwrite: bool = False,
    executor: Executor | None = None,
    worker_threads: int = 1,
    progress: bool = True,
) -> xr.Dataset:
    """Run a study file, a `Study` or a dict of its keys.

    output: a NetCDF file to stream to. It appears only when whole, and a run that was stopped
        continues when it is called again. Without it the result is held in memory.
    overwrite: replace an existing output, saved model or saved responses.
    executor: any concurrent.futures executor, or a Dask client, for batches and training runs.
    worker_threads: the threads of each of its processes.
    """
    study, target = as_study(study), None if output is None else followed(output)
    dispatcher = Dispatcher(executor, whole_number(worker_threads, "worker_threads"))
    if target:
        require_writable(target, overwrite=True)
        require_writable(target, overwrite or partial_folder(target).is_dir())
    with reporting.showing(progress), study._origin.locating():
        problem = Problem(study)
        _check_other_files(problem, target, overwrite)
        if target is None:
            plan = make_plan(problem, None, memory_budget(problem))
            setting, method = _prepare(problem, plan, dispatcher, Workspace())
            _fill(store := MemoryStore(setting.layout), setting, method, plan)
            return store.dataset()

        with claim(target, problem.fingerprint, study.resources.checkpoint_interval_s) as workspace:
            assert workspace.folder
            if not (target.exists() and FileStore.was_published(workspace.folder)):
                require_writable(target, overwrite)
                plan = _lasting_plan(problem, target, workspace)
                setting, method = _prepare(problem, plan, dispatcher, workspace)
                _fill(
                    file := FileStore(setting.layout, workspace.folder, target),
                    setting,
                    method,
                    plan,
                )
                require_writable(target, overwrite)
                file.publish()
    return open_result(target)


def _check_other_files(problem: Problem, output: Path | None, overwrite: bool) -> None:
    """Before any work: nothing that the study reads, or that is not ours, will be replaced."""
    study, origin = problem.study, problem.study._origin
    names = [
        getattr(keys, "file", None)
        for keys in (study.material, study.source.wavelet, study.samples)
    ]
    read = [origin.path(name) for name in (*names, study.rom.load, study.impulse.load) if name]
    taken = {path.resolve() for path in (*read, origin.file) if path}
    saves = {"reduced model": study.rom.save, "impulse responses": study.impulse.save}
    for kind, path in [
        ("result", output),
        *((kind, origin.path(name)) for kind, name in saves.items() if name),
    ]:
        if path and path.resolve() in taken:
            raise RanktwoError(
                f"{path} is named twice: the {kind} would replace a file that the study reads or "
                "writes"
            )
        if path:
            taken.add(path.resolve())
        if path and kind != "result":
            require_writable(path, overwrite or _saved_by(problem, path, kind))
            remove_drafts(path)


def _saved_by(problem: Problem, path: Path, kind: str) -> bool:
    """Whether this same study wrote the file, in an earlier or interrupted run."""
    try:
        return bool(netcdf.load_facts(path, kind)[1].get("fingerprint") == problem.fingerprint)
    except RanktwoError:
        return False


def _lasting_plan(problem: Problem, output: Path, workspace: Workspace) -> Plan:
    """A run that continues keeps its first budget while that fits, and so its exact numbers."""
    budget, asked = memory_budget(problem), problem.study.resources.memory_gb
    if (stored := workspace.load("plan")) and stored[1]["memory_gb"] == asked:
        plan = make_plan(problem, output, stored[1]["budget"])
        if plan._reserved_bytes <= budget:
            return plan
    plan = make_plan(problem, output, budget)
    if stored and stored[1]["method"] != plan.method:
        workspace.forget_batches()
    workspace.save("plan", {}, budget=budget, memory_gb=asked, method=plan.method)
    return plan


def _prepare(
    problem: Problem, plan: Plan, dispatcher: Dispatcher, workspace: Workspace
) -> tuple[Setting, Method]:
    reporting.note(plan._setting)
    reporting.note(f"method: {plan.method}, because {plan.reason}")
    shifts = (
        np.abs(problem.source_depth_km - problem.samples.depth_km).max(),
        np.abs(problem.distance_deg - problem.study.receivers.distance_deg).max(),
    )
    if problem.mesh.scheme == "fd2":
        reporting.note(
            f"fd2 takes the nearest nodes: sources move by up to {shifts[0]:.3g} km in depth and "
            f"receivers by up to {shifts[1]:.3g} degrees; the result holds the positions used"
        )
    setting = Setting(problem, Layout(problem), dispatcher, workspace, plan._budget)
    setting.layout.attributes |= study_attributes(problem, plan.method, plan.reason)
    return setting, METHODS[plan.method](setting)


def _fill(store: Store, setting: Setting, method: Method, plan: Plan) -> None:
    problem, workspace, count = setting.problem, setting.workspace, len(store.done)
    batches = [
        range(first, min(first + plan.batch_size, count))
        for first in range(0, count, plan.batch_size)
    ]
    left = [batch for batch in batches if not store.done[batch.start : batch.stop].all()]
    if len(left) < len(batches):
        reporting.note(
            f"continuing: {len(batches) - len(left)} of {len(batches)} batches were finished "
            "earlier"
        )

    def tasks() -> Iterator[tuple[range, Task]]:
        for batch in left:
            drive = method.drive(
                problem.samples[batch.start : batch.stop], portable=setting.dispatcher.remote
            )
            yield (
                batch,
                Task(drive, workspace.checkpoint(f"batch-{batch.start}-{batch.stop}")),
            )

    with reporting.task(
        "samples", len(batches), len(batches) - len(left), shown=len(batches) > 1
    ) as advance:
        for batch, results in setting.dispatcher.map(method.job, tasks()):
            results = method.complete(results)
            if not np.isfinite(results["velocity"]).all():
                raise RanktwoError(
                    f"samples {batch.start} to {batch.stop - 1} overflowed; the source is too "
                    "strong for float64"
                )
            store.write_batch(batch, results)
            workspace.drop_checkpoint(f"batch-{batch.start}-{batch.stop}")
            advance(1)
    write_statistics(store, statistics_bytes(plan._budget))
