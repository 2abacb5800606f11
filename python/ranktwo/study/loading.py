"""From a study file to a Study."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._base.errors import RanktwoError
from .._base.files import PathLike
from .._base.yaml_text import load_yaml
from ..ensemble.origin import Origin
from ..formats.shaw.reading import is_shaw_input, shaw_keys
from .schema import Study


def load_study(path: PathLike) -> Study:
    """Read and check a study file, or an input file of the SHAW code."""
    keys, lines = load_yaml(path)
    if is_shaw_input(keys):
        origin, keys = shaw_keys(Path(path), keys, lines)
        return Study(origin, **keys)
    if "_origin" in keys:
        raise RanktwoError(f"{path}: unknown key _origin")
    return Study(Origin(Path(path), lines), **keys)


def as_study(given: Study | Mapping[str, Any] | PathLike) -> Study:
    if isinstance(given, Study):
        return given
    if isinstance(given, Mapping):
        return Study(**{str(key): value for key, value in given.items()})
    if isinstance(given, str | os.PathLike):
        return load_study(given)
    raise RanktwoError(f"a study is a file's path, a Study or a dict, not {type(given).__name__}")
