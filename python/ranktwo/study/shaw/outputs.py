"""The files that a SHAW input asks for. A result carries this list for the export."""

import json
from dataclasses import asdict, dataclass
from pathlib import PurePosixPath
from typing import Any

from ..._base.errors import RanktwoError
from .keys import Keys

ATTRIBUTE = "shaw_outputs"
DEFAULT_NAMES = {"seismogram": "seismogram", "velocity": "snaps_vp", "stress": "snaps_sp"}

_DEFAULT_RECEIVERS_DEG = [5, 30, 60, 90, 120, 150, 175]
_MOST_SNAPSHOTS = 10**6


@dataclass(frozen=True)
class Series:
    """The files `name`_0, `name`_1, ..., with a column for every `every` steps."""

    name: str
    every: int
    binary: bool


@dataclass(frozen=True)
class Outputs:
    series: dict[str, Series]  # by the keys of DEFAULT_NAMES
    samples_per_file: int = 1

    def attributes(self) -> dict[str, str]:
        return {ATTRIBUTE: json.dumps(asdict(self))}

    @staticmethod
    def from_attribute(text: Any) -> "Outputs":
        try:
            stored = json.loads(text)
            series = {kind: Series(**entry) for kind, entry in stored["series"].items()}
            size = stored["samples_per_file"]
            counts = [size, *(entry.every for entry in series.values())]
            sound = (
                all(type(count) is int and 0 < count <= 10**12 for count in counts)
                and all(_stays_inside(entry.name) for entry in series.values())
                and set(series) <= set(DEFAULT_NAMES)
            )
        except (ValueError, TypeError, KeyError, AttributeError):
            sound = False
        if not sound:
            raise RanktwoError(
                f"the result's attribute {ATTRIBUTE} is damaged; run its input again"
            )
        return Outputs(series, size)


def _stays_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return name.isprintable() and not path.is_absolute() and ".." not in path.parts


def read_io(root: Keys, steps: int) -> tuple[dict[str, Series], list[float]]:
    """The series asked for, and the receivers' angles."""
    series: dict[str, Series] = {}
    receivers = list(map(float, _DEFAULT_RECEIVERS_DEG))
    if "io" not in root:
        return series, receivers

    def add(kind: str, keys: Keys, binary: bool) -> None:
        name, every = keys.text("fileName", DEFAULT_NAMES[kind]), keys.count("freq")
        if not _stays_inside(name):
            keys.refuse("fileName", "it must be a path inside the folder that is exported to")
        if PurePosixPath(name) in [PurePosixPath(other.name) for other in series.values()]:
            keys.refuse("fileName", "another output has that name")
        if steps % every:
            keys.refuse("freq", f"it must divide the {steps} steps of finalTime / dt, rounded down")
        if kind != "seismogram" and steps // every > _MOST_SNAPSHOTS:
            keys.refuse("freq", f"that is more than the limit of {_MOST_SNAPSHOTS:,} snapshots")
        series[kind] = Series(name, every, binary)

    io = root.section("io", "seismogram", "snapshotMatrix")
    if "seismogram" in io:
        keys = io.section("seismogram", "binary", "fileName", "freq", "receivers")
        add("seismogram", keys, keys.flag("binary", True))
        receivers = keys.numbers("receivers", 0, 180, receivers)
    if "snapshotMatrix" in io:
        keys = io.section("snapshotMatrix", "binary", "velocity", "stress")
        for kind in ("velocity", "stress"):
            add(kind, keys.section(kind, "fileName", "freq"), keys.flag("binary", True))
    return series, receivers
