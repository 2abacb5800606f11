"""The ways to run a study. Each file holds one: what it needs, what it costs, and its work."""

from .base import Method
from .full import FullOrder
from .impulse import ImpulseResponse
from .rom import ReducedOrder

METHODS: dict[str, Method] = {
    "fom": FullOrder(),
    "impulse": ImpulseResponse(),
    "rom": ReducedOrder(),
}
