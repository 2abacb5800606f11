"""Idle threads sleep soon, unless the user has said otherwise."""

import os
import sys

import pytest

from helpers import python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")

RUN = """
import ctypes, numpy as np, ranktwo as rt
from ranktwo._base.spinning import _loaded_libraries
X = np.arange(90_000.0).reshape(300, 300)
before = X @ X
rt.LTISystem([[-1]], [1], [1]).simulate(np.ones(3), dt=1, steps=2)
assert np.array_equal(X @ X, before)
for library in map(ctypes.CDLL, _loaded_libraries("openblas")):
    if hasattr(library, "openblas_thread_timeout"):
        print(library.openblas_thread_timeout())
"""


@pytest.fixture(autouse=True)
def nothing_set(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("OMP_", "GOMP_")) or name.endswith("THREAD_TIMEOUT"):
            monkeypatch.delenv(name)


@pytest.mark.parametrize(("given", "limit"), [({}, "19"), ({"OPENBLAS_THREAD_TIMEOUT": "9"}, "9")])
@pytest.mark.slow
def test_openblas_gets_a_short_limit_or_keeps_the_users(given, limit):
    finished = python(RUN, **given)
    assert finished.returncode == 0, finished.stderr
    if not finished.stdout:
        pytest.skip("NumPy does not use an OpenBLAS that tells its limit")
    assert set(finished.stdout.split()) == {limit}


@pytest.mark.parametrize(
    ("code", "given", "spins"),
    [
        ("rt.LTISystem", {}, "10000"),
        ("rt.run_study", {}, "10000"),
        ("rt.Material", {}, "10000"),
        ("import ranktwo.cli.run, ranktwo.ensemble.execution.worker", {}, "10000"),
        ("rt.info", {"GOMP_SPINCOUNT": "77"}, "77"),
        ("rt.info", {"OMP_WAIT_POLICY": "passive"}, "0"),
    ],
)
@pytest.mark.slow
def test_openmp_gets_a_short_limit_or_keeps_the_users(code, given, spins):
    finished = python(f"import ranktwo as rt; {code}; rt.info", OMP_DISPLAY_ENV="verbose", **given)
    assert finished.returncode == 0, finished.stderr
    if "GOMP_SPINCOUNT" not in finished.stderr:
        pytest.skip("the core does not use GCC's OpenMP")
    assert f"GOMP_SPINCOUNT = '{spins}'" in finished.stderr
