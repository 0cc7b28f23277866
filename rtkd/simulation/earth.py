"""The WGS 84 Earth and rotations, for whole arrays of points."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

RADIUS_M = 6_378_137.0
SPIN_RADPS = np.array([0.0, 0.0, 7.292115e-5])
_E2 = 6.69437999014e-3


def to_ecef(lat_deg: float, lon_deg: float, height_m: float) -> Array:
    """The ECEF position (3,) of a geodetic point."""
    lat, lon = np.radians([lat_deg, lon_deg])
    normal_m = RADIUS_M / np.sqrt(1 - _E2 * np.sin(lat) ** 2)
    axial_m = (normal_m + height_m) * np.cos(lat)
    north_m = (normal_m * (1 - _E2) + height_m) * np.sin(lat)
    return np.array([axial_m * np.cos(lon), axial_m * np.sin(lon), north_m])


def to_geodetic(ecef_m: Array) -> tuple[Array, Array, Array]:
    """Latitude, longitude (radians) and height of points (n, 3), by Bowring's formula (1976)."""
    x, y, z = ecef_m.T
    axial_m, squash = np.hypot(x, y), np.sqrt(1 - _E2)
    reduced = np.arctan2(z, axial_m * squash)
    lat = np.arctan2(
        z + _E2 / squash * RADIUS_M * np.sin(reduced) ** 3,
        axial_m - _E2 * RADIUS_M * np.cos(reduced) ** 3,
    )
    surface_m = RADIUS_M * np.sqrt(1 - _E2 * np.sin(lat) ** 2)
    return lat, np.arctan2(y, x), axial_m * np.cos(lat) + z * np.sin(lat) - surface_m


def ned_axes(ecef_m: Array) -> Array:
    """Rotations (n, 3, 3) from north-east-down at points (n, 3) to ECEF."""
    lat, lon, _ = to_geodetic(ecef_m)
    return _about(2, lon) @ _about(1, -lat - np.pi / 2)


def gravity_mps2(ecef_m: Array) -> Array:
    """Normal gravity (n, 3) in ECEF: Somigliana's formula with the free-air gradient."""
    lat, _, height_m = to_geodetic(ecef_m)
    sin2 = np.sin(lat) ** 2
    size = 9.7803253359 * (1 + 1.93185265241e-3 * sin2) / np.sqrt(1 - _E2 * sin2)
    gravity: Array = (size - 3.086e-6 * height_m)[:, None] * ned_axes(ecef_m)[:, :, 2]
    return gravity


def from_euler(angles_rad: Array) -> Array:
    """Rotations (n, 3, 3) from body to north-east-down, given roll, pitch and yaw (n, 3)."""
    return _about(2, angles_rad[:, 2]) @ _about(1, angles_rad[:, 1]) @ _about(0, angles_rad[:, 0])


def to_euler(rotation: Array) -> Array:
    """The inverse of `from_euler`."""
    roll = np.arctan2(rotation[:, 2, 1], rotation[:, 2, 2])
    yaw = np.arctan2(rotation[:, 1, 0], rotation[:, 0, 0])
    return np.stack([roll, -np.arcsin(rotation[:, 2, 0]), yaw], axis=1)


def _about(axis: int, angle_rad: Array) -> Array:
    i, j = (axis + 1) % 3, (axis + 2) % 3
    rotation = np.zeros((len(angle_rad), 3, 3))
    rotation[:, axis, axis] = 1.0
    rotation[:, i, i] = rotation[:, j, j] = np.cos(angle_rad)
    rotation[:, j, i] = np.sin(angle_rad)
    rotation[:, i, j] = -rotation[:, j, i]
    return rotation
