"""NetCDF-4 files that say what kind they are and in which format version."""

import errno
import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import scipy.sparse as sp

from .arrays import Matrix, real_matrix
from .errors import RanktwoError
from .files import PathLike, replacing
from .machine import version

FORMAT_VERSIONS = {"result": 2, "reduced model": 2, "impulse responses": 2, "checkpoint": 1}

_SPARSE_PARTS = ("data", "indices", "indptr", "shape")


class _DeferringFile(io.FileIO):
    """A file that hides failed writes from HDF5, which cannot recover from them.

    The first failure is kept, and `creating` raises it after HDF5 has closed the file.
    """

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        whole = left = memoryview(data).cast("B")
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextmanager
def creating(path: Path, kind: str) -> Iterator[Any]:
    """A new file of this kind, as an h5netcdf.File."""
    with _DeferringFile(path, "w+") as stream:
        try:
            with h5netcdf.File(stream, "w") as file:
                file.attrs.update(stamp(kind))
                yield file
        finally:
            if stream.failure:
                raise stream.failure


@contextmanager
def opened(path: PathLike) -> Iterator[Any]:
    """An h5netcdf.File for reading, without HDF5's lock.

    Many cluster file systems have no locks, and our files need none: they never change in place.
    """
    # HDF5 refuses a name that this process already holds open with another lock setting, as
    # after the user's own xarray.open_dataset. A stream is never locked, and never shared.
    with open(path, "rb") as stream, h5netcdf.File(stream, "r", phony_dims="access") as file:
        yield file


def stamp(kind: str) -> dict[str, Any]:
    """The attributes that mark a file as ours, of this kind and format version."""
    return {
        "ranktwo_file": kind,
        "format_version": FORMAT_VERSIONS[kind],
        "ranktwo_version": version(),
    }


def kind_of(path: PathLike) -> str:
    """The kind of one of our files, such as "result". Any that cannot be read is refused."""
    if not Path(path).is_file():
        raise RanktwoError(f"{path}: no such file")
    with reading(path):
        if not h5py.is_hdf5(path):
            raise RanktwoError(f"{path} is not a ranktwo file: it is not in NetCDF-4 format")
        with opened(path) as file:
            kind, found = file.attrs.get("ranktwo_file"), file.attrs.get("format_version")
    if not isinstance(kind, str) or not isinstance(found, int | np.integer):
        raise RanktwoError(f"{path} is not a ranktwo file: it has no ranktwo format version")
    if found > FORMAT_VERSIONS.get(kind, 0):
        raise RanktwoError(
            f"{path} holds a {kind} in format version {found}, which is newer than this release "
            f"reads (up to {FORMAT_VERSIONS.get(kind, 0)}); upgrade ranktwo"
        )
    return kind


def holds(path: PathLike, kind: str) -> bool:
    """Whether `path` is a readable file of ours, of this kind."""
    try:
        return kind_of(path) == kind
    except RanktwoError:
        return False


def require_kind(path: PathLike, kind: str) -> None:
    if (found := kind_of(path)) != kind:
        raise RanktwoError(f"{path} is a ranktwo file of kind '{found}', but '{kind}' is needed")


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Turns the errors of HDF5, and those from a missing part, into a RanktwoError."""
    try:
        yield
    except RanktwoError:
        raise
    except PermissionError as error:
        raise RanktwoError(f"{path} cannot be read: permission denied") from error
    except (OSError, KeyError, OverflowError, RuntimeError, TypeError, ValueError) as error:
        # A damaged address makes a seek fail with EINVAL. Other codes are faults of the system.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise RanktwoError(f"{path} cannot be read: {error.strerror}") from error
        raise RanktwoError(f"{path} is truncated or damaged: {error}") from error


def save_arrays(
    path: PathLike, kind: str, arrays: Mapping[str, Matrix | None], **facts: Any
) -> None:
    """Stores dense and sparse arrays, and `facts` as JSON. None is left out."""
    flat: dict[str, Matrix] = {}
    for name, array in arrays.items():
        if array is not None and sp.issparse(array):
            matrix = sp.csr_array(array)
            flat |= {f"{name}.{part}": np.asarray(getattr(matrix, part)) for part in _SPARSE_PARTS}
        elif array is not None:
            flat[name] = np.asarray(array)
    with replacing(path) as draft, creating(draft, kind) as file:
        file.attrs["facts"] = json.dumps(facts)
        for name, array in flat.items():
            axes = {f"{name}_axis_{axis}": length for axis, length in enumerate(array.shape)}
            file.dimensions.update(axes)
            variable = file.create_variable(name, tuple(axes), array.dtype)
            if array.size and array.ndim:
                # In slabs, for Ctrl-C and so that a strided array is never copied whole.
                rows = max(2**24 // array[0].size, 1)
                for first in range(0, len(array), rows):
                    variable[first : first + rows] = array[first : first + rows]
            elif array.size:
                variable[...] = array


def load_facts(path: PathLike, kind: str) -> tuple[dict[str, tuple[int, ...]], dict[str, Any]]:
    """The arrays' shapes and the facts, without reading the arrays."""
    require_kind(path, kind)
    with reading(path), opened(path) as file:
        shapes = {name: variable.shape for name, variable in file.variables.items()}
        return shapes, json.loads(file.attrs["facts"])


def load_arrays(
    path: PathLike, kind: str, *, without: str = ""
) -> tuple[dict[str, Matrix], dict[str, Any]]:
    """The arrays and the facts that `save_arrays` stored, except the array named `without`."""
    _, facts = load_facts(path, kind)
    with reading(path), opened(path) as file:
        arrays = {
            name: np.asarray(variable[...])
            for name, variable in file.variables.items()
            if name != without
        }
        for name in [name.removesuffix(".indptr") for name in arrays if name.endswith(".indptr")]:
            *parts, shape = (arrays.pop(f"{name}.{part}") for part in _SPARSE_PARTS)
            arrays[name] = real_matrix(sp.csr_array(tuple(parts), tuple(shape)), f"{path}: {name}")
    return arrays, facts
