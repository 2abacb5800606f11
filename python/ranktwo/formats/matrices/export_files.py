"""Exports of Abaqus and ANSYS, one file a matrix: which files belong together."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..._base.errors import RanktwoError
from .harwell_boeing import ANSYS_TITLE, is_harwell_boeing
from .market import has_banner, is_market, listing, market_files
from .number_text import first_lines

STRUCTURAL_DAMPING = "structural damping"

_ABAQUS_ROLES = {"STIF": "K", "MASS": "M", "DMPV": "D", "DMPS": STRUCTURAL_DAMPING, "LOAD": "B"}
_ABAQUS_NAME = re.compile(rf"(.*)_({'|'.join(_ABAQUS_ROLES)})(\d*)\.mtx(?:\.gz)?", re.IGNORECASE)
_ROLE_WORDS = {"K": "stif(?:f(?:ness)?)?", "M": "mass", "D": "damp(?:ing)?"}
_ROLE_LETTERS = {"K": "k", "M": "m", "D": "[cd]"}


class _Member(NamedTuple):
    file: Path
    role: str
    stem: str  # the name without the role, in lower case
    step: str | None = None  # of an Abaqus job


def export_files(path: Path) -> dict[str, Path]:
    """The file for each role in the export at a folder, a stem or a file; none if it is not one."""
    is_file, is_folder = os.path.isfile(path), os.path.isdir(path)
    own = _member(path) if is_file else None
    if own is None and (is_file or _is_market_system(path)):
        return {}
    folder = path if is_folder else path.parent
    files = listing(folder) if os.path.isdir(folder) else []
    members = [member for member in map(_member, files) if member]
    if own:
        members = [m for m in members if (m.step is None) == (own.step is None)] or [own]
        # ANSYS's files have any names, so those count only where a folder has several systems.
        if own.step is not None or _repeated(members):
            members = [m for m in members if m.stem == own.stem]
        if _repeated(members):
            members = [m for m in members if m.step == own.step]
    elif not is_folder:
        members = [m for m in members if m.stem == _trimmed(path.name.lower())]
    jobs = {member.stem for member in members if member.step is not None}
    if _repeated(members) or len(jobs) > 1:
        names = ", ".join(member.file.name for member in members[:8])
        raise RanktwoError(
            f"{path}: there are several systems or steps here ({names}); name "
            + ("each file, as K=..., M=..." if own else "one of the files")
        )
    return {member.role: member.file for member in members}


def mapping_files(files: dict[str, Path]) -> list[Path]:
    """Those that HBMAT wrote beside the files: Fname.mapping for Fname.Ext."""
    found = []
    for file in files.values():
        bare = file.with_suffix("") if file.suffix == ".gz" else file
        names = (bare.with_suffix(ending) for ending in (".mapping", ".MAPPING"))
        found += [name for name in names if os.path.isfile(name)][:1]
    return list(dict.fromkeys(found))


def _repeated(members: list[_Member]) -> bool:
    return len({member.role for member in members}) < len(members)


def _is_market_system(path: Path) -> bool:
    """A set with its own A or K is the system, even if the exports that it came from lie near."""
    with suppress(RanktwoError):
        files = market_files(path) if is_market(path) else {}
        return any(has_banner(file) for name, file in files.items() if name in "AK")
    return False


def _member(file: Path) -> _Member | None:
    if file.name.startswith(".") or not os.path.isfile(file):
        return None
    if found := _ABAQUS_NAME.fullmatch(file.name):
        return _Member(file, _ABAQUS_ROLES[found[2].upper()], found[1].lower(), found[3])
    if not is_harwell_boeing(start := first_lines(file)):
        return None
    name = Path(file.name.lower().removesuffix(".gz"))
    title = ANSYS_TITLE.search(start.partition("\n")[0])
    for role, word in _ROLE_WORDS.items():
        if title and not re.fullmatch(word, title[1], re.IGNORECASE):
            continue
        letter = _ROLE_LETTERS[role]
        patterns = [word, rf"(?<![a-z]){letter}(?![a-z])", *[f"^{letter}|{letter}$"] * bool(title)]
        for pattern in patterns:
            if re.fullmatch(pattern, name.suffix[1:]):
                return _Member(file, role, _trimmed(name.stem))
            if re.search(pattern, name.stem):
                return _Member(file, role, _trimmed(re.sub(pattern, "", name.stem, count=1)))
        if title:
            return _Member(file, role, _trimmed(name.stem))
    return None


def _trimmed(stem: str) -> str:
    return stem.strip("._- ")
