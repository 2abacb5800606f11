"""Systems to and from python-control."""

from typing import Any

import numpy as np
import scipy.linalg

from .._base.arrays import Array, Matrix, real_array
from .._base.errors import RanktwoError, import_extra
from .conversion import CONTINUOUS_ONLY, to_scipy
from .names import Names


def _control() -> Any:
    return import_extra("control", "control", "Converting a python-control system")


def from_control(system: Any) -> dict[str, Any]:
    """The keyword arguments of the `LTISystem` that equals this system."""
    control = _control()
    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise RanktwoError(
            f"from_control takes a StateSpace or a TransferFunction, not {type(system).__name__}"
        )
    if system.isdtime(strict=True):
        raise RanktwoError(CONTINUOUS_ONLY)
    if isinstance(system, control.StateSpace):
        A, B, C, D = system.A, system.B, system.C, system.D
    else:
        A, B, C, D = _realisation(system)
    if not len(A):
        raise RanktwoError("the system is a constant gain: it has no states to simulate")
    names = {
        "input_names": _custom_labels(system.input_labels, "u"),
        "output_names": _custom_labels(system.output_labels, "y"),
    }
    return {"A": A, "B": B, "C": C, "D": D, **names}


def to_control(matrices: tuple[Matrix, ...], names: Names) -> Any:
    control, explicit = _control(), to_scipy(*matrices)
    labels = {"inputs": names.input_names, "outputs": names.output_names}
    given = {key: list(value) for key, value in labels.items() if value}
    try:
        return control.ss(
            explicit.A, explicit.B, explicit.C, explicit.D, 0, remove_useless_states=False, **given
        )
    except ValueError as error:  # such as a name with a point in it
        raise RanktwoError(f"python-control refuses the system: {error}") from error


def _custom_labels(labels: list[str], letter: str) -> list[str] | None:
    """The labels, or None if they are python-control's defaults: u[0], u[1], ..."""
    return None if labels == [f"{letter}[{n}]" for n in range(len(labels))] else labels


def _realisation(system: Any) -> tuple[Array, Array, Array, Array]:
    """A, B, C and D of a transfer function, with a companion form for each input and denominator.

    That is not always the fewest states. python-control's own conversion is not used: it needs
    Slycot for several inputs or outputs, and otherwise calls SciPy's tf2ss, which drops leading
    coefficients below 1e-14 whatever their units.
    """
    D = np.zeros((system.noutputs, system.ninputs))
    blocks: dict[tuple[int, tuple[float, ...]], Array] = {}  # each one's columns of C
    for row, column in np.ndindex(D.shape):
        name = f"the transfer function from input {column} to output {row}"
        top, bottom = (
            np.trim_zeros(real_array(part[row][column], name), "f")
            for part in (system.num, system.den)
        )
        if len(top) > len(bottom):
            raise RanktwoError(f"{name} has more zeros than poles, so it has no state-space form")
        top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
        D[row, column] = top[0]
        if (remainder := (top - top[0] * bottom)[1:]).any():
            empty = np.zeros((len(D), len(remainder)))
            blocks.setdefault((column, tuple(bottom)), empty)[row] = remainder
    if not blocks:
        return np.empty((0, 0)), D[:0], D[:, :0], D
    A = scipy.linalg.block_diag(*(scipy.linalg.companion(bottom) for _, bottom in blocks))
    inputs = np.eye(system.ninputs)
    B = np.vstack([np.eye(len(bottom) - 1, 1) * inputs[column] for column, bottom in blocks])
    return A, B, np.hstack(list(blocks.values())), D
