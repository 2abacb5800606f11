"""The CMake scripts that obtain Kokkos and BLIS, on stand-ins for a toolkit and an index."""

import hashlib
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

EXTERN = Path(__file__).parents[2] / "extern"
pytestmark = pytest.mark.skipif(not shutil.which("cmake"), reason="cmake is not installed")

METADATA = "Metadata-Version: 2.1\nName: capped\nVersion: 1\nRequires-Python: <3.1\n"
CAPPED_PACKAGE = {
    "PKG-INFO": METADATA,
    "pyproject.toml": '[build-system]\nrequires = []\nbuild-backend = "own"\nbackend-path = ["."]',
    "own.py": f"""
import pathlib
def prepare_metadata_for_build_wheel(folder, config_settings=None):
    pathlib.Path(folder, "capped-1.dist-info").mkdir()
    pathlib.Path(folder, "capped-1.dist-info", "METADATA").write_text({METADATA!r})
    return "capped-1.dist-info"
""",
    "src/kernel.c": "",
}


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def configure(folder, script, **environment):
    head = "cmake_minimum_required(VERSION 3.21)\nproject(trial LANGUAGES NONE)\n"
    write_files(folder, {"CMakeLists.txt": head + script})
    return subprocess.run(
        ["cmake", "-S", folder, "-B", folder / "build", f"-DPython_EXECUTABLE={sys.executable}"],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize(("version", "refused"), [(11, False), (12, True), (13, True)])
def test_a_cuda_too_new_for_the_default_kokkos_is_refused_first(tmp_path, version, refused):
    shutil.copy(EXTERN / "kokkos.cmake", tmp_path)
    toolkit = f"set(CUDAToolkit_VERSION {version}.0)\nset(CUDAToolkit_VERSION_MAJOR {version})\n"
    write_files(tmp_path, {"cuda.cmake": toolkit})
    script = """
function(ranktwo_obtain)
  message(FATAL_ERROR "downloading")
endfunction()
set(CMAKE_DISABLE_FIND_PACKAGE_Kokkos ON)
set(RANKTWO_CUDA ON)
include(kokkos.cmake)
"""
    errors = configure(tmp_path, script).stderr
    assert ("RANKTWO_KOKKOS_SOURCE_DIR" in errors) == refused
    assert ("downloading" in errors) != refused


@pytest.mark.slow
def test_an_archive_is_obtained_whichever_pythons_its_package_supports(tmp_path):
    write_files(tmp_path / "capped-1", CAPPED_PACKAGE)
    archive = tmp_path / "capped-1.tar.gz"
    with tarfile.open(archive, "w:gz") as file:
        file.add(tmp_path / "capped-1", "capped-1")
    digest = hashlib.sha256(archive.read_bytes()).hexdigest()
    finished = configure(
        tmp_path,
        f'include("{EXTERN}/sources.cmake")\nranktwo_obtain(source capped 1 {digest} src)\n',
        PIP_NO_INDEX="1",
        PIP_FIND_LINKS=str(tmp_path),
        RANKTWO_DOWNLOAD_DIR=str(tmp_path / "downloads"),
    )
    assert finished.returncode == 0, finished.stderr
    assert (tmp_path / "build/extern/capped-1/src/kernel.c").exists()
