"""One Matrix Market file. Unlike SciPy's reader, this takes Fortran exponents and any encoding."""

import gzip
import io
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import Array, Matrix
from ..._base.errors import RanktwoError
from ..._base.text import MIB, decode, parse_number, quoted, read_bytes
from .variables import COMPLEX, reading, require_dimensions

MAX_MARKET_BYTES = 1024 * MIB

_BANNER = re.compile(
    r"\s*%+ ?MatrixMarket\s+matrix\s+(coordinate|array)\s+"
    r"(real|double|(?:unsigned-)?integer|pattern|complex)\s+(general|symmetric|skew-symmetric|hermitian)\b",
    re.IGNORECASE,
)
_CONTENT_LINE = re.compile(r"^[ \t]*([^%#\s][^%#\n]*)", re.MULTILINE)
_MIRROR_SIGN = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def read_market_file(path: Path) -> Any:
    text = _text(path)
    if (banner := _BANNER.match(text)) is None:
        raise RanktwoError(
            f"{path}, line 1: a Matrix Market file starts with a line such as "
            "'%%MatrixMarket matrix coordinate real general'"
        )
    layout, field, symmetry = (word.lower() for word in banner.groups())
    if field == "complex":
        return COMPLEX
    is_sparse, sign = layout == "coordinate", _MIRROR_SIGN[symmetry]
    sizes, body_start = _sizes(path, text, banner.end(), is_sparse)
    shape = sizes[0], sizes[1]
    require_dimensions(path, "the matrix", shape)
    if sign and shape[0] != shape[1]:
        raise RanktwoError(f"{path}: a {symmetry} matrix must be square, not {shape}")
    if is_sparse:
        count, width = sizes[2], 2 if field == "pattern" else 3
    else:
        count, width = shape[0] * (shape[0] + sign) // 2 if sign else shape[0] * shape[1], 1
    entries = _entries(path, text, body_start, width)
    if len(entries) != count:
        raise RanktwoError(
            f"{path}: the header announces {count} entries, but {len(entries)} follow; "
            "the file may be cut short"
        )
    return _sparse(path, entries, shape, sign) if is_sparse else _dense(entries[:, 0], shape, sign)


def _text(path: Path) -> str:
    data = read_bytes(path, MAX_MARKET_BYTES)
    if data.startswith(b"\x1f\x8b"):
        with reading(path, "a gzip file", OSError, EOFError, zlib.error):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_MARKET_BYTES + 1)
        if len(data) > MAX_MARKET_BYTES:
            raise RanktwoError(f"{path}: unpacks to more than {MAX_MARKET_BYTES // MIB} MiB")
    return decode(data, path)[0]


def _line_of(text: str, found: re.Match[str]) -> int:
    return text.count("\n", 0, found.start()) + 1


def _sizes(path: Path, text: str, start: int, is_sparse: bool) -> tuple[list[int], int]:
    meaning = "rows, columns and entries" if is_sparse else "rows and columns"
    if (found := _CONTENT_LINE.search(text, start)) is None:
        raise RanktwoError(f"{path}: the file ends before the numbers of {meaning}")
    words = found[1].split()
    if len(words) != 2 + is_sparse or not all(re.fullmatch("[0-9]{1,18}", w) for w in words):
        raise RanktwoError(
            f"{path}, line {_line_of(text, found)}: {quoted(found[1])} must give the numbers of "
            + meaning
        )
    return [int(word) for word in words], found.end()


def _entries(path: Path, text: str, start: int, width: int) -> Array:
    if _CONTENT_LINE.search(text, start) is None:
        return np.empty((0, width))
    try:
        body = io.BytesIO(text[start:].encode("ascii", "replace").replace(b"D", b"E"))
        entries = np.loadtxt(body, comments="%", ndmin=2)
        if entries.shape[1] == width:
            return entries
    except ValueError:
        pass  # the slow reading below takes more spellings, and names the line if it fails too
    values: list[float | None] = []
    for found in _CONTENT_LINE.finditer(text, start):
        numbers = [parse_number(word) for word in found[1].split()]
        if len(numbers) != width or None in numbers:
            meaning = ("one value", "row and column", "row, column and value")[width - 1]
            raise RanktwoError(
                f"{path}, line {_line_of(text, found)}: {quoted(found[1])} must give {meaning}"
            )
        values += numbers
    return np.array(values, dtype=float).reshape(-1, width)


def _sparse(path: Path, entries: Array, shape: tuple[int, int], sign: int) -> Matrix:
    positions = entries[:, :2]
    good = ((positions >= 1) & (positions <= shape) & (positions == np.floor(positions))).all(1)
    if not good.all():
        row, column = positions[good.argmin()]
        raise RanktwoError(
            f"{path}: entry {good.argmin() + 1} is at row {row:g}, column {column:g}; rows run "
            f"from 1 to {shape[0]} and columns from 1 to {shape[1]}"
        )
    rows, columns = positions.T.astype(np.int64) - 1
    values = entries[:, 2] if entries.shape[1] == 3 else np.ones(len(entries))
    if sign:
        if (rows > columns).any() and (rows < columns).any():
            raise RanktwoError(
                f"{path}: a symmetric file must hold one triangle only, but has entries on both "
                "sides of the diagonal; if it lists them all, declare it 'general'"
            )
        off = rows != columns
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, sign * values[off])
    return sp.coo_array((values, (rows, columns)), shape=shape)


def _dense(values: Array, shape: tuple[int, int], sign: int) -> Array:
    if not sign:
        return values.reshape(shape, order="F")
    matrix = np.zeros(shape)
    columns, rows = np.triu_indices(shape[0], k=0 if sign > 0 else 1)
    matrix[columns, rows] = sign * values
    matrix[rows, columns] = values
    return matrix
