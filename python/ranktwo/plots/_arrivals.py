"""Travel-time curves from TauP, as ObsPy ships it."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from .._base.arrays import Array
from .._base.errors import RanktwoError, import_extra
from ..ensemble.values import as_list

_DEFAULT_PHASES = ("S", "sS", "SS", "ScS")
_TAUP_MODELS = {"prem": "prem", "ak135f": "ak135f_no_mud"}


def arrivals(
    result: xr.Dataset, sample: int, phases: Sequence[str] | None
) -> dict[str, tuple[Array, Array]]:
    """Times (s, with the delay) and distances (degrees) by phase. Where TauP does not apply, the
    default phases are left out, and phases asked for by name are refused."""
    names = list(_DEFAULT_PHASES) if phases is None else as_list(phases)
    if not names:
        return {}
    study = json.loads(result.attrs["study"])
    try:
        _require_taup_setting(result, study)
        taup = import_extra("obspy.taup", "obspy", "Marking phases")
    except RanktwoError:
        if phases is None:
            return {}
        raise
    from obspy.taup.helper_classes import TauModelError
    from obspy.taup.seismic_phase import SeismicPhase

    depth_km = round(max(float(result["source_depth_km"][sample]), 0), 3)
    model = taup.TauPyModel(_TAUP_MODELS[study["material"]]).model.depth_correct(depth_km)
    delay_s = 0 if study["source"]["wavelet"] == "sinusoid" else float(result["delay_s"][sample])
    curves = {}
    for name in names:
        if not isinstance(name, str) or not name:
            raise RanktwoError(f"the phase {name!r} is not a name such as S or ScS")
        try:
            phase = SeismicPhase(name, model)
        except (TauModelError, ValueError, IndexError, ZeroDivisionError) as error:
            if phases is None:
                continue
            raise RanktwoError(f"TauP does not know the phase {name!r}: {error}") from error
        if phase.dist is None or not len(phase.dist):
            if phases is None:
                continue
            raise RanktwoError(f"there is no phase {name!r} from a depth of {depth_km:g} km")
        time, distance = _curve(phase.time, np.degrees(phase.dist), phase.ray_param)
        curves[name] = time + delay_s, distance
    return curves


def _require_taup_setting(result: xr.Dataset, study: dict) -> None:
    if study["material"] not in list(_TAUP_MODELS):
        raise RanktwoError(f"phases can be marked only in {' and '.join(_TAUP_MODELS)}")
    if study["source"]["angle_deg"] or result["receiver_depth_km"].values.max() > 1e-6:
        raise RanktwoError("phases need the source on the axis and the receivers at the surface")


def _curve(time: Array, distance: Array, ray_parameter: Array) -> tuple[Array, Array]:
    """Broken at shadow zones, which TauP marks by a repeated ray, and folded at the antipode."""
    if len(time) > 2:  # a diffracted wave is one ray at two distances
        gaps = np.flatnonzero(np.diff(ray_parameter) == 0) + 1
        time, distance = np.insert(time, gaps, np.nan), np.insert(distance, gaps, np.nan)
    # Extra points keep a long segment from cutting the corner of a fold.
    knots = np.arange(len(time))
    fine = np.linspace(0, knots[-1], 16 * knots[-1] + 1)
    time, distance = np.interp(fine, knots, time), np.interp(fine, knots, distance)
    return time, 180 - np.abs(distance % 360 - 180)
