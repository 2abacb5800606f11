"""A study's keys: those of every study, and those of its model."""

from typing import Any

from pydantic import ValidationError

from .._base.errors import RanktwoError
from ..ensemble.keys import StudyKeys
from ..ensemble.origin import Origin
from ..models.matrices.keys import MatrixKeys
from ..models.shell.keys import ShellKeys


class Study(StudyKeys):
    """A Monte Carlo study. The keywords are the keys of a study file.

    With `system` it is a study of your own matrices, and otherwise of shear waves.

    In Python any uncertain value may also be a distribution of scipy.stats. `system` may be an
    `LTISystem` or a `ParametricSystem`, and an input a function of time. `material` may be a
    `Material` or a function (radius_km, angle_deg) -> (density_kg_m3, vs_m_s), and
    `source.wavelet` a function (time since the delay, period) -> value.
    """

    def __new__(cls, /, *_: Any, **keys: Any) -> "Study":
        if cls is Study:
            names = {name.strip().lower() for name in keys}
            # Counting lets a misspelt or misplaced key be named for the model that was meant.
            of_matrices, of_shell = (
                len(names & set(kind.model_fields)) for kind in (MatrixStudy, ShellStudy)
            )
            is_matrices = of_matrices > of_shell or ("system" in names and of_matrices == of_shell)
            return super().__new__(MatrixStudy if is_matrices else ShellStudy)
        return super().__new__(cls)

    def __init__(self, /, _origin: Origin | None = None, **keys: Any) -> None:
        if not isinstance(_origin, Origin | None):
            raise RanktwoError("Study takes keywords: use Study(**keys), or load_study for a file")
        origin = _origin or Origin()
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise origin.explain(error) from None
        self._origin = origin


class ShellStudy(ShellKeys, Study):
    """A study of shear waves."""


class MatrixStudy(MatrixKeys, Study):
    """A study of the user's own matrices."""
