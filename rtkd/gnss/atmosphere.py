"""Delays of the troposphere and the ionosphere."""

import math

from rtkd.gnss.frames import Array
from rtkd.model._jit import kernel
from rtkd.model.signal import SPEED_OF_LIGHT_MPS


@kernel
def zenith_delay_m(lat_rad: float, height_m: float) -> float:
    """Saastamoinen's tropospheric delay (1972) in a standard atmosphere at half humidity."""
    height_m = max(-1000.0, min(height_m, 40_000.0))
    kelvin = max(288.15 - 0.0065 * height_m, 216.65)
    pressure_hpa = 1013.25 * (kelvin / 288.15) ** 5.2559
    pressure_hpa *= math.exp(-max(height_m - 11_000.0, 0.0) / 6341.6)  # isothermal stratosphere
    vapour_hpa = 0.5 * 6.112 * math.exp(17.62 * (kelvin - 273.15) / (kelvin - 30.03))
    gravity = 1 - 0.00266 * math.cos(2 * lat_rad) - 2.8e-7 * height_m
    return float(
        0.0022768 * pressure_hpa / gravity + 0.002277 * (1255 / kelvin + 0.05) * vapour_hpa
    )


@kernel
def troposphere_mapping(sin_elevation: float) -> float:
    """Slant over zenith delay (Black and Eisner, 1984)."""
    return 1.001 / math.sqrt(0.002001 + sin_elevation * sin_elevation)


@kernel
def ionosphere_mapping(sin_elevation: float) -> float:
    """Slant over vertical delay, for a thin shell 350 km up."""
    return 1 / math.sqrt(1 - 0.8986 * (1 - sin_elevation * sin_elevation))


@kernel
def klobuchar_delay_m(
    coefficients: Array,
    day_s: float,
    lat_rad: float,
    lon_rad: float,
    azimuth_rad: float,
    elevation_rad: float,
) -> float:
    """The ionosphere's delay on L1 (IS-GPS-200, 20.3.3.5.2.5).

    `coefficients` (8,) holds alpha, then beta; zeros give the night-time delay.
    `day_s` is GPS time of day.
    """
    elevation = max(elevation_rad, 0.0) / math.pi  # semicircles, as are the angles below
    reach = 0.0137 / (elevation + 0.11) - 0.022
    lat = max(-0.416, min(0.416, lat_rad / math.pi + reach * math.cos(azimuth_rad)))
    lon = lon_rad / math.pi + reach * math.sin(azimuth_rad) / math.cos(lat * math.pi)
    magnetic = lat + 0.064 * math.cos((lon - 1.617) * math.pi)
    amplitude_s = period_s = 0.0
    for power in range(3, -1, -1):
        amplitude_s = amplitude_s * magnetic + coefficients[power]
        period_s = period_s * magnetic + coefficients[4 + power]
    phase = 2 * math.pi * ((43_200 * lon + day_s) % 86_400 - 50_400) / max(period_s, 72_000.0)
    delay_s = 5e-9
    if abs(phase) < 1.57:
        delay_s += max(amplitude_s, 0.0) * (1 - phase**2 / 2 + phase**4 / 24)
    return SPEED_OF_LIGHT_MPS * delay_s * (1 + 16 * (0.53 - elevation) ** 3)
