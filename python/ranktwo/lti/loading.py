"""From the matrices in a file to a system."""

from .._base.errors import RanktwoError
from .._base.files import PathLike
from ..formats.matrices.files import read_matrices
from .misreadings import warn_of_damping_named_c
from .system import LTISystem


def system_from_file(path: PathLike) -> LTISystem:
    found = read_matrices(path)
    second_order = "A" not in found and "K" in found
    for name in "MKBC" if second_order else "ABC":
        if name not in found:
            raise RanktwoError(
                f"{path}: matrix {name} is missing; found "
                f"{', '.join(sorted(found)) or 'none'}. A system needs A, B and C, or M, K, B "
                "and C"
            )
    unused = set(found) & set("MK" if not second_order else "E" if "D" in found else "")
    if unused:
        raise RanktwoError(
            f"{path}: the role of {' and '.join(sorted(unused))} is unclear beside "
            f"{', '.join(sorted(set(found) - unused))}. Name a first-order system's mass "
            "matrix E, and a second-order system's damping matrix D"
        )
    try:
        if second_order:
            damping = found.get("D", found.get("E"))  # some collections call it E
            if damping is None:
                warn_of_damping_named_c(found["C"])
            return LTISystem.from_second_order(
                found["M"], damping, found["K"], found["B"], found["C"]
            )
        return LTISystem(**found)
    except RanktwoError as error:
        raise RanktwoError(f"{path}: {error}") from error
