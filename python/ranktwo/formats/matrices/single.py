"""A file that is named for one matrix, whatever it is called."""

from pathlib import Path

import numpy as np

from ..._base.arrays import Matrix
from ..._base.errors import RanktwoError
from ..._base.text import FilePath, read_bytes
from .files import container_reader
from .market_text import read_market_file
from .variables import checked_matrix, fitting_in_memory, matrices_among, reading


def read_matrix(path: FilePath, name: str) -> Matrix:
    """The matrix `name` of a .mat or .npz file, or the only one in it or in any other file."""
    path = Path(path)
    start = read_bytes(path, count=128)
    with fitting_in_memory(path):
        if start.startswith(b"\x93NUMPY"):
            with reading(path, "a NumPy .npy file", Exception):
                value = np.load(path, mmap_mode="r", allow_pickle=False)
        elif start.startswith((b"PK", b"MATLAB")) or path.suffix.lower() in (".mat", ".npz"):
            value = _variable(path, name)
        else:
            value = read_market_file(path)
    return checked_matrix(value, f"{path}: the matrix", name)


def _variable(path: Path, name: str) -> object:
    read = container_reader(path)
    variables = read(path, ())
    for key in (name, name.lower()):
        if key in variables:
            return variables[key]
    found = matrices_among(read(path, [key.rpartition(".")[2] for key in variables]))
    if name not in found and len(found) != 1:
        raise RanktwoError(
            f"{path}: it must hold one matrix, or one named {name}, but has "
            + (", ".join(found) or "none")
        )
    return found.get(name, next(iter(found.values())))
