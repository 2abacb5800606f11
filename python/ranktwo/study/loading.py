"""From a study file to a Study, and from a Study's keys to what they name."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._base.errors import RanktwoError
from .._base.files import PathLike
from .._base.yaml_text import load_yaml
from ..seismic.materials import Layer, LayeredMaterial, Material, prem
from ..seismic.planets import ak135f, read_planet
from ..seismic.wavelet_files import read_wavelet
from ..seismic.wavelets import WAVELETS, Wavelet
from .origin import Origin
from .schema import MaterialKeys, Study, WaveletFile
from .shaw.reading import is_shaw_input, shaw_study
from .values import Distribution, Section


def load_study(path: PathLike) -> Study:
    """Read and check a study file, or an input file of the SHAW code."""
    keys, lines = load_yaml(path)
    if is_shaw_input(keys):
        return shaw_study(Path(path), keys, lines)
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


def material_of(study: Study) -> Material:
    given = study.material
    if isinstance(given, str):
        return prem() if given == "prem" else ak135f()
    if not isinstance(given, MaterialKeys):
        return given
    if given.file:
        return read_planet(study._origin.path(given.file), radius_km=given.radius_km)
    layers = [Layer(keys.top_km, keys.density_kg_m3, keys.vs_m_s) for keys in given.layers or []]
    return LayeredMaterial(layers, **given.radii_km())


def wavelet_of(study: Study) -> Wavelet:
    given = study.source.wavelet
    if isinstance(given, WaveletFile):
        return Wavelet(read_wavelet(study._origin.path(given.file)))
    return WAVELETS[given] if isinstance(given, str) else Wavelet(given)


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
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, Path):
        return str(value)
    return "a Python function" if callable(value) else value
