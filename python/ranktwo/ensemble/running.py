"""The loop that runs every study: plan, prepare a method, run the batches, compute the
statistics."""

import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._base import netcdf, progress
from .._base.arrays import Array
from .._base.errors import RanktwoError, warn
from .._base.files import remove_drafts, require_writable
from .._base.machine import info, version
from .execution.dispatch import Dispatcher
from .execution.solving import Task
from .execution.stores import FileStore, MemoryStore, Store, open_result
from .execution.workspace import Workspace, claim
from .layout import Layout
from .methods import METHODS
from .methods.base import ToleranceMissed
from .model import Context, Model, Solver
from .planning import Plan, make_plan, memory_budget, result_layout, statistics_bytes
from .statistics import peaks, write_statistics


def run(model: Model, output: Path | None, overwrite: bool, dispatcher: Dispatcher) -> xr.Dataset:
    """Run the study into `output`, continuing any interrupted run, or into memory for None."""
    _check_files(model, output, overwrite)
    if output is None:
        plan, layout, solver, context = _prepare(model, None, dispatcher, Workspace())
        _run_batches(memory := MemoryStore(layout), model, solver, plan, context)
        return memory.dataset()
    with claim(output, model.fingerprint, model.study.resources.checkpoint_interval_s) as workspace:
        assert workspace.folder
        if not (output.exists() and FileStore.was_published(workspace.folder)):
            require_writable(output, overwrite)
            plan, layout, solver, context = _prepare(model, output, dispatcher, workspace)
            _run_batches(
                file := FileStore(layout, workspace.folder, output), model, solver, plan, context
            )
            require_writable(output, overwrite)
            file.publish()
    return open_result(output)


def _check_files(model: Model, output: Path | None, overwrite: bool) -> None:
    """Refuse, before any work, to replace one of the study's inputs, or without `overwrite` a file
    that this study did not write."""
    study = model.study
    read = [*model.files_read(), study._origin.file, study.file_of("samples", "file")]
    read += [study.file_of(name, "load") for name in METHODS]
    taken = {path.resolve() for path in read if path}
    saves = {method.saved_kind: study.file_of(name, "save") for name, method in METHODS.items()}
    for kind, path in {"result": output, **saves}.items():
        if not path:
            continue
        if path.resolve() in taken:
            raise RanktwoError(
                f"{path} is named twice: the {kind} would replace a file that the study reads or "
                "writes"
            )
        taken.add(path.resolve())
        if kind != "result":
            require_writable(path, overwrite or _saved_by(model, path, kind))
            remove_drafts(path)


def _saved_by(model: Model, path: Path, kind: str) -> bool:
    """Whether this same study wrote the file, in an earlier or interrupted run."""
    try:
        return bool(netcdf.load_facts(path, kind)[1].get("fingerprint") == model.fingerprint)
    except RanktwoError:
        return False


def _prepare(
    model: Model, output: Path | None, dispatcher: Dispatcher, workspace: Workspace
) -> tuple[Plan, Layout, Solver, Context]:
    """Plan, and prepare the chosen method. If that misses the tolerance, try the next cheapest."""
    budget = memory_budget(model)
    plan = make_plan(model, output, budget)  # refuses a study that is too large, before any trial
    model.prepare(context := Context(dispatcher, workspace, budget))
    earlier = workspace.load("plan")
    model.settle_step(context, earlier[1]["method"] if earlier else plan.method)
    plan = _plan_for_resuming(model, output, workspace, budget)
    progress.note(plan._model_description)
    context, failed = Context(dispatcher, workspace, plan._budget), dict[str, str]()
    while True:
        while model.settle_step(context, plan.method):
            plan = make_plan(model, output, plan._budget, failed)
        progress.note(f"method: {plan.method}, because {plan.reason}")
        layout = result_layout(model)
        layout.attributes |= _attributes(model, plan)
        try:
            return plan, layout, METHODS[plan.method].prepare(model, layout, context), context
        except ToleranceMissed as miss:
            failed[plan.method] = str(miss)
            try:
                plan = make_plan(model, output, plan._budget, failed)
            except RanktwoError:  # the study asks for this method, or no other fits
                warn(f"{miss}; {miss.advice}")
                return plan, layout, miss.solver, context


def _plan_for_resuming(
    model: Model, output: Path | None, workspace: Workspace, budget: float
) -> Plan:
    """Make the plan, and note it in the workspace.

    A continued run reuses its first memory budget if the plan still fits the machine. The budget
    decides the batches and the method, so the numbers then stay exactly the same.
    """
    asked = model.study.resources.memory_gb
    if (stored := workspace.load("plan")) and stored[1]["memory_gb"] == asked:
        plan = make_plan(model, output, stored[1]["budget"])
        if plan._reserved_bytes <= budget:
            return plan
    plan = make_plan(model, output, budget)
    if stored and stored[1]["method"] != plan.method:
        workspace.forget_batches()
    workspace.save("plan", {}, budget=budget, memory_gb=asked, method=plan.method)
    return plan


def _attributes(model: Model, plan: Plan) -> dict[str, Any]:
    """The record, in the result, of how it was made."""
    machine = info()
    versions = {name: version(name) for name in ("ranktwo", "numpy", "scipy")}
    resolved = model.resolved() | {"method": plan.method}
    for section in set(METHODS) - {plan.method}:
        resolved.pop(section, None)
    return model.study._origin.attributes | {
        "study": json.dumps(resolved),
        "versions": json.dumps(versions | {"kokkos": machine["kokkos"]}),
        "kernels": machine["kernels"],
        "method": plan.method,
        "method_reason": plan.reason,
    }


def _batch_cuts(group_ends: Array, size: int) -> list[int]:
    """The boundaries of batches of up to `size` samples. A group is split only if it is larger than
    that."""
    cuts = [0]
    while cuts[-1] < group_ends[-1]:
        fitting = np.searchsorted(group_ends, cuts[-1] + size, side="right")
        end = int(group_ends[fitting - 1]) if fitting else 0
        cuts.append(end if end > cuts[-1] else cuts[-1] + size)
    return cuts


def _run_batches(store: Store, model: Model, solver: Solver, plan: Plan, context: Context) -> None:
    """Run the batches that are not done yet, and then compute the statistics."""
    # Sorting puts samples with the same operator in one batch, where they step as one matrix.
    order = np.argsort(model.operators, kind="stable")
    group_sizes = np.bincount(model.operators) if solver.whole_operators else [len(order)]
    cuts = _batch_cuts(np.cumsum(group_sizes), plan.batch_size)
    batches = {f"batch-{first}-{last}": order[first:last] for first, last in pairwise(cuts)}
    left = {name: batch for name, batch in batches.items() if not store.done[batch].all()}
    if done := len(batches) - len(left):
        progress.note(f"continuing: {done} of {len(batches)} batches were finished earlier")

    def tasks() -> Iterator[tuple[tuple[str, Array], Task]]:
        for name, batch in left.items():
            forcing = solver.forcing(model.samples[batch], portable=context.dispatcher.remote)
            yield (name, batch), Task(forcing, context.workspace.checkpoint(name))

    with progress.task("samples", len(batches), done, shown=len(batches) > 1) as advance:
        for (name, batch), results in context.dispatcher.map(solver.job, tasks()):
            results = solver.complete(results)
            largest = peaks(store.layout, results)
            if not all(np.isfinite(values).all() for values in largest.values()):
                raise RanktwoError(
                    f"samples {batch.min()} to {batch.max()} overflowed; the forcing is too strong "
                    "for float64"
                )
            store.write_batch(batch, results | largest)
            context.workspace.drop_checkpoint(name)
            advance(1)
    write_statistics(store, model.draw.independent, statistics_bytes(plan._budget))
