"""The keys that every study has. Each model adds its own."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PrivateAttr

from .origin import Origin
from .values import Count, Distribution, File, Fraction, Numbers, Positive, Section, Whole, choice


class Time(Section):
    duration_s: Positive
    step_s: Positive | None = None


class Sampling(Section):
    count: Count | None = None
    seed: Whole = 0
    design: Annotated[str, choice("random", "latin-hypercube", "sobol")] = "random"
    file: File | None = None


class Statistics(Section):
    percentiles: Numbers = (5.0, 25.0, 50.0, 75.0, 95.0)
    levels: Numbers | None = None
    sobol: bool | None = None


class Saved(Section):
    """What a method can keep for later studies."""

    save: File | None = None
    load: File | None = None


class Resources(Section):
    batch_size: Count | None = None
    memory_gb: Positive | None = None
    checkpoint_interval_s: Positive = 10.0


class StudyKeys(Section):
    tolerance: Fraction | None = None
    time: Time
    samples: Sampling = Sampling()
    statistics: Statistics = Statistics()
    method: Annotated[str, choice("auto", "fom", "rom", "impulse")] = "auto"
    rom: Saved = Saved()
    resources: Resources = Resources()

    _origin: Origin = PrivateAttr(default_factory=Origin)

    def file_of(self, section: str, key: str) -> Path | None:
        """The path that a key such as rom.save names, if the study has that key."""
        name = getattr(getattr(self, section, None), key, None)
        return self._origin.path(name) if name else None


def plain(value: Any) -> Any:
    """A study, or a part of it, as JSON data. What only Python can hold is named, not stored."""
    if isinstance(value, Section):
        entries = {name: plain(entry) for name, entry in value if entry is not None}
        return {name: entry for name, entry in entries.items() if entry != {}}
    if isinstance(value, Distribution) and value.given is None:
        return {value.name: list(value.arguments)}
    if isinstance(value, Distribution):  # SciPy's arguments are not those of a study file
        positional, named = getattr(value.given, "args", ()), getattr(value.given, "kwds", {})
        arguments = [*map(str, positional), *(f"{name}={entry}" for name, entry in named.items())]
        return f"scipy.stats.{value.name}({', '.join(arguments)})"
    if isinstance(value, dict):
        return {str(name): plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str | int | float | None):
        return value
    if hasattr(value, "shape"):
        return f"an array of shape {value.shape}"
    return "a Python function" if callable(value) else repr(value)
