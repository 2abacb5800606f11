"""Errors for a stored file that can be read, but lacks a part."""

from collections.abc import Container, Mapping
from typing import Any

from .errors import RanktwoError
from .files import PathLike


def require_parts(path: PathLike, present: Container[str], *names: str) -> None:
    if missing := [name for name in names if name not in present]:
        raise RanktwoError(f"{path} is truncated or damaged: it lacks {', '.join(missing)}")


class StoredParts(dict[str, Any]):
    """A file's arrays by name. Asking for a missing one reports the file as damaged."""

    def __init__(self, path: PathLike, parts: Mapping[str, Any]) -> None:
        super().__init__(parts)
        self._path = path

    def __missing__(self, name: str) -> None:
        require_parts(self._path, self, name)
