"""Delays that are plausible, and on purpose not the models that the engine removes."""

import numpy as np

from rtkd.simulation.earth import RADIUS_M, Array

_SHELL_HEIGHT_M = 350e3
_WAVE_M = 150e3  # a travelling disturbance: its length and period, each over 2 pi
_WAVE_S = 300.0


def troposphere_m(height_m: Array, sin_elevation: Array) -> Array:
    """Slant delays (n, k) at heights (n,): exponential layers, mapped as Black and Eisner do."""
    zenith_m = 2.30 * np.exp(-height_m / 8400.0) + 0.12 * np.exp(-height_m / 2200.0)
    slant_m: Array = zenith_m[:, None] * 1.001 / np.sqrt(0.002001 + sin_elevation**2)
    return slant_m


def ionosphere_m(
    times_s: Array, position_m: Array, sight: Array, sin_elevation: Array, gradient_ppm: float
) -> Array:
    """Slant delays (n, k) at 1575.42 MHz through a thin shell, along unit vectors (n, k, 3)."""
    slant = (1 - (1 - sin_elevation**2) * (RADIUS_M / (RADIUS_M + _SHELL_HEIGHT_M)) ** 2) ** -0.5
    pierce_m = position_m[:, None] + sight * (_SHELL_HEIGHT_M * slant)[..., None]
    wave = np.sin(pierce_m @ [0.6, 0.0, 0.8] / _WAVE_M + times_s[:, None] / _WAVE_S)
    slant_m: Array = slant * (2.5 + gradient_ppm * 1e-6 * _WAVE_M * wave)
    return slant_m
