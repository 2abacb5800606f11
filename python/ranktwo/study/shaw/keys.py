"""Typed access to a section of a SHAW input, with messages in that code's own terms."""

import reprlib
from collections.abc import Sequence
from typing import Any, NoReturn

from ..._base.errors import RanktwoError, suggest
from ..._base.text import parse_number
from ..origin import Origin, Place

# SHAW reads YAML 1.1, where all of these are truth values.
_TRUTH = dict.fromkeys(("true", "yes", "y", "on"), True) | dict.fromkeys(
    ("false", "no", "n", "off"), False
)


class Keys:
    """Letter case does not matter, and a key without a value is as good as absent."""

    def __init__(
        self, given: dict[str, Any], allowed: Sequence[str], origin: Origin, place: Place = ()
    ) -> None:
        self.origin, self._place = origin, place
        spelling = {name.lower(): name for name in allowed}
        self._values: dict[str, Any] = {}
        for key, value in given.items():
            name = spelling.get(key.lower())
            if name is None:
                self._stop(key, f"unknown key {self._path(key)}; {suggest(key, allowed)}")
            if name in self._values:
                self._stop(key, f"{self._path(name)} is given twice, in different letter case")
            self._values[name] = value

    def __contains__(self, key: str) -> bool:
        return self._values.get(key) is not None

    def _path(self, key: str) -> str:
        return ".".join(map(str, (*self._place, key)))

    def _stop(self, key: str, message: str) -> NoReturn:
        place = tuple(str(part).lower() for part in (*self._place, key))
        raise RanktwoError(self.origin.prefix(place) + message)

    def refuse(self, key: str, reason: str) -> NoReturn:
        value = self._values.get(key)
        shown = "" if isinstance(value, dict | None) else f" is {reprlib.repr(value)}"
        self._stop(key, f"{self._path(key)}{shown}{';' if shown else ':'} {reason}")

    def _value(self, key: str, default: Any = None) -> Any:
        if key not in self and default is None:
            self._stop(key, f"{self._path(key)} is missing")
        return self._values[key] if key in self else default

    def section(self, key: str, *allowed: str) -> "Keys":
        if not isinstance(value := self._value(key), dict):
            self.refuse(key, f"it must be a section with keys from: {', '.join(allowed)}")
        return Keys(value, allowed, self.origin, (*self._place, key))

    def text(self, key: str, default: str | None = None) -> str:
        value = self._value(key, default)
        if type(value) not in (str, int) or not str(value).strip() or not str(value).isprintable():
            self.refuse(key, "it must be a name")
        return str(value)

    def choice(self, key: str, names: Sequence[str]) -> str:
        value = self.text(key).strip().lower()
        for name in names:
            if name.lower() == value:
                return name
        self.refuse(key, suggest(value, names))

    def flag(self, key: str, default: bool) -> bool:
        if (truth := _TRUTH.get(str(self._value(key, default)).lower())) is None:
            self.refuse(key, "it must be true or false")
        return truth

    def numbers(
        self, key: str, low: float = -1e100, high: float = 1e100, default: Any = None
    ) -> list[float]:
        value = self._value(key, default)
        entries = value if isinstance(value, list) else [value]
        if not entries:
            self.refuse(key, "the list must not be empty")
        numbers = []
        for entry in entries:
            which = f"{reprlib.repr(entry)} is" if isinstance(value, list) else "it is"
            # SHAW also takes a number in quotes.
            number = parse_number(entry) if isinstance(entry, str) else entry
            if isinstance(number, bool) or not isinstance(number, int | float):
                hint = "; decimals take a point" if isinstance(entry, str) and "," in entry else ""
                self.refuse(key, f"{which} not a number{hint}")
            if not low <= number <= high:
                self.refuse(key, f"{which} outside the allowed {low:g} to {high:g}")
            numbers.append(float(number))
        return numbers

    def number(self, key: str, low: float, high: float, default: float | None = None) -> float:
        if isinstance(self._values.get(key), list):
            self.refuse(key, "it must be one number")
        return self.numbers(key, low, high, default)[0]

    def count(self, key: str, default: int | None = None) -> int:
        if not (value := self.number(key, 1, 1e12, default)).is_integer():
            self.refuse(key, "it must be a whole number")
        return int(value)
