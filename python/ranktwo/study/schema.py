"""The keys of a study."""

import inspect
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    PrivateAttr,
    ValidationError,
    model_validator,
)

from .._base.errors import RanktwoError
from ..seismic.clocks import QUANTITIES
from ..seismic.materials import EARTH_CORE_RADIUS_KM, EARTH_RADIUS_KM, Material
from ..seismic.wavelets import WAVELETS
from .origin import Origin
from .values import (
    Count,
    File,
    Fraction,
    Number,
    Numbers,
    Parameter,
    Positive,
    Section,
    Whole,
    as_list,
    one_of,
)


def _choice(*names: str) -> Any:
    return PlainValidator(one_of(*names))


class GridSize(Section):
    radial_points: Annotated[Count, Field(ge=3)]
    polar_points: Annotated[Count, Field(ge=5)]


class Time(Section):
    duration_s: Positive
    step_s: Positive | None = None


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


class WaveletFile(Section):
    file: File


def _material(value: Any) -> Any:
    if isinstance(value, Mapping | MaterialKeys):
        return MaterialKeys.model_validate(value)
    if callable(value):
        return (
            value
            if isinstance(value, Material)
            else Material(_of_two(value, "radius_km, angle_deg"))
        )
    return _named(value, ("prem", "ak135f"), "{file: ...} or {layers: [...]}")


def _wavelet(value: Any) -> Any:
    if isinstance(value, Mapping | WaveletFile):
        return WaveletFile.model_validate(value)
    if callable(value):
        return _of_two(value, "time since the delay, period")
    return _named(value, tuple(WAVELETS), "{file: ...}")


def _of_two(function: Any, arguments: str) -> Any:
    try:
        with suppress(ValueError):  # some built-in functions have no signature
            inspect.signature(function).bind(None, None)
    except TypeError:
        raise ValueError(f"the function must take two arguments: {arguments}") from None
    return function


def _named(value: Any, names: tuple[str, ...], others: str) -> str:
    try:
        return one_of(*names)(value)
    except ValueError as error:
        raise ValueError(f"{error}, {others}") from None


class Source(Section):
    wavelet: Annotated[Any, PlainValidator(_wavelet)] = "ricker"
    depth_km: Parameter | None = None
    period_s: Parameter | None = None
    delay_s: Parameter | None = None
    angle_deg: Annotated[Number, Field(ge=0, le=180)] = 0.0
    torque_n_m: Number | None = None


class Sampling(Section):
    count: Count | None = None
    seed: Whole = 0
    design: Annotated[str, _choice("random", "latin-hypercube", "sobol")] = "random"
    file: File | None = None


class Receivers(Section):
    distance_deg: Numbers
    depth_km: Numbers = (0.0,)
    interval_s: Positive | None = None
    quantities: Annotated[
        tuple[Annotated[str, _choice(*QUANTITIES)], ...], BeforeValidator(as_list)
    ] = ("velocity",)


class Wavefield(Section):
    times_s: Numbers | None = None
    interval_s: Positive | None = None
    stress: bool = False

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.times_s is None) == (self.interval_s is None):
            raise ValueError("it takes either times_s or interval_s")
        return self


class Statistics(Section):
    percentiles: Numbers = (5.0, 25.0, 50.0, 75.0, 95.0)


class Training(Section):
    period_s: Numbers | None = None
    depth_km: Numbers | None = None
    delay_s: Numbers | None = None


class Rom(Section):
    training: Training | None = None
    snapshot_interval_s: Positive | None = None
    inner_product: Annotated[str, _choice("energy", "euclidean")] = "energy"
    modes: (
        Annotated[tuple[Count, ...], Field(min_length=1, max_length=2), BeforeValidator(as_list)]
        | None
    ) = None
    discarded_energy: Annotated[Positive, Field(lt=1)] | None = None
    tolerance: Fraction | None = None
    form: Annotated[str, _choice("modal", "gemm")] | None = None
    error_bound: bool = False
    check_samples: Whole = 3
    save: File | None = None
    load: File | None = None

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


class Impulse(Section):
    save: File | None = None
    load: File | None = None


class Resources(Section):
    batch_size: Count | None = None
    memory_gb: Positive | None = None
    checkpoint_interval_s: Positive = 10.0


class Study(Section):
    """A Monte Carlo study of shear waves. The keywords are the keys of a study file.

    In Python, `material` may also be a `Material` or a function (radius_km, angle_deg) ->
    (density_kg_m3, vs_m_s); `source.wavelet` a function (time since the delay, period) -> value;
    and a source parameter a distribution of scipy.stats.
    """

    scheme: Annotated[str, _choice("high-order", "fd2")] = "high-order"
    tolerance: Fraction | None = None
    grid: GridSize | None = None
    time: Time
    material: Annotated[Any, PlainValidator(_material)] = "prem"
    source: Source
    samples: Sampling = Sampling()
    receivers: Receivers
    wavefield: Wavefield | None = None
    statistics: Statistics = Statistics()
    method: Annotated[str, _choice("auto", "fom", "rom", "impulse")] = "auto"
    rom: Rom = Rom()
    impulse: Impulse = Impulse()
    resources: Resources = Resources()

    _origin: Origin = PrivateAttr(default_factory=Origin)

    def __init__(self, /, _origin: Origin | None = None, **keys: Any) -> None:
        if not isinstance(_origin, Origin | None):
            raise RanktwoError("Study takes keywords: use Study(**keys), or load_study for a file")
        origin = _origin or Origin()
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise origin.explain(error, _allowed_keys) from None
        self._origin = origin


def _allowed_keys(place: tuple[str | int, ...]) -> list[str]:
    sections: dict[str, type[Section]] = {
        "grid": GridSize,
        "time": Time,
        "material": MaterialKeys,
        "layers": LayerKeys,
        "source": Source,
        "wavelet": WaveletFile,
        "samples": Sampling,
        "receivers": Receivers,
        "wavefield": Wavefield,
        "statistics": Statistics,
        "rom": Rom,
        "training": Training,
        "impulse": Impulse,
        "resources": Resources,
    }
    names = [part for part in place if isinstance(part, str)]
    return list((sections[names[-1]] if names else Study).model_fields)
