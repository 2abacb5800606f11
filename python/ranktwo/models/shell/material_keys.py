"""The keys of a study's material."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ...ensemble.values import File, Number, Numbers, Positive, Section, function_of_two, name_or
from ...seismic.materials import EARTH_CORE_RADIUS_KM, EARTH_RADIUS_KM, Material


class LayerKeys(Section):
    top_km: Number
    density_kg_m3: Numbers
    vs_m_s: Numbers


class MaterialKeys(Section):
    file: File | None = None
    layers: Annotated[list[LayerKeys], Field(min_length=1)] | None = None
    radius_km: Positive | None = None
    inner_radius_km: Positive | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.file is None) == (self.layers is None):
            raise ValueError("it takes either file or layers")
        if self.file and self.inner_radius_km:
            raise ValueError(
                "inner_radius_km goes with layers; a file's shell is found from the file"
            )
        return self

    def radii_km(self) -> dict[str, float]:
        return {
            "inner_radius_km": self.inner_radius_km or EARTH_CORE_RADIUS_KM,
            "outer_radius_km": self.radius_km or EARTH_RADIUS_KM,
        }


def material_value(value: Any) -> Any:
    if isinstance(value, Mapping | MaterialKeys):
        return MaterialKeys.model_validate(value)
    if callable(value):
        return (
            value
            if isinstance(value, Material)
            else Material(function_of_two(value, "radius_km, angle_deg"))
        )
    return name_or(value, ("prem", "ak135f"), "{file: ...} or {layers: [...]}")
