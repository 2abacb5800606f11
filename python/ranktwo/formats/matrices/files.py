"""The matrices of a system, from MATLAB, NumPy and Matrix Market files."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..._base.arrays import Matrix, real_matrix
from ..._base.errors import RanktwoError, warn
from ..._base.text import FilePath, read_bytes
from .market import is_market, read_market
from .matlab5 import read_matlab5
from .matlab_other import read_matlab4, read_matlab73
from .npz import read_npz
from .variables import NAMES, Unusable, Variables, is_sample_time

_VECTOR_AS = {"B": "column", "C": "row"}
_STATE_MATRICES = "AMK"


def read_matrices(path: FilePath) -> dict[str, Matrix]:
    """Those of A, B, C, D, E, M and K that `path` holds, as float64 arrays or CSR matrices.

    `path` is a .mat or .npz file or, for Matrix Market, a folder, a stem or one of the files.
    """
    try:
        variables = _reader(Path(path))(Path(path))
        matrices = {}
        chosen = _chosen_names(path, variables)
        _check_sample_time(path, variables, chosen)
        for name, stored_as in chosen.items():
            value = variables[stored_as]
            if isinstance(value, Unusable):
                raise RanktwoError(f"{path}: {stored_as} is {value.kind}; it must be a real matrix")
            if 0 not in value.shape:
                label = f"{path}: {stored_as}"
                matrices[name] = real_matrix(value, label, vector_as=_VECTOR_AS.get(name))
    except MemoryError as error:
        raise RanktwoError(f"{path}: the matrices do not fit in memory") from error
    return _with_vectors_upright(matrices)


def _reader(path: Path) -> Callable[[Path], Variables]:
    if is_market(path):
        return read_market
    start = read_bytes(path, count=128)
    if start.startswith(b"PK"):
        return read_npz
    if start[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
        return read_matlab5
    if start[124:] in (b"\x00\x02IM", b"\x02\x00MI"):
        return read_matlab73
    if path.suffix.lower() == ".mat" and 0 in start[:4]:  # version 4 has no signature
        return read_matlab4
    raise RanktwoError(
        f"{path}: this is not a MATLAB .mat file (in Octave, save with -v7), a NumPy .npz file "
        "or one of a set of Matrix Market files such as A.mtx and B.mtx, or it is cut short"
    )


def _chosen_names(path: FilePath, variables: Variables) -> dict[str, str]:
    """For each of our names, the variable or the field of a struct that holds it."""
    scopes: dict[str, dict[str, str]] = {}
    for stored_as in variables:
        struct, _, name = stored_as.rpartition(".")
        if name.upper() in NAMES:
            scopes.setdefault(struct, {})[name] = stored_as
    if not scopes:
        found = ", ".join(list(variables)[:12]) or "nothing"
        raise RanktwoError(
            f"{path}: no matrix is named {', '.join(NAMES)}; the file holds {found}. Save the "
            "matrices themselves under these names, not an object that contains them"
        )

    def completeness(struct: str) -> tuple[bool, bool]:
        names = {name.upper() for name in scopes[struct]}
        is_system = len(names) > 1 and ("A" in names or names >= {"M", "K"})
        return is_system, is_system and not struct

    best, *others = sorted(scopes, key=lambda s: (completeness(s), len(scopes[s])), reverse=True)
    if others and completeness(best)[0] and completeness(others[0]) == completeness(best):
        raise RanktwoError(
            f"{path}: both the structs {best} and {others[0]} hold a system; save only one"
        )
    names = scopes[best]
    # Beside a system, a lower-case a, m or k is a parameter or a count; b and c are its vectors.
    if names.keys() & set(_STATE_MATRICES):
        names = {name: value for name, value in names.items() if name not in "amk"}
    elif "a" in names:
        names = {name: value for name, value in names.items() if name not in "mk"}
    return {n: names.get(n) or names[n.lower()] for n in NAMES if {n, n.lower()} & names.keys()}


def _check_sample_time(path: FilePath, variables: Variables, chosen: dict[str, str]) -> None:
    """A model in discrete time is saved as the same matrices, with its sample time beside them."""
    structs = {"", *(stored_as.rpartition(".")[0] for stored_as in chosen.values())}
    for stored_as, value in variables.items():
        struct, _, name = stored_as.rpartition(".")
        is_number = isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "biuf"
        if not (is_sample_time(name) and struct in structs and is_number and value.item()):
            continue
        found = f"{path}: {stored_as} is {value.item():g}"
        if name.lower() == "dt" or "A" not in chosen:  # often just the step that a script used
            warn(f"{found}, which is not used: the matrices are taken to be in continuous time")
        else:
            raise RanktwoError(
                f"{found}, so the system is in discrete time; only continuous time is supported. "
                f"If {name} is not the model's sample time, save the file without it"
            )


def _with_vectors_upright(matrices: dict[str, Matrix]) -> dict[str, Matrix]:
    """MATLAB files have no one-dimensional arrays, so a vector can arrive either way round."""
    order = next((matrices[name].shape[0] for name in _STATE_MATRICES if name in matrices), 1)
    for name, lying in (("B", (1, order)), ("C", (order, 1))):
        if name in matrices and matrices[name].shape == lying:
            matrices[name] = real_matrix(matrices[name].T, name)
    return matrices
