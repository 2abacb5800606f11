"""The public functions that plan and run a study."""

from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import xarray as xr

from .._base import progress as reporting
from .._base.arrays import whole_number
from .._base.errors import RanktwoError, warn
from .._base.files import PathLike, followed, require_writable
from ..ensemble.execution.dispatch import Dispatcher
from ..ensemble.execution.workspace import partial_folder
from ..ensemble.methods import METHODS
from ..ensemble.model import Model
from ..ensemble.planning import Plan, make_plan, memory_budget
from ..ensemble.running import run
from ..models.matrices.loading import load_system
from ..models.matrices.model import MatrixModel
from ..models.shell.choice import needs_separation, shell_model
from ..models.shell.model import ShellModel
from .loading import as_study
from .schema import MatrixStudy, Study

StudyLike = Study | Mapping[str, Any] | PathLike


def _model(study: Any, *, only_planned: bool = False) -> Model:
    if study.method != "auto":
        for section in sorted(set(METHODS) & study.model_fields_set - {study.method}):
            if not any(
                getattr(getattr(study, section), key, 0) for key in METHODS[section].own_keys
            ):
                warn(f"the {section} section is not used, since the method is {study.method}")
    if isinstance(study, MatrixStudy):
        return MatrixModel(study)
    return shell_model(study, only_planned=only_planned)


def plan_study(study: StudyLike, output: PathLike | None = None) -> Plan:
    """Check a study, and say how it would run and what that would take. Nothing is written."""
    study = as_study(study)
    with study._origin.locating():
        model = _model(study, only_planned=True)
        if output is not None:
            require_writable(output, overwrite=True)
        return make_plan(model, None if output is None else Path(output), memory_budget(model))


def study_system(study: StudyLike) -> Any:
    """The system that a study runs.

    For shear waves it is a `PartitionedSystem` with one input for each distinct source depth,
    ascending, and one output for each receiver. It steps matrix-free; `Av`, `As` and `energy` are
    built on demand.
    """
    keys: Any = as_study(study)
    with keys._origin.locating():
        if isinstance(keys, MatrixStudy):
            return load_system(keys)
        if key := needs_separation(keys):
            raise RanktwoError(
                f"{key} needs the separated scheme, which has no system to step; study_system is "
                "for a torque and receivers at given distances"
            )
        return ShellModel(keys).system_by_depth()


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
        return run(_model(study), target, overwrite, dispatcher)
