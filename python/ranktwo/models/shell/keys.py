"""The keys of a study of the shell."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from ...ensemble.keys import Saved, StudyKeys
from ...ensemble.values import (
    Count,
    Fraction,
    Numbers,
    Positive,
    Section,
    Whole,
    as_list,
    choice,
)
from .material_keys import material_value
from .source_keys import Receivers, Source


class GridSize(Section):
    radial_points: Annotated[Count, Field(ge=3)]
    polar_points: Annotated[Count, Field(ge=5)]


class Wavefield(Section):
    times_s: Numbers | None = None
    interval_s: Positive | None = None
    stress: bool = False

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.times_s is None) == (self.interval_s is None):
            raise ValueError("it takes either times_s or interval_s")
        return self


class Training(Section):
    period_s: Numbers | None = None
    depth_km: Numbers | None = None
    delay_s: Numbers | None = None


class Rom(Saved):
    training: Training | None = None
    snapshot_interval_s: Positive | None = None
    inner_product: Annotated[str, choice("energy", "euclidean")] = "energy"
    modes: (
        Annotated[tuple[Count, ...], Field(min_length=1, max_length=2), BeforeValidator(as_list)]
        | None
    ) = None
    discarded_energy: Annotated[Positive, Field(lt=1)] | None = None
    tolerance: Fraction | None = None
    form: Annotated[str, choice("modal", "gemm")] | None = None
    error_bound: bool = False
    check_samples: Whole = 3

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = self.model_fields_set
        if len(sizes := sorted(given & {"modes", "discarded_energy", "tolerance"})) > 1:
            raise ValueError(f"{' and '.join(sizes)} each decide the size; give one of them")
        if self.load and (unused := given & {"training", "snapshot_interval_s", "tolerance"}):
            raise ValueError(
                f"a loaded model is trained already; leave out {', '.join(sorted(unused))}"
            )
        return self


class ShellKeys(StudyKeys):
    scheme: Annotated[str, choice("high-order", "fd2", "separated")] = "high-order"
    grid: GridSize | None = None
    material: Annotated[Any, PlainValidator(material_value)] = "prem"
    source: Source
    receivers: Receivers
    wavefield: Wavefield | None = None
    rom: Rom = Rom()
    impulse: Saved = Saved()
