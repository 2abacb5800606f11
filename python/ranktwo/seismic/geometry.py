"""Great-circle paths from a source to stations."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import cosdg, sindg

from .._base.arrays import Array, real_array
from .._base.errors import RanktwoError

WGS84_FLATTENING = 1 / 298.257223563


def paths(
    source_latitude_deg: ArrayLike,
    source_longitude_deg: ArrayLike,
    latitude_deg: ArrayLike,
    longitude_deg: ArrayLike,
    *,
    geographic: bool,
) -> tuple[Array, Array, Array]:
    """Distances and directions along great circles of a sphere.

    At a pole, north is the limit along the meridian of the longitude given. At distances of 0 and
    180 degrees every direction is as good as another, and the path is taken to leave northwards.

    Parameters
    ----------
    source_latitude_deg, source_longitude_deg : array_like
        Where the paths start.
    latitude_deg, longitude_deg : array_like
        Where they end. All four arrays broadcast together.
    geographic : bool
        Whether the latitudes are geographic (WGS84), and so must first be made geocentric.

    Returns
    -------
    distance_deg : ndarray
        From 0 to 180.
    azimuth_deg : ndarray
        Direction of the station at the source, clockwise from north, from 0 up to 360.
    back_azimuth_deg : ndarray
        Direction of the source at the station, likewise.

    Examples
    --------
    >>> [float(angle) for angle in paths(0, 0, 0, 90, geographic=False)]
    [90.0, 90.0, 270.0]
    """
    sin_start, cos_start = _sine_and_cosine(source_latitude_deg, "source_latitude_deg", geographic)
    sin_end, cos_end = _sine_and_cosine(latitude_deg, "latitude_deg", geographic)
    east_deg = real_array(longitude_deg, "longitude_deg") - real_array(
        source_longitude_deg, "source_longitude_deg"
    )
    sin_east, cos_east = sindg(east_deg), cosdg(east_deg)

    # The station's unit vector in the source's frame. An arc cosine of `up` alone would lose half
    # of the digits near 0 and 180 degrees.
    north = cos_start * sin_end - sin_start * cos_end * cos_east
    east = cos_end * sin_east
    up = sin_start * sin_end + cos_start * cos_end * cos_east
    sideways = np.hypot(north, east)
    azimuth = np.where(sideways > 0, np.arctan2(east, north), 0.0)

    # The direction of travel on arrival follows from the azimuth, so the two always belong to one
    # great circle, also where rounding decides which circle that is.
    outward = -sideways * cos_start - up * np.cos(azimuth) * sin_start  # in the source's meridian
    across = up * np.sin(azimuth)
    polar = -sideways * sin_start + up * np.cos(azimuth) * cos_start
    arrives_east = across * cos_east - outward * sin_east
    arrives_north = polar * cos_end - (outward * cos_east + across * sin_east) * sin_end
    back_azimuth = np.arctan2(-arrives_east, -arrives_north)
    return (
        np.asarray(np.degrees(np.arctan2(sideways, up))),
        _bearing(azimuth),
        _bearing(back_azimuth),
    )


def _sine_and_cosine(latitude_deg: ArrayLike, name: str, geographic: bool) -> tuple[Array, Array]:
    """Of the geocentric latitude."""
    latitude = real_array(latitude_deg, name)
    if (outside := np.abs(latitude) > 90).any():
        raise RanktwoError(f"{name} is {latitude[outside][0]:g}; it must be from -90 to 90")
    sine = sindg(latitude) * ((1 - WGS84_FLATTENING) ** 2 if geographic else 1)
    cosine = cosdg(latitude)
    length = np.hypot(sine, cosine)
    return sine / length, cosine / length


def _bearing(angle: Array) -> Array:
    degrees = np.degrees(angle) % 360
    return np.where(degrees < 360, degrees, 0.0)  # a tiny negative angle rounds to 360
