import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of outside data to check against."""
    folder = os.environ.get("RANKTWO_REFERENCE_DATA")
    if not folder:
        pytest.skip("RANKTWO_REFERENCE_DATA is not set")
    return Path(folder)
