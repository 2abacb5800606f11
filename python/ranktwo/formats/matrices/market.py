"""Sets of Matrix Market files, one file a matrix: which files belong together."""

import os
import re
from pathlib import Path

from ..._base.errors import RanktwoError
from .market_text import read_market_file
from .variables import NAMES, Variables

# A.mtx, rail.A, rail.A.mtx, rail_A.mtx or rail-A.mtx, each perhaps with .gz.
_MEMBER = re.compile(
    rf"(?:(?P<stem>.*)[._-])?(?P<name>[{''.join(NAMES)}])(?:\.mtx|\.mm)?(?:\.gz)?", re.IGNORECASE
)


def is_market(path: Path) -> bool:
    """Whether `path` is a folder, a file named as a member of a set, or the stem of one."""
    if os.path.isdir(path):
        return True
    if os.path.lexists(path):
        return _stem_and_name(path) is not None
    return os.path.isdir(path.parent) and path.name in _sets(path.parent)


def read_market(path: Path) -> Variables:
    variables: Variables = {}
    files: dict[str, Path] = {}
    for name, file in _members(path):
        if name in files:
            raise RanktwoError(f"{path}: both {files[name].name} and {file.name} give {name}")
        files[name], variables[name] = file, read_market_file(file)
    return variables


def _members(path: Path) -> list[tuple[str, Path]]:
    if not path.is_dir():
        member = _stem_and_name(path)
        return _sets(path.parent)[member[0] if member else path.name]
    sets = _sets(path)
    if "" in sets or len(sets) == 1:
        return sets[min(sets)]
    if not sets:
        raise RanktwoError(
            f"{path}: the folder has no Matrix Market files named like A.mtx, rail.A or rail_A.mtx"
        )
    raise RanktwoError(
        f"{path}: the folder holds several systems ({', '.join(sets)}); name one, as in "
        f"{path / min(sets)}"
    )


def _sets(folder: Path) -> dict[str, list[tuple[str, Path]]]:
    """For each stem in `folder`, the names of its matrices and their files."""
    try:
        files = sorted(folder.iterdir())
    except OSError as error:
        raise RanktwoError(f"{folder}: cannot be listed ({error.strerror})") from error
    sets: dict[str, list[tuple[str, Path]]] = {}
    for file in files:
        if member := _stem_and_name(file):
            sets.setdefault(member[0], []).append((member[1], file))
    return sets


def _stem_and_name(file: Path) -> tuple[str, str] | None:
    # Scripts such as rail.m, and the ._A.mtx that macOS adds to archives, are not matrices.
    if file.suffix in (".m", ".c") or file.name.startswith(".") or not os.path.isfile(file):
        return None
    member = _MEMBER.fullmatch(file.name)
    return (member["stem"] or "", member["name"].upper()) if member else None
