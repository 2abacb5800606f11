"""Write a commented study file to start from."""

import argparse
from pathlib import Path

from .._base.files import replacing, require_writable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, nargs="?", default=Path("study.yaml"), help="default: study.yaml"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing file")


def execute(options: argparse.Namespace) -> None:
    require_writable(options.file, options.overwrite)
    with replacing(options.file) as draft:
        draft.write_bytes(Path(__file__).with_name("template.yaml").read_bytes())
    print(f"wrote {options.file}; run it with: ranktwo run {options.file} --output result.nc")
