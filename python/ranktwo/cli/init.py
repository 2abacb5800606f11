"""Write a commented study file to start from."""

import argparse
import json
import os
from pathlib import Path
from string import Template

from .._base.files import replacing, require_writable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, nargs="?", default=Path("study.yaml"), help="default: study.yaml"
    )
    parser.add_argument(
        "--system",
        type=Path,
        metavar="MATRICES",
        help="a file of your own matrices to study (default: shear waves in the Earth)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing file")


def execute(options: argparse.Namespace) -> None:
    require_writable(options.file, options.overwrite)
    text = _for_system(options.system, options.file) if options.system else _template("template")
    with replacing(options.file) as draft:
        draft.write_text(text, "utf-8")
    print(f"wrote {options.file}; run it with: ranktwo run {options.file} --output result.nc")


def _template(name: str) -> str:
    return Path(__file__).with_name(f"{name}.yaml").read_text("utf-8")


def _for_system(matrices: Path, study: Path) -> str:
    from ..formats.matrices.files import possible_terms, read_matrices, read_terms

    terms = possible_terms(matrices)
    found = read_terms(matrices, terms)[1] if terms else read_matrices(matrices)
    keys = json.dumps(os.path.relpath(matrices, study.parent), ensure_ascii=False)
    # Where the file has no loads or sensors, the first unknown stands in for them.
    keys += "".join(f", {name}: [0]" for name in "BC" if name not in found)
    note = ""
    if terms:
        values = {name: -1 if name == "K" else 1 for name in terms}  # E x' + K x = B u
        keys += f", terms: {json.dumps(values, ensure_ascii=False)}"
        note = "# A is the sum of each term times its value, in E x' = A x + B u. Check them.\n"
    count = found["B"].shape[1] if "B" in found else 1
    inputs = ["  - {signal: step, amplitude: {uniform: [0.5, 2]}}"] * count
    template = Template(_template("template-system"))
    return template.substitute(note=note, file=keys, inputs="\n".join(inputs))
