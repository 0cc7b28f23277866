"""The position error of a simulated 0.8 nmi/h INS that has just lost its GNSS updates."""

import math

import numpy as np

from rtkd.gnss.frames import Array

SOURCES = 11  # position, velocity and acceleration on three axes, and two level gyros

_EARTH_RADIUS_M = 6.371e6
_SCHULER_RADPS = math.sqrt(9.80665 / _EARTH_RADIUS_M)
_VELOCITY_MPS = 0.005
_ACCELERATION_MPS2 = 1e-4  # 10 micro-g: what alignment leaves of tilt and accelerometer bias
_GYRO_RADPS = math.radians(0.0093 / 3600)  # gives the 0.8 nmi circular error after an hour


def error_map(elapsed_s: float, start_sigma_m: float) -> Array:
    """The matrix (3, SOURCES) from constant sources of unit variance to the error in NED metres.

    Each level channel is a Schuler loop. The vertical one runs free,
    which holds for a few minutes.
    """
    angle = _SCHULER_RADPS * elapsed_s
    swing_s = math.sin(angle) / _SCHULER_RADPS
    bend_s2 = (1 - math.cos(angle)) / _SCHULER_RADPS**2
    result = np.zeros((3, SOURCES))
    for axis in range(3):
        level = axis < 2
        result[axis, axis] = start_sigma_m
        result[axis, 3 + axis] = _VELOCITY_MPS * (swing_s if level else elapsed_s)
        result[axis, 6 + axis] = _ACCELERATION_MPS2 * (bend_s2 if level else elapsed_s**2 / 2)
        if level:
            result[axis, 9 + axis] = _GYRO_RADPS * _EARTH_RADIUS_M * (elapsed_s - swing_s)
    return result
