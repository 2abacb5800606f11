"""Where a result's values go: into memory, or straight into a draft of the result file.

A kill during an HDF5 write can ruin the file. So HDF5 only creates the draft, with room for every
value. Batches are then written at their byte offsets with plain file writes, and each is noted in a
journal once it is on disk.
"""

import os
from abc import ABC, abstractmethod
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from ..._base import netcdf
from ..._base.arrays import Array
from ..._base.errors import RanktwoError
from ..._base.files import UNSUPPORTED, PathLike, flush, publish, replacing, writing
from ..layout import Layout
from .workspace import JOURNAL


def open_result(path: PathLike) -> xr.Dataset:
    """Open the result of a study. Values are read from the file when you use them.

    Parameters
    ----------
    path : str or Path
        A NetCDF file that `run_study` or `ranktwo run` wrote.

    Returns
    -------
    xarray.Dataset
        The same as `run_study` returned. Close it, or use it in a `with` statement.

    Raises
    ------
    RanktwoError
        If the file is not a result, is damaged, or has a format that is newer than this release.

    Examples
    --------
    >>> import tempfile
    >>> import ranktwo as rt
    >>> system = rt.LTISystem([[-1.0]], [1.0], [1.0])
    >>> study = {"system": system, "time": {"duration_s": 10}, "inputs": [{"amplitude": [1, 2]}]}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rt.run_study(study, f"{folder}/result.nc", progress=False).close()
    ...     with rt.open_result(f"{folder}/result.nc") as result:
    ...         print(result.inputs_0_amplitude.values)
    [1. 2.]
    """
    netcdf.require_kind(path, "result")
    open_file = partial(
        xr.open_dataset, path, engine="h5netcdf", decode_timedelta=False, cache=False
    )
    with netcdf.reading(path):
        # Within a process, HDF5 opens a file with only one lock setting. Try its default first, so
        # that the user can open the file with xarray too. Where locks fail, open it without.
        try:
            return open_file()
        except OSError:
            return open_file(driver_kwds={"locking": False})


class Store(ABC):
    """Holds the variables of a result. Each is addressed as a matrix: its first axis gives the
    rows, and all other axes, flattened, give the columns."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.shapes = layout, layout.shapes()
        self.done = np.zeros(layout.sizes["sample"], bool)

    @abstractmethod
    def put(self, name: str, offset: int, values: Array) -> None:
        """Write consecutive entries, starting at this `offset` in the flattened variable."""

    @abstractmethod
    def columns(self, name: str, first: int, last: int) -> Array:
        """Read the columns from `first` up to `last`, for all samples: (sample, last - first)."""

    def width(self, name: str) -> int:
        return int(np.prod(self.shapes[name][1:]))

    def write_batch(self, batch: Array, results: dict[str, Array]) -> None:
        """Store a batch's results, and mark its samples as done. `batch` holds their indices."""
        for name, values in results.items():
            by_sample = values.reshape(len(batch), -1)
            for part in _consecutive(batch):
                self.put(name, batch[part.start] * self.width(name), by_sample[part])
        self.done[batch] = True


def _consecutive(numbers: Array) -> list[slice]:
    """Split `numbers` into runs of consecutive integers, as slices."""
    edges = [0, *(np.flatnonzero(np.diff(numbers) != 1) + 1), len(numbers)]
    return [slice(*ends) for ends in pairwise(edges)]


class MemoryStore(Store):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._arrays = {name: np.zeros(shape) for name, shape in self.shapes.items()}

    def put(self, name: str, offset: int, values: Array) -> None:
        self._arrays[name].reshape(-1)[offset : offset + values.size] = values.ravel()

    def columns(self, name: str, first: int, last: int) -> Array:
        return self._arrays[name].reshape(len(self.done), -1)[:, first:last]

    def dataset(self) -> xr.Dataset:
        variables: dict[str, Any] = {
            name: (
                v.dimensions,
                self._arrays.get(name, v.values),
                {"units": v.units, "long_name": v.long_name},
            )
            for name, v in self.layout.variables.items()
        }
        dataset = xr.Dataset(variables, attrs=netcdf.stamp("result") | self.layout.attributes)
        return dataset.set_coords(
            [name for name, v in self.layout.variables.items() if v.coordinate]
        )


class FileStore(Store):
    """Writes into a draft in `folder`, which `publish` renames to `output`. It continues an earlier
    draft if that has the same layout."""

    def __init__(self, layout: Layout, folder: Path, output: Path) -> None:
        super().__init__(layout)
        self._draft, self._journal, self._output = (
            folder / "draft.nc",
            folder / JOURNAL,
            output,
        )
        if not self._reopen():
            self._create()
            if not self._reopen():
                raise RanktwoError(f"{output}: its draft could not be read back; is the disk full?")

    def _reopen(self) -> bool:
        """Read the draft's offsets and its journal. Returns False if they are missing or do not fit
        the layout."""
        try:
            done = np.fromfile(self._journal, np.uint8) == 1
            with h5py.File(self._draft, "r", locking=False) as file:
                self._offsets = {name: file[name].id.get_offset() for name in self.shapes}
                same = all(file[name].shape == shape for name, shape in self.shapes.items())
        except (OSError, KeyError):
            return False
        if same and len(done) == len(self.done):
            self.done = done
        return same and self.done is done

    def _create(self) -> None:
        layout = self.layout
        with writing(self._output):
            for stale in (self._journal, self._draft):
                stale.unlink(missing_ok=True)
        with replacing(self._draft) as draft:
            with netcdf.creating(draft, "result") as file:
                file.attrs.update(layout.attributes)
                file.dimensions.update(layout.sizes)
                extra = [
                    name
                    for name, v in layout.variables.items()
                    if v.coordinate and (name,) != v.dimensions
                ]
                for name, v in layout.variables.items():
                    dtype = "<f8" if v.values is None else v.values.dtype
                    dtype = h5py.string_dtype() if dtype == "O" else dtype
                    stored = file.create_variable(name, v.dimensions, dtype, data=v.values)
                    stored.attrs.update(units=v.units, long_name=v.long_name)
                    along = [
                        other
                        for other in extra
                        if layout.variables[other].dimensions[0] in v.dimensions
                    ]
                    if along and not v.coordinate:
                        stored.attrs["coordinates"] = " ".join(along)
                    if v.values is None:  # writing one entry makes HDF5 allocate them all
                        stored[tuple(size - 1 for size in self.shapes[name])] = 0
            _reserve(draft)
        with replacing(self._journal) as journal:
            journal.write_bytes(bytes(len(self.done)))

    def put(self, name: str, offset: int, values: Array) -> None:
        with writing(self._output), self._draft.open("r+b") as file:
            file.seek(self._offsets[name] + 8 * offset)
            file.write(np.ascontiguousarray(values, "<f8").data)

    def columns(self, name: str, first: int, last: int) -> Array:
        values, width = np.empty((len(self.done), last - first), "<f8"), self.width(name)
        with self._draft.open("rb", buffering=0) as file:
            for sample, row in enumerate(values):
                os.preadv(
                    file.fileno(), [row.data], self._offsets[name] + 8 * (sample * width + first)
                )
        return values

    def write_batch(self, batch: Array, results: dict[str, Array]) -> None:
        super().write_batch(batch, results)
        with writing(self._output):
            flush(self._draft)
            with self._journal.open("r+b") as journal:
                for part in _consecutive(batch):
                    journal.seek(batch[part.start])
                    journal.write(b"\1" * len(batch[part]))

    def publish(self) -> None:
        with writing(self._output):
            publish(self._draft, self._output)

    @staticmethod
    def was_published(folder: Path) -> bool:
        """Whether a run was killed between publishing its result and tidying up."""
        journal = folder / JOURNAL
        return (
            journal.exists()
            and not (folder / "draft.nc").exists()
            and 0 not in journal.read_bytes()
        )


def _reserve(path: Path) -> None:
    """Take the disk space now, so that a full disk shows before the work and not after it."""
    if hasattr(os, "posix_fallocate"):
        with path.open("r+b") as file:
            try:
                os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
            except OSError as error:
                if error.errno not in UNSUPPORTED:
                    raise
