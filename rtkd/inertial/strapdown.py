"""Strapdown navigation in ECEF, with its error model.

The equations are the Earth-frame ones of Groves, Principles of GNSS, Inertial, and Multisensor
Integrated Navigation Systems. Errors are truth minus nominal; the attitude error is a small
rotation in ECEF. A reading is corrected as `(raw - bias) * (1 - scale)`.
"""

import math

import numpy as np

from rtkd.gnss.frames import EARTH_RADIUS_M, EARTH_RATE_RADPS, Array
from rtkd.model._jit import kernel
from rtkd.model.epoch import Vector

# Where each group of three starts, in the nominal state and in the error state alike. The nominal
# attitude is a matrix, held apart. Gyro entries follow the accelerometer's.
POSITION, VELOCITY, ATTITUDE, BIAS, SCALE = 0, 3, 6, 9, 15

_GM_M3_S2 = 3.986004418e14
_J2 = 1.082627e-3


@kernel
def gravity_mps2(position_m: Array) -> Vector:
    """Gravitation with J2, plus the centrifugal term, at an ECEF position."""
    x, y, z = position_m[0], position_m[1], position_m[2]
    r2 = x * x + y * y + z * z
    central, bulge = -_GM_M3_S2 / (r2 * math.sqrt(r2)), 1.5 * _J2 * EARTH_RADIUS_M**2 / r2
    pull = central * (1 + bulge * (1 - 5 * z * z / r2))
    across = pull + EARTH_RATE_RADPS**2
    return across * x, across * y, (pull + 2 * central * bulge) * z


@kernel
def turn(attitude: Array, x: float, y: float, z: float, earth_rad: float) -> None:
    """Turn a sensor-to-ECEF rotation (3, 3) about the sensor's axes, and the Earth under it."""
    angle = max(math.sqrt(x * x + y * y + z * z), 1e-30)
    first, second = math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
    for i in range(3):
        a, b, c = attitude[i, 0], attitude[i, 1], attitude[i, 2]
        u, v, w = b * z - c * y, c * x - a * z, a * y - b * x
        attitude[i, 0] = a + first * u + second * (v * z - w * y)
        attitude[i, 1] = b + first * v + second * (w * x - u * z)
        attitude[i, 2] = c + first * w + second * (u * y - v * x)
    cos, sin = math.cos(earth_rad), math.sin(earth_rad)
    for j in range(3):
        a, b = attitude[0, j], attitude[1, j]
        attitude[0, j], attitude[1, j] = cos * a + sin * b, cos * b - sin * a


@kernel
def _advance_errors(
    errors: Array, attitude: Array, reading: Array, force: Array, dt: float
) -> None:
    """Multiply `errors` (states, k) from the left by one sample's transition matrix."""
    spin = EARTH_RATE_RADPS
    for k in range(errors.shape[1]):
        for i in range(3):
            after, last = (i + 1) % 3, (i + 2) % 3
            accel = errors[ATTITUDE + after, k] * force[last]
            accel -= errors[ATTITUDE + last, k] * force[after]
            for j in range(3):
                accel -= attitude[i, j] * (errors[BIAS + j, k] + reading[j] * errors[SCALE + j, k])
            errors[POSITION + i, k] += (errors[VELOCITY + i, k] + accel * dt / 2) * dt
            errors[VELOCITY + i, k] += accel * dt
        for j in range(3):
            slip = (errors[BIAS + 3 + j, k] + reading[3 + j] * errors[SCALE + 3 + j, k]) * dt
            for i in range(3):
                errors[ATTITUDE + i, k] -= attitude[i, j] * slip
        errors[VELOCITY, k] += 2 * spin * dt * errors[VELOCITY + 1, k]
        errors[VELOCITY + 1, k] -= 2 * spin * dt * errors[VELOCITY, k]
        errors[ATTITUDE, k] += spin * dt * errors[ATTITUDE + 1, k]
        errors[ATTITUDE + 1, k] -= spin * dt * errors[ATTITUDE, k]


@kernel
def integrate(
    state: Array,
    attitude: Array,
    times_s: Array,
    readings: Array,
    start_s: float,
    end_s: float,
    densities: Array,
    transition: Array,
    covariance: Array,
) -> None:
    """Advance `state` (n,) and `attitude` (3, 3) in place, from `start_s` to `end_s`.

    `readings` (m, 6) are the means over the intervals that end at `times_s` (m,). `transition`
    (n, k) and `covariance` (n, n) are carried along, the latter with white noise of spectral
    `densities` (n,). Either may be empty.
    """
    reading, force = np.empty(6), np.empty(3)
    for sample in range(len(times_s)):
        dt = min(times_s[sample], end_s) - start_s
        if dt <= 0:
            continue
        start_s += dt
        for j in range(6):
            reading[j] = (readings[sample, j] - state[BIAS + j]) * (1 - state[SCALE + j])
        x, y, z = reading[3] * dt / 2, reading[4] * dt / 2, reading[5] * dt / 2
        turn(attitude, x, y, z, EARTH_RATE_RADPS * dt / 2)
        gravity = gravity_mps2(state)
        spin = 2 * EARTH_RATE_RADPS
        coriolis = spin * state[VELOCITY + 1], -spin * state[VELOCITY], 0.0
        for i in range(3):
            force[i] = 0.0
            for j in range(3):
                force[i] += attitude[i, j] * reading[j]
            gain_mps = (force[i] + gravity[i] + coriolis[i]) * dt
            state[POSITION + i] += (state[VELOCITY + i] + gain_mps / 2) * dt
            state[VELOCITY + i] += gain_mps
        _advance_errors(transition, attitude, reading, force, dt)
        _advance_errors(covariance, attitude, reading, force, dt)
        for i in range(len(covariance)):
            for j in range(i):
                covariance[i, j], covariance[j, i] = covariance[j, i], covariance[i, j]
        _advance_errors(covariance, attitude, reading, force, dt)
        for i in range(len(covariance)):
            covariance[i, i] += densities[i] * dt
        turn(attitude, x, y, z, EARTH_RATE_RADPS * dt / 2)
