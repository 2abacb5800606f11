import os
from pathlib import Path

import pytest
from hypothesis import settings

import ranktwo as rt

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of outside data to check against."""
    folder = os.environ.get("RANKTWO_REFERENCE_DATA")
    if not folder:
        pytest.skip("RANKTWO_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture(params=["avx512", "avx2", "generic", "portable"])
def kernels(request):
    """Runs a test once on each set of kernels."""
    before = rt.info()
    if request.param not in before["available_kernels"]:
        pytest.skip(f"this processor cannot run the {request.param} kernels")
    rt.configure(kernels=request.param)
    yield request.param
    rt.configure(kernels=before["kernels"])
