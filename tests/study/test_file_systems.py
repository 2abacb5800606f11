"""Studies on file systems that lack what a local disk has."""

import errno
import os
import shutil
import subprocess
from contextlib import suppress

import h5py
import pytest
import xarray as xr

import ranktwo as rt
from helpers import python, study
from ranktwo._base import netcdf
from ranktwo.ensemble.execution.workspace import claim

KEYS = study(method="fom", resources={"batch_size": 1})
NO_FLOCK = """
#include <cerrno>
#include <cstdlib>
extern "C" int flock(int, int) { errno = std::atoi(std::getenv("LOCK_ERRNO")); return -1; }
"""
WITHOUT_LOCKS = f"""
import fcntl, os, h5py, ranktwo as rt
from ranktwo.cli import main
from ranktwo.ensemble.execution.workspace import Workspace
from pathlib import Path
def refuse(*arguments): raise OSError(int(os.environ["LOCK_ERRNO"]), "no locks")
fcntl.lockf = refuse
os.chdir(os.environ["FOLDER"])

result = rt.run_study({KEYS}, "result.nc")
assert result.velocity.equals(rt.open_result("result.nc").velocity)
assert result.velocity.equals(rt.run_study({KEYS}).velocity)
result.close()
main(["export", "result.nc"])
workspace = Workspace(Path())
workspace.save("stage", {{"values": result.velocity.values}})
assert (workspace.load("stage")[0]["values"] == result.velocity.values).all()
try:
    h5py.File("stage.nc", locking=True)
except OSError:
    print("HDF5 found no locks")
"""


@pytest.mark.parametrize("number", [errno.ENOLCK, 524])
@pytest.mark.slow
def test_results_and_checkpoints_without_locks(tmp_path, number):
    if not shutil.which("c++"):
        pytest.skip("no compiler for the stand-in for flock")
    library = tmp_path / "no_flock.so"
    line = ["c++", "-shared", "-fPIC", "-x", "c++", "-", "-o", library]
    subprocess.run(line, input=NO_FLOCK, text=True, check=True)
    finished = python(
        WITHOUT_LOCKS, LD_PRELOAD=str(library), LOCK_ERRNO=str(number), FOLDER=str(tmp_path)
    )
    assert finished.returncode == 0, finished.stderr
    assert "HDF5 found no locks" in finished.stdout
    assert not (tmp_path / "result.nc.partial").exists()


def test_a_result_can_be_open_in_other_libraries_at_once(tmp_path):
    path = tmp_path / "result.nc"
    with rt.run_study(KEYS, path) as ours, xr.open_dataset(path, engine="h5netcdf") as theirs:
        assert ours.velocity.equals(theirs.velocity)
    with h5py.File(path, locking=False), rt.open_result(path) as ours:
        assert ours.sizes["sample"] == 3


def failing(number):
    def fail(*arguments):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("number", [errno.EINVAL, errno.ENOTSUP, 524])
def test_without_fsync_and_fallocate(tmp_path, monkeypatch, number):
    monkeypatch.setattr(os, "fsync", failing(number))
    monkeypatch.setattr(os, "posix_fallocate", failing(number))
    with rt.run_study(KEYS, tmp_path / "result.nc") as result:
        xr.testing.assert_equal(result, rt.run_study(KEYS))


def test_a_flush_that_really_fails_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.EIO))
    with pytest.raises(rt.RanktwoError, match="cannot be written: Input/output error"):
        rt.run_study(KEYS, tmp_path / "result.nc")


def test_the_systems_trouble_is_not_called_damage():
    with (
        pytest.raises(rt.RanktwoError, match="cannot be read: Stale file handle"),
        netcdf.reading("result.nc"),
    ):
        failing(errno.ESTALE)()


@pytest.mark.parametrize("refused", [False, True])
def test_the_partial_folder_goes_on_nfs(tmp_path, monkeypatch, refused):
    """There, a file that is unlinked while open stays under another name until it is closed."""
    root, hidden = tmp_path / "result.nc.partial", tmp_path / "result.nc.partial" / ".nfs0001"
    unlink, close = os.unlink, os.close

    def nfs_unlink(path, **options):
        return os.rename(path, hidden) if path == root / "lock" else unlink(path, **options)

    def nfs_close(descriptor):
        if hidden.exists() and os.path.samestat(os.fstat(descriptor), hidden.stat()):
            unlink(hidden)
        close(descriptor)

    monkeypatch.setattr(os, "unlink", nfs_unlink)
    monkeypatch.setattr(os, "close", nfs_close)
    with suppress(rt.RanktwoError), claim(tmp_path / "result.nc", "fingerprint", 60):
        assert root.is_dir()
        if refused:
            raise rt.RanktwoError("a refusal before any work")
    assert not list(tmp_path.iterdir())
