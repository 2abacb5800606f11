"""Picture files, which may replace older pictures but nothing else."""

import re
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from .._base.errors import RanktwoError
from .._base.files import replacing, require_writable, writing

_STILL_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_PICTURE_START = re.compile(rb"\x89PNG|GIF8[79]a|\xff\xd8\xff|\s*(<\?xml.*)?<svg", re.DOTALL)
_LOOKED_AT_BYTES = 2**20


def require_picture_path(path: Path, suffixes: Sequence[str] = _STILL_SUFFIXES) -> None:
    if path.suffix.lower() not in suffixes:
        raise RanktwoError(f"{path}: this picture's name must end in {' or '.join(suffixes)}")
    with writing(path):
        require_writable(path, overwrite=True)
        if path.exists() and path.stat().st_size and not _is_picture(path):
            raise RanktwoError(f"{path} exists and is not a picture; choose another name")


def _is_picture(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4096)
        if not start.startswith(b"%PDF"):
            return bool(_PICTURE_START.match(start))
        # Any other PDF may well be a document. Matplotlib signs its own near the end.
        file.seek(max(path.stat().st_size - _LOOKED_AT_BYTES, 0))
        # A document that embeds such a figure repeats the signature, but before its own.
        return file.read().rpartition(b"/Producer")[2].startswith(b" (Matplotlib")


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, dpi=300)
