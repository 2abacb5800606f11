"""Files that appear whole or not at all."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from .errors import RanktwoError

PathLike: TypeAlias = str | os.PathLike[str]

_ENOTSUPP = 524  # internal to Linux, but some network file systems let it out
# How file systems say that they lack an operation, such as a lock or a flush.
UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, _ENOTSUPP)


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turns the system's refusal to write into our error."""
    try:
        yield
    except OSError as error:
        raise RanktwoError(f"{path}: cannot be written: {error.strerror or error}") from error


def followed(path: PathLike) -> Path:
    """The path that a symbolic link points to, so that writing keeps the link; else `path`."""
    return Path(os.path.realpath(path) if os.path.islink(path) else path)


def _draft_name(target: Path, token: str) -> str:
    return f".{target.stem[:100]}-{token}.draft{target.suffix}"


def remove_drafts(path: PathLike) -> None:
    """Deletes the temporary files that a killed process left behind while it wrote `path`."""
    target = followed(path)
    for file in target.parent.iterdir():
        if file.name == _draft_name(target, file.name.removesuffix(f".draft{target.suffix}")[-8:]):
            file.unlink()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a path to write to, which then takes the place of `path` in one step."""
    target = followed(path)
    if target.is_dir():
        require_writable(target, True)
    draft = target.with_name(_draft_name(target, secrets.token_hex(4)))
    try:
        with writing(target):
            yield draft
            publish(draft, target)
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def publish(draft: Path, target: Path) -> None:
    """Renames `draft` to `target`, with flushes so that a power cut leaves one whole file."""
    flush(draft)
    os.replace(draft, target)
    flush(target.parent)


def flush(path: Path) -> None:
    """Puts a file or a folder's entries on disk, where the file system offers that."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        may_not_list = error.errno == errno.EACCES and path.is_dir()
        if error.errno not in UNSUPPORTED and not may_not_list:
            raise


def require_writable(path: PathLike, overwrite: bool) -> None:
    """Raises unless a file can be written at `path`, and may replace one that is there."""
    target = followed(path)
    if target.exists() and not target.is_file():
        raise RanktwoError(f"{path} is a folder or a device; give the name of a file")
    if target.exists() and not overwrite:
        raise RanktwoError(
            f"{path} already exists; choose another name, or replace it with --overwrite "
            "(overwrite=True in Python)"
        )
    if not target.parent.is_dir():
        raise RanktwoError(f"{path}: the folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK):
        raise RanktwoError(f"{path}: the folder {target.parent} is not writable")
