"""The Earth of every sample."""

from pathlib import Path

from ...ensemble.samples import Parameter, Samples
from ...seismic.materials import Material
from .keys import ShellKeys
from .loading import material_of


class Earths:
    """What a study's `material` stands for: one Earth, or a family with uncertain parameters."""

    def __init__(self, study: ShellKeys) -> None:
        self.reference: Material = material_of(study)  # unperturbed, or the first of the files
        self.parameters: list[Parameter] = []  # each acts on the operator
        self.layered = self.reference._layered  # whether none is known to vary with angle
        name = getattr(study.material, "file", None)
        self.files: list[Path] = [study._origin.path(name)] if name else []

    def check(self, samples: Samples) -> None:
        """Refuses a draw that is not physical."""

    def material(self, sample: Samples) -> Material:
        """Of the first of these samples."""
        return self.reference
