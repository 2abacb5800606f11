"""The keys of a study of the user's matrices."""

import difflib
import os
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter

from ...ensemble.keys import StudyKeys
from ...ensemble.values import (
    File,
    Positive,
    Section,
    Uncertain,
    as_list,
    choice,
    is_distribution,
    one_of,
)
from ...lti.parametric import ParametricSystem
from ...lti.system import LTISystem

SIGNALS = ("step", "ramp", "pulse", "sine")

Text = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(as_list)]
NamedValues = Annotated[dict[str, Uncertain | None], Field(min_length=1)]


def _none_if_empty(value: Any) -> Any:
    return None if isinstance(value, list | tuple) and not value else value


class SystemKeys(Section):
    file: File | None = None
    b: Annotated[Any, BeforeValidator(_none_if_empty)] = None
    c: Any = None
    terms: NamedValues | None = None
    # In place of `file`, for exports whose names do not say what they hold.
    a: File | None = None
    d: File | None = None
    e: File | None = None
    k: File | None = None
    m: File | None = None


def _system(value: Any) -> Any:
    if isinstance(value, LTISystem | ParametricSystem):
        return value
    if isinstance(value, str | os.PathLike):
        return SystemKeys(file=value)  # type: ignore[arg-type]
    if isinstance(value, Mapping | SystemKeys):
        return SystemKeys.model_validate(value)
    raise ValueError("it must be {file: ...}, or in Python an LTISystem or a ParametricSystem")


def _signal(value: Any) -> Any:
    return value if callable(value) else one_of(*SIGNALS)(value)


class InputKeys(Section):
    signal: Annotated[Any, PlainValidator(_signal)] = None
    file: File | None = None
    interpolation: Annotated[str, choice("linear", "hold")] | None = None
    amplitude: Uncertain | None = None
    delay_s: Uncertain | None = None
    rise_s: Uncertain | None = None
    duration_s: Uncertain | None = None
    period_s: Uncertain | None = None
    phase_deg: Uncertain | None = None
    arguments: NamedValues | None = None
    name: Text | None = None
    units: Text | None = None


def _is_section(value: Any) -> bool:
    if not isinstance(value, Mapping):
        return isinstance(value, Section)
    if len(value) == 1:  # a list under a name unlike any key is meant as a distribution
        ((name, arguments),) = value.items()
        keys = [*InputKeys.model_fields, *StateKeys.model_fields]
        is_key = difflib.get_close_matches(str(name).lower(), keys, cutoff=0.7)
        if isinstance(arguments, list | tuple) and not is_key:
            return False
    return not is_distribution(value)


def _input(value: Any) -> InputKeys:
    """A bare function is a signal, and a bare value is the height of a step at time 0."""
    if _is_section(value):
        return InputKeys.model_validate(value)
    if callable(value) and not is_distribution(value):
        return InputKeys(signal=value)
    return InputKeys(amplitude=TypeAdapter(Uncertain).validate_python(value))


Input = Annotated[InputKeys, PlainValidator(_input)]


class StateKeys(Section):
    """`amplitude` times a shape, which is 1 everywhere unless a file or values give it."""

    amplitude: Uncertain | None = None
    file: File | None = None
    values: Any = None


def _initial_state(value: Any) -> StateKeys | list[StateKeys]:
    if _is_section(value):
        return StateKeys.model_validate(value)
    if isinstance(value, list | tuple) and any(map(_is_section, value)):
        return TypeAdapter(list[StateKeys]).validate_python(value)
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return StateKeys(values=value)
    return StateKeys(amplitude=TypeAdapter(Uncertain).validate_python(value))


class Outputs(Section):
    interval_s: Positive | None = None
    names: Texts | None = None
    units: Texts | None = None


class MatrixKeys(StudyKeys):
    system: Annotated[Any, PlainValidator(_system)]
    parameters: NamedValues | None = None
    inputs: Annotated[list[Input] | None, BeforeValidator(_none_if_empty)] = None
    initial_state: Annotated[Any, PlainValidator(_initial_state)] = None
    outputs: Outputs = Outputs()
