"""What a reduced system has beyond a system: its way back to the full one, slicing, and a file."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from .._base import netcdf
from .._base.arrays import Array, Matrix, real_array, whole_number
from .._base.errors import RanktwoError
from .._base.files import PathLike
from .._base.machine import require_memory
from .._base.stored_parts import StoredParts, require_parts
from ..lti.names import Named, checked_names
from ..lti.run import Run


class ReducedSystem(Named, ABC):
    """What `galerkin` returns: a system of the kind it was given, with these methods added."""

    basis: Array  # (unknown, mode); of the velocity, for a partitioned system

    _kind: ClassVar[str]
    _kinds: ClassVar[dict[str, type["ReducedSystem"]]] = {}

    def __init_subclass__(cls) -> None:
        if "_kind" in vars(cls):
            cls._kinds[cls._kind] = cls

    def __init__(self, parts: dict[str, Matrix]) -> None:
        """`parts` are the arrays that define it, as they are stored."""
        self._parts = {name: part for name, part in parts.items() if part is not None}
        self.basis = parts["basis"]

    @abstractmethod
    def _sliced(self, modes: Any) -> dict[str, Matrix]: ...

    @abstractmethod
    def _expand(self, states: Array) -> Array:
        """From (..., mode, time) to (..., unknown, time)."""

    def _named_like(self, system: Named) -> Self:
        """Takes the names and units of `system`, which `truncate` and `save` then keep."""
        self._names = system._names
        return self

    def _restore(self, facts: dict[str, Any]) -> None:
        """Takes back, after `load`, the facts that a subclass has added in `_save`."""

    def truncate(self, modes: int | tuple[int, int]) -> Any:
        """The ROM on the leading modes, sliced out of this one without projecting again."""
        return type(self)(self._parts | self._sliced(modes))._named_like(self)

    def reconstruct(self, run: Run | Array, *, times: Any = None) -> Array:
        """Full states (sample, unknown, time) of a run with `keep_states`, at all or some `times`.

        Reduced states (..., mode, time) may be given instead of a run.
        """
        if isinstance(run, Run):
            if run.states is None:
                raise RanktwoError("the run has no states; simulate with keep_states=True")
            states = (
                run.states if times is None else run.states[..., _time_indices(run.times, times)]
            )
        elif times is not None:
            raise RanktwoError("times selects from a run, but an array of states was given")
        else:
            states = real_array(run, "states")
        order = self.order  # type: ignore[attr-defined]
        if states.shape == (order,):
            return self.reconstruct(states[:, None])[..., 0]
        if states.ndim < 2 or states.shape[-2] != order:
            raise RanktwoError(
                f"the states have shape {states.shape}, but must be (..., {order} modes, time)"
            )
        require_memory(
            16 * states.size / order * len(self.basis), "the full states", "choose fewer times"
        )
        return self._expand(states)

    def save(self, path: PathLike) -> None:
        """Write a NetCDF-4 file, which replaces `path` only once it is whole, and never a
        result."""
        if netcdf.holds(path, "result"):
            raise RanktwoError(
                f"{path} is the result of a study; save the model under another name"
            )
        self._save(path)

    def _save(self, path: PathLike, extra: dict[str, Matrix] | None = None, **facts: Any) -> None:
        facts |= {key: texts for key, texts in self._names._asdict().items() if texts}
        netcdf.save_arrays(
            path, "reduced model", self._parts | (extra or {}), system=self._kind, **facts
        )

    @staticmethod
    def load(path: PathLike, *, coefficients: Any = None) -> Any:
        """Read a saved model. A parametric one needs its `coefficients` function again, if any."""
        parts, facts = netcdf.load_arrays(path, "reduced model")
        require_parts(path, facts, "system")
        if facts["system"] not in ReducedSystem._kinds:
            raise RanktwoError(f"{path} holds a model of the unknown kind {facts['system']!r}")
        rom = ReducedSystem._kinds[facts["system"]](StoredParts(path, parts))
        rom._restore(facts)
        names = {key: facts.get(key) for key in rom._names._fields}
        plain: Any = getattr(rom, "_template", rom)
        try:
            rom._names = checked_names(names, plain.B, plain.C)
        except RanktwoError as error:
            raise RanktwoError(f"{path} is damaged: {error}") from error
        if coefficients is not None and not hasattr(rom, "coefficients"):
            raise RanktwoError(f"{path} is not a parametric model, so it takes no coefficients")
        if coefficients is not None:
            rom.coefficients = coefficients  # type: ignore[attr-defined]
        elif facts.get("needs_coefficients"):
            raise RanktwoError(
                f"{path} was built with a coefficients function, which files cannot hold; pass it "
                "again as load(path, coefficients=...)"
            )
        return rom


def mode_count(modes: Any, available: int) -> int:
    if whole_number(modes, "modes") > available:
        raise RanktwoError(f"modes is {modes}, but the ROM has only {available}")
    return int(modes)


def leading(parts: dict[str, Matrix], axes: dict[str, str], **counts: int) -> dict[str, Matrix]:
    """Slices each part along its axes: a letter of `counts` is cut to that length, a dot is
    kept."""
    return {
        name: parts[name][tuple(slice(counts.get(axis)) for axis in letters)]
        for name, letters in axes.items()
        if name in parts
    }


def _time_indices(saved: Array, times: Any) -> Array:
    wanted = np.atleast_1d(real_array(times, "times"))
    indices = np.abs(saved - wanted[:, None]).argmin(axis=1)
    for time in wanted[np.abs(saved[indices] - wanted) > 1e-9 * saved[-1]]:
        nearest = saved[np.abs(saved - time).argmin()]
        raise RanktwoError(f"the run has no state at time {time:g}; the nearest is at {nearest:g}")
    return indices
