"""From the keys of a study to the material and the wavelet that they name."""

from ...formats.planets import ak135f, read_planet
from ...formats.wavelets import read_wavelet
from ...seismic.materials import Layer, LayeredMaterial, Material, prem
from ...seismic.wavelets import WAVELETS, Wavelet
from .keys import ShellKeys, WaveletFile
from .material_keys import MaterialKeys


def material_of(study: ShellKeys) -> Material:
    given = study.material
    if isinstance(given, str):
        return prem() if given == "prem" else ak135f()
    if not isinstance(given, MaterialKeys):
        return given
    if given.file:
        return read_planet(study._origin.path(given.file), radius_km=given.radius_km)
    layers = [Layer(keys.top_km, keys.density_kg_m3, keys.vs_m_s) for keys in given.layers or []]
    return LayeredMaterial(layers, **given.radii_km())


def wavelet_of(study: ShellKeys) -> Wavelet:
    given = study.source.wavelet
    if isinstance(given, WaveletFile):
        return Wavelet(read_wavelet(study._origin.path(given.file)))
    return WAVELETS[given] if isinstance(given, str) else Wavelet(given)
