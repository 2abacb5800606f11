"""Runs each page's python and sh blocks in a folder that holds only the examples."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run(folder, *line):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    finished = subprocess.run(
        line, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
@pytest.mark.slow
def test_code_samples(page, tmp_path):
    if any(re.search("obspy|mseed|sac", code) for _, code in blocks(page)):
        pytest.importorskip("obspy")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for language, program in (("sh", ["sh", "-e"]), ("python", [sys.executable])):
        (tmp_path / "sample").write_text(
            "\n".join(code for kind, code in blocks(page) if kind == language)
        )
        run(tmp_path, *program, "sample")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
            ]


@pytest.mark.parametrize("name", ["heat_sink", "vibrating_beam"])
@pytest.mark.slow
def test_examples_have_accurate_roms(name, tmp_path):
    printed = run(tmp_path, sys.executable, ROOT / "examples" / f"{name}.py")
    assert float(printed.split("error of the ROM:")[1]) < 1e-3


@pytest.mark.slow
def test_the_bracket_goes_from_an_export_to_statistics(tmp_path):
    pytest.importorskip("skfem")
    printed = run(tmp_path, sys.executable, ROOT / "examples" / "bracket.py", "1")
    assert float(printed.split("error of the outputs:")[1]) < 1e-3
    assert (tmp_path / "bracket" / "peaks.png").stat().st_size > 0


@pytest.mark.slow
def test_the_love_wave_owes_its_shape_to_the_mantle_and_its_peak_to_the_source(tmp_path):
    printed = run(tmp_path, sys.executable, ROOT / "examples" / "love_waves.py", "32")
    shares = {
        name: list(map(int, rest)) for name, *rest in re.findall(r"(\w+) +(\d+)% +(\d+)%", printed)
    }
    assert shares["perturbations_0_vs_percent"][0] > 20
    assert shares["perturbations_0_vs_percent"][1] < 5
    assert shares["fault_strike_deg"][1] > 80
