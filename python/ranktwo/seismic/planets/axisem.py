"""AxiSEM's .bm files: keyword lines, then rows in the order that COLUMNS names."""

from ..._base.cells import Row, is_number, split_sheet, starts_as_number
from ..._base.errors import RanktwoError, suggest
from ..._base.tables import column_name
from ..._base.text import FilePath, quoted, read_text
from .columns import find_columns
from .profile import UNITS, Profile, evident_unit, make_profile

_KEYWORDS = ("name", "anelastic", "anisotropic", "units", "columns")
_SWITCH = {"t": True, "true": True, "f": False, "false": False}


def read_axisem(path: FilePath) -> Profile:
    sheet = split_sheet(read_text(path), path)
    settings, rows = _settings_and_data(path, sheet.rows)
    if "columns" not in settings:
        raise RanktwoError(f"{path}: a .bm file needs a line such as 'COLUMNS radius rho vp vs'")
    header = settings["columns"]
    layout = find_columns(path, header.line, header.cells)
    for row in rows:
        if len(row.cells) != len(header.cells):
            raise RanktwoError(
                f"{path}, line {row.line}: {quoted(row.text)} has {len(row.cells)} values, but "
                f"COLUMNS on line {header.line} names {len(header.cells)}"
            )
    if not _switch(path, settings.get("anisotropic")):
        layout.positions.pop("vsh", None)
    columns = sheet.numbers(rows, layout.positions)
    # UNITS is trusted for lengths only: files in km come with speeds and densities in either unit.
    units = {name: evident_unit(name, column) for name, column in columns.items()}
    if "units" in settings:
        units["radius"] = units["depth"] = _choice(path, settings["units"], list(UNITS["radius"]))
    has_attenuation = layout.has_attenuation and _switch(path, settings.get("anelastic"))
    lines = [row.line for row in rows]
    return make_profile(path, lines, columns, units | layout.units, has_attenuation=has_attenuation)


def _settings_and_data(path: FilePath, rows: list[Row]) -> tuple[dict[str, Row], list[Row]]:
    settings: dict[str, Row] = {}
    data: list[Row] = []
    for row in rows:
        keyword, *words = [column_name(word) for word in " ".join(row.cells).split()]
        if keyword in _KEYWORDS:
            if keyword in settings:
                raise RanktwoError(
                    f"{path}, line {row.line}: {keyword.upper()} is already given on line "
                    f"{settings[keyword].line}"
                )
            settings[keyword] = row._replace(cells=words)
        elif (
            data or sum(map(is_number, row.cells)) > 2 or (settings and starts_as_number(row.text))
        ):
            data.append(row)
        elif settings:  # only what stands above every keyword is a title
            raise RanktwoError(
                f"{path}, line {row.line}: unknown keyword {quoted(row.cells[0])}; "
                + suggest(keyword, _KEYWORDS)
            )
    return settings, data


def _switch(path: FilePath, setting: Row | None) -> bool:
    """A switch that is not given leaves the matter to the columns."""
    return setting is None or _SWITCH[_choice(path, setting, list(_SWITCH))]


def _choice(path: FilePath, setting: Row, allowed: list[str]) -> str:
    if len(setting.cells) != 1 or setting.cells[0] not in allowed:
        raise RanktwoError(
            f"{path}, line {setting.line}: {quoted(setting.text)} must end in one of "
            + ", ".join(allowed)
        )
    return setting.cells[0]
