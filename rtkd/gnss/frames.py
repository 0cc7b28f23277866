"""WGS 84 coordinates and the local north-east-down frame."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtkd.model._jit import kernel
from rtkd.model.epoch import Vector

Array = NDArray[np.float64]

EARTH_RADIUS_M = 6_378_137.0
EARTH_RATE_RADPS = 7.2921151467e-5
_FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


def ecef_from_geodetic(lat_rad: float, lon_rad: float, height_m: float) -> Array:
    """The ECEF position (3,) of a latitude, longitude and ellipsoidal height."""
    sin_lat, cos_lat = math.sin(lat_rad), math.cos(lat_rad)
    normal_m = EARTH_RADIUS_M / math.sqrt(1 - ECCENTRICITY_SQUARED * sin_lat**2)
    across_m = (normal_m + height_m) * cos_lat
    along_m = (normal_m * (1 - ECCENTRICITY_SQUARED) + height_m) * sin_lat
    return np.array([across_m * math.cos(lon_rad), across_m * math.sin(lon_rad), along_m])


@kernel
def geodetic_from_ecef(ecef_m: Array) -> Vector:
    """Latitude and longitude in radians and ellipsoidal height, of a position (3,).

    Two rounds of Bowring's iteration (Survey Review 23, 1976), exact to a micrometre near Earth.
    """
    across_m, z_m = math.hypot(ecef_m[0], ecef_m[1]), ecef_m[2]
    squash = 1 - _FLATTENING
    reduced = math.atan2(z_m, squash * across_m)
    lat = 0.0
    for _ in range(2):
        lat = math.atan2(
            z_m + ECCENTRICITY_SQUARED / squash * EARTH_RADIUS_M * math.sin(reduced) ** 3,
            across_m - ECCENTRICITY_SQUARED * EARTH_RADIUS_M * math.cos(reduced) ** 3,
        )
        reduced = math.atan2(squash * math.sin(lat), math.cos(lat))
    surface_m = EARTH_RADIUS_M * math.sqrt(1 - ECCENTRICITY_SQUARED * math.sin(lat) ** 2)
    height_m = across_m * math.cos(lat) + z_m * math.sin(lat) - surface_m
    return lat, math.atan2(ecef_m[1], ecef_m[0]), height_m


@kernel
def ned_from_ecef(lat_rad: float, lon_rad: float) -> Array:
    """The rotation (3, 3) whose rows are north, east and down in ECEF."""
    sin_lat, cos_lat = math.sin(lat_rad), math.cos(lat_rad)
    sin_lon, cos_lon = math.sin(lon_rad), math.cos(lon_rad)
    rows = np.empty((3, 3))
    rows[0, 0], rows[0, 1], rows[0, 2] = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    rows[1, 0], rows[1, 1], rows[1, 2] = -sin_lon, cos_lon, 0.0
    rows[2, 0], rows[2, 1], rows[2, 2] = -cos_lat * cos_lon, -cos_lat * sin_lon, -sin_lat
    return rows


def local_frame(ecef_m: Array | Sequence[float]) -> Array:
    """`ned_from_ecef` at an ECEF position."""
    lat_rad, lon_rad, _ = geodetic_from_ecef(np.array(ecef_m, dtype=np.float64))
    return ned_from_ecef(lat_rad, lon_rad)
