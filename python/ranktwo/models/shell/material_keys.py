"""The keys of a study's material."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from ...ensemble.values import (
    File,
    Number,
    Numbers,
    Positive,
    Section,
    Uncertain,
    as_list,
    function_of_two,
    name_or,
)
from ...seismic.materials import EARTH_CORE_RADIUS_KM, EARTH_RADIUS_KM, Material

PERCENT_KEYS = ("vs_percent", "density_percent", "q_percent")

_Depth = Annotated[Number, Field(ge=0)]
_Angle = Annotated[Number, Field(ge=0, le=180)]


class LayerKeys(Section):
    top_km: Number
    density_kg_m3: Numbers
    vs_m_s: Numbers
    vsh_m_s: Numbers | None = None
    q: Numbers | None = None


class PerturbationKeys(Section):
    """Either a range of depths with changes in percent, or a discontinuity with its new depth."""

    top_km: _Depth | None = None
    bottom_km: _Depth | None = None
    vs_percent: Uncertain | None = None
    density_percent: Uncertain | None = None
    q_percent: Uncertain | None = None
    discontinuity_km: _Depth | None = None
    depth_km: Uncertain | None = None
    from_deg: _Angle | None = None
    to_deg: _Angle | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        of_a_range = sorted(self.model_fields_set & {"top_km", "bottom_km", *PERCENT_KEYS})
        if self.discontinuity_km is not None and of_a_range:
            raise ValueError(
                f"discontinuity_km goes with depth_km; give {of_a_range[0]} an entry of its own"
            )
        if self.discontinuity_km is None and self.depth_km is not None:
            raise ValueError(
                "depth_km is the new depth of a discontinuity, so it needs discontinuity_km; a "
                "range of depths has top_km and bottom_km"
            )
        if self.bottom_km is not None and self.bottom_km <= (self.top_km or 0):
            raise ValueError("bottom_km must be deeper than top_km")
        if self.angles_deg[0] >= self.angles_deg[1]:
            raise ValueError("to_deg must be larger than from_deg")
        return self

    @property
    def angles_deg(self) -> tuple[float, float]:
        return self.from_deg or 0.0, 180.0 if self.to_deg is None else self.to_deg


def _model(value: Any, others: str = "or in its place the key file or layers") -> Any:
    if isinstance(value, Material):
        return value
    if callable(value):
        return Material(function_of_two(value, "radius_km, angle_deg"))
    return name_or(value, ("prem", "ak135f"), others)


class MaterialKeys(Section):
    model: Annotated[Any, PlainValidator(_model)] = None
    file: File | None = None
    files: Annotated[list[File], Field(min_length=1), BeforeValidator(as_list)] | None = None
    layers: Annotated[list[LayerKeys], Field(min_length=1)] | None = None
    radius_km: Positive | None = None
    inner_radius_km: Positive | None = None
    attenuation: bool | None = None
    anisotropy: bool | None = None
    reference_period_s: Annotated[Number, Field(ge=1e-6, le=1e6)] | None = None
    perturbations: Annotated[list[PerturbationKeys], BeforeValidator(as_list)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _list_under_file(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or "files" in (str(key).lower() for key in given):
            return given
        return {
            "files"
            if str(key).lower() == "file" and isinstance(value, list | tuple)
            else key: value
            for key, value in given.items()
        }

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = [key for key in ("model", "file", "files", "layers") if getattr(self, key)]
        if len(kinds) > 1:
            raise ValueError(f"{' and '.join(kinds)} each give the model; keep one of them")
        if self.inner_radius_km and not self.layers:
            raise ValueError(
                "inner_radius_km goes with layers; any other model brings its own shell"
            )
        if self.radius_km and kinds in ([], ["model"]):
            raise ValueError("radius_km goes with a file or layers; a model brings its own shell")
        return self

    def radii_km(self) -> dict[str, float]:
        return {
            "inner_radius_km": self.inner_radius_km or EARTH_CORE_RADIUS_KM,
            "outer_radius_km": self.radius_km or EARTH_RADIUS_KM,
        }


def material_value(value: Any) -> Any:
    if isinstance(value, Mapping | MaterialKeys):
        return MaterialKeys.model_validate(value)
    return _model(value, "{file: ...} or {layers: [...]}")


def material_section(material: Any) -> MaterialKeys:
    """A study's `material` as a section, also where it is only a name or a `Material`."""
    return material if isinstance(material, MaterialKeys) else MaterialKeys(model=material)
