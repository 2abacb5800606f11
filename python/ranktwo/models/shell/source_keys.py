"""The keys of a study's source and receivers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    model_validator,
)

from ...ensemble.values import (
    File,
    Number,
    Numbers,
    Positive,
    Section,
    Uncertain,
    as_list,
    choice,
    function_of_two,
    name_or,
)
from ...formats.events import Event, event_of
from ...seismic.clocks import QUANTITIES
from ...seismic.moment_tensors import COMPONENTS
from ...seismic.wavelets import WAVELETS

EARTHQUAKE_KEYS = ("moment_tensor_n_m", "fault", "event")

_FILE = TypeAdapter[Path](File)


class WaveletFile(Section):
    file: File


def _wavelet(value: Any) -> Any:
    if isinstance(value, Mapping | WaveletFile):
        return WaveletFile.model_validate(value)
    if callable(value):
        return function_of_two(value, "time since the delay, period")
    return name_or(value, tuple(WAVELETS), "{file: ...}")


class MomentTensor(Section):
    rr: Uncertain | None = None
    tt: Uncertain | None = None
    pp: Uncertain | None = None
    rt: Uncertain | None = None
    rp: Uncertain | None = None
    tp: Uncertain | None = None


def _named_components(value: Any) -> Any:
    if isinstance(value, Mapping | MomentTensor):
        return value
    if len(entries := as_list(value)) != len(COMPONENTS):
        raise ValueError(f"it takes the keys {', '.join(COMPONENTS)}, or those six numbers in turn")
    return dict(zip(COMPONENTS, entries, strict=True))


class Fault(Section):
    strike_deg: Uncertain | None = None
    dip_deg: Uncertain | None = None
    rake_deg: Uncertain | None = None
    moment_n_m: Uncertain | None = None
    magnitude: Uncertain | None = None


class EventFile(Section):
    file: File
    name: Annotated[str, BeforeValidator(str)] | None = None


def _is_from_obspy(value: Any) -> bool:
    return type(value).__module__.startswith("obspy.")


def _event(value: Any) -> EventFile | Event:
    if isinstance(value, Event):
        return value
    if _is_from_obspy(value):
        return event_of(value)
    return EventFile.model_validate(
        value if isinstance(value, Mapping | EventFile) else {"file": value}
    )


def _stations(value: Any) -> Any:
    if _is_from_obspy(value):
        return value
    if not isinstance(value, str | Path):
        raise ValueError("it must be the name of a file, or in Python an Inventory of ObsPy")
    return _FILE.validate_python(value)


class Source(Section):
    wavelet: Annotated[Any, PlainValidator(_wavelet)] = "ricker"
    depth_km: Uncertain | None = None
    period_s: Uncertain | None = None
    delay_s: Uncertain | None = None
    angle_deg: Annotated[Number, Field(ge=0, le=180)] = 0.0
    torque_n_m: Number | None = None
    moment_tensor_n_m: Annotated[MomentTensor, BeforeValidator(_named_components)] | None = None
    fault: Fault | None = None
    event: Annotated[Any, PlainValidator(_event)] = None
    moment_rate: Annotated[str, choice("gaussian", "triangle")] | None = None
    half_duration_s: Uncertain | None = None
    latitude_deg: Uncertain | None = None
    longitude_deg: Uncertain | None = None

    def given(self, *names: str) -> list[str]:
        return [name for name in names if name in self.model_fields_set]


def _band(value: tuple[float, ...]) -> tuple[float, ...]:
    if len(value) != 2 or not 0 < value[0] < value[1]:
        raise ValueError("it must be two periods above 0, the shorter first, such as [50, 200]")
    return value


class Receivers(Section):
    distance_deg: Numbers | None = None
    azimuth_deg: Numbers | None = None
    stations: Annotated[Any, PlainValidator(_stations)] = None
    depth_km: Numbers = (0.0,)
    band_s: Annotated[Numbers, AfterValidator(_band)] | None = None
    interval_s: Positive | None = None
    quantities: Annotated[
        tuple[Annotated[str, choice(*QUANTITIES)], ...], BeforeValidator(as_list)
    ] = ("velocity",)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.stations is not None and (self.distance_deg or self.azimuth_deg):
            raise ValueError("it takes either stations, or distance_deg and azimuth_deg")
        if self.stations is None and self.distance_deg is None:
            raise ValueError("receivers.distance_deg is missing; give it, or stations")
        return self
