"""The offline stage of the ROM method: train or load a model, check it, and keep it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base import netcdf, progress
from .._base.arrays import Array
from .._base.errors import RanktwoError, warn
from .._base.stored_parts import StoredParts, require_parts
from ..reduction.partitioned import EnergyRom, PartitionedRom, warn_of_growth
from ..reduction.reduced import ReducedSystem
from ..reduction.truncation import Truncation
from .adaptive import sizes_for, train_to_tolerance
from .discretisation import DEFAULT_TOLERANCE
from .pod_layout import PodLayout
from .problem import Problem
from .sampling import PARAMETERS, Samples
from .schema import Rom, Study
from .solving import LARGEST_SCRATCH_BYTES
from .training import Trainer
from .validation import Truth, least_like, warn_if_untrained
from .workspace import Workspace

DEFAULT_DISCARDED_ENERGY = 1e-11

_ALARMING_ERROR = 0.05
_SINGULAR_VALUES = {"velocity": "singular_values", "stress": "stress_singular_values"}


@dataclass
class Trained:
    """A ROM with what is reported of it: arrays by their names in a result, and `facts`."""

    rom: PartitionedRom
    report: dict[str, Array]
    facts: dict[str, Any] = field(default_factory=dict)

    @property
    def training(self) -> Samples:
        return Samples(*(self.report[f"training_{name}"] for name in PARAMETERS))

    @staticmethod
    def from_stored(arrays: dict[str, Any], facts: dict[str, Any]) -> "Trained":
        prefixes = ("training_", "check_", *_SINGULAR_VALUES.values())
        report = {name: arrays.pop(name) for name in list(arrays) if name.startswith(prefixes)}
        rom: Any = ReducedSystem._kinds[facts["system"]](arrays)
        return Trained(rom, report, facts["trained"])


def tolerance_of(study: Study) -> float | None:
    """With nothing else to go by, the ROM is built to the study's own tolerance."""
    keys = study.rom
    if keys.training or keys.modes or keys.discarded_energy or keys.load:
        return keys.tolerance
    return keys.tolerance or study.tolerance or DEFAULT_TOLERANCE


def truncation_rules(keys: Rom, inner_product: str) -> dict[str, Truncation]:
    parts = ["velocity"] if inner_product == "energy" else ["velocity", "stress"]
    if inner_product == "energy" and keys.modes and len(keys.modes) > 1:
        raise RanktwoError(
            f"rom.modes is {list(keys.modes)}; the energy ROM takes one number. Two go with "
            "inner_product: euclidean"
        )
    for key, asked in (("error_bound", keys.error_bound), ("form", keys.form == "modal")):
        if asked and inner_product != "energy":
            raise RanktwoError(
                f"rom.{key}: error bounds and the modal form need inner_product: energy"
            )
    if keys.modes:
        return {part: Truncation(modes) for part, modes in zip(parts, keys.modes * 2, strict=False)}
    return dict.fromkeys(
        parts, Truncation(discarded_energy=keys.discarded_energy or DEFAULT_DISCARDED_ENERGY)
    )


def expected_modes(problem: Problem) -> int:
    """Before the POD: two modes for each cycle of the highest frequency, at each source depth."""
    keys = problem.study.rom
    cycles = problem.study.time.duration_s * problem.band.edge_rad_s / (2 * np.pi)
    guess = int(2.2 * cycles + 20) * len(np.unique(problem.training.depth_km))
    most = min(PodLayout.of(problem, len(problem.training)).snapshots, problem.system.grid.nodes)
    return min(max(keys.modes) if keys.modes else guess, most)


def prepare(trainer: Trainer, result_bytes: float) -> Trained:
    problem, workspace, keys = trainer.problem, trainer.workspace, trainer.problem.study.rom
    if stored := workspace.load("rom"):
        progress.note("the ROM was finished earlier")
        trained = Trained.from_stored(*stored)
    else:
        trained = _load(trainer) if keys.load else _train(trainer)
        if keys.save:
            path = problem.study._origin.path(keys.save)
            facts = problem.facts() | {
                "trained": trained.facts,
                "wavelet": _wavelet_probe(problem, trained.training),
                "fingerprint": problem.fingerprint,
            }
            trained.rom._save(path, trained.report, **facts)
            progress.note(f"saved the ROM to {path}")
        if keys.error_bound:
            assert isinstance(trained.rom, EnergyRom)
            trained.rom = trained.rom._with_bound(problem.system)
        # Only wavefields need the basis from here on. It is kept if it is small beside them.
        if not len(problem.field_times_s):
            trained.rom = trained.rom._without_basis()
        _forget_other_bases(trained.rom, workspace)
        limit = max(LARGEST_SCRATCH_BYTES, result_bytes)
        workspace.save(
            "rom",
            trained.rom._parts | trained.report,
            limit=limit,
            system=trained.rom._kind,
            trained=trained.facts,
        )
    _announce(problem, trained)
    return trained


def _forget_other_bases(rom: PartitionedRom, workspace: Workspace) -> None:
    """A basis that was too large to keep is built again, and on other threads may come out
    otherwise."""
    stored = workspace.load("rom-operator")
    if stored is None or not np.array_equal(stored[0]["Av"], rom.Av):
        workspace.forget_batches()
        workspace.save("rom-operator", {"Av": rom.Av})


def _train(trainer: Trainer) -> Trained:
    problem, keys = trainer.problem, trainer.problem.study.rom
    rules = truncation_rules(keys, keys.inner_product)
    facts: dict[str, Any] = {"duration_s": problem.study.time.duration_s}
    if tolerance := tolerance_of(problem.study):
        rom, values, training, truth, reached = train_to_tolerance(
            trainer, list(rules), tolerance, expected_modes(problem)
        )
        facts |= {"tolerance": tolerance, "reached": reached}
        facts["measured_on"] = ", ".join(
            _recorded(problem) if len(truth.indices) else problem.quantities
        )
        checks = truth.errors(rom)
    else:
        training = problem.training
        rom, values = trainer.train(training, rules, expected_modes(problem))
        checks = _check(trainer, rom, training)
    report = {f"training_{name}": getattr(training, name) for name in PARAMETERS}
    return Trained(
        rom, report | {_SINGULAR_VALUES[part]: values[part] for part in values} | checks, facts
    )


def _load(trainer: Trainer) -> Trained:
    problem, keys = trainer.problem, trainer.problem.study.rom
    assert keys.load
    path = problem.study._origin.path(keys.load)
    arrays, facts = netcdf.load_arrays(path, "reduced model")
    require_parts(path, facts, "system", "trained", "wavelet")
    require_parts(path, facts["trained"], "duration_s")
    require_parts(path, arrays, "singular_values", *(f"training_{name}" for name in PARAMETERS))
    trained = Trained.from_stored(StoredParts(path, arrays), facts)
    if not np.allclose(facts["wavelet"], _wavelet_probe(problem, trained.training), atol=1e-3):
        warn(
            f"the ROM in {path} was trained for another wavelet; set rom.check_samples to "
            "measure its error with this one"
        )
    inner_product = "energy" if isinstance(trained.rom, EnergyRom) else "euclidean"
    if "inner_product" in keys.model_fields_set and keys.inner_product != inner_product:
        raise RanktwoError(
            f"rom.inner_product is {keys.inner_product}, but the model in {path} is {inner_product}"
        )
    rules, rom = truncation_rules(keys, inner_product), trained.rom._rebound(problem.system)
    if keys.modes or keys.discarded_energy:
        values = {part: trained.report[_SINGULAR_VALUES[part]] for part in rules}
        for (part, rule), most in zip(rules.items(), rom.Av.shape, strict=False):
            if (wanted := rule.modes or rule.count(values[part])) > most:
                raise RanktwoError(
                    f"rom: {wanted} {part} modes are asked for, but the model in {path} has {most}"
                )
        rom = rom.truncate(sizes_for(values, rom, rules))
    report = {
        name: array for name, array in trained.report.items() if not name.startswith("check_")
    }
    checks = _check(trainer, rom, trained.training) if checks_wanted(keys) else {}
    # What the whole model reached says nothing of a slice of it.
    whole = rom.Av.shape == trained.rom.Av.shape
    kept = ("duration_s", "tolerance", "reached", "measured_on") if whole else ("duration_s",)
    return Trained(
        rom, report | checks, {name: trained.facts[name] for name in kept if name in trained.facts}
    )


def _recorded(problem: Problem) -> list[str]:
    wavefield = problem.study.wavefield
    fields = ["wavefield", "stress"][: 1 + wavefield.stress] if wavefield else []
    return problem.quantities + fields


def _wavelet_probe(problem: Problem, training: Samples) -> list[float]:
    period_s = training.period_s[:1]
    values = problem.wavelet(np.linspace(-2, 6, 97) * period_s, period_s, np.zeros(1))[0]
    return (values / (np.abs(values).max() or 1)).tolist()


def checks_wanted(keys: Rom) -> int:
    """A loaded model is checked again only on request: not running the full model is its point."""
    return keys.check_samples if not keys.load or "check_samples" in keys.model_fields_set else 0


def _check(trainer: Trainer, rom: PartitionedRom, training: Samples) -> dict[str, Array]:
    problem = trainer.problem
    indices = least_like(problem.samples, training, problem.study.rom.check_samples)
    return Truth.compute(problem, indices, trainer.dispatcher, trainer.workspace).errors(rom)


def _announce(problem: Problem, trained: Trained) -> None:
    report, facts = trained.report, trained.facts
    built_to_tolerance = "reached" in facts and not problem.study.rom.load
    if built_to_tolerance:
        periods = ", ".join(f"{period:.4g}" for period in np.unique(trained.training.period_s))
        progress.note(
            f"tolerance {facts['tolerance']:g}: reached {facts['reached']:.2g} with "
            f"{len(trained.rom.B)} modes, trained at periods {periods} s"
        )
    else:
        warn_if_untrained(problem, trained.training, facts["duration_s"])
    if "reached" in facts and "check_sample" not in report:
        measured = facts.get("measured_on", "velocity")
        if others := [name for name in _recorded(problem) if name not in measured]:
            warn(
                f"the ROM's tolerance of {facts['tolerance']:g} was not measured on the "
                f"{' or '.join(others)}; set rom.check_samples to measure that error"
            )
    if not isinstance(trained.rom, EnergyRom):
        facts["growth"] = warn_of_growth(trained.rom, problem.study.time.duration_s)
    if "check_sample" in report:
        periods = ", ".join(
            f"{period:.4g}" for period in problem.samples.period_s[report["check_sample"]]
        )
        worst = report["check_seismogram_error"].max()
        progress.note(
            f"check against the full model at periods {periods} s: seismograms within "
            f"{100 * worst:.2g}%, final wavefields within "
            f"{100 * report['check_wavefield_error'].max():.2g}%"
        )
        what = "seismograms"
        if "check_snapshot_error" in report:
            fields = report["check_snapshot_error"].max()
            progress.note(f"recorded fields of those samples: within {100 * fields:.2g}%")
            worst, what = max((worst, what), (fields, "recorded fields"))
        if worst > _ALARMING_ERROR and not built_to_tolerance:
            warn(
                f"the ROM's {what} are up to {worst:.0%} from the full model's; use more "
                "modes or training samples, or give rom.tolerance instead"
            )
