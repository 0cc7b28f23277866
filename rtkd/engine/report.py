"""Turns an estimate in ECEF into the `Solution` that users read."""

import math

import numpy as np

from rtkd.engine.base import Base
from rtkd.engine.integrity import protection_levels_m
from rtkd.engine.motion import Estimate
from rtkd.engine.moving_base import MovingBase
from rtkd.engine.slots import Indices
from rtkd.gnss.frames import Array, geodetic_from_ecef, ned_from_ecef
from rtkd.gnss.geoid import undulation_m
from rtkd.gnss.orbits import Records
from rtkd.gnss.robust import invert3
from rtkd.model._jit import kernel
from rtkd.model.solution import Solution

_NONE = np.zeros(3)


@kernel
def _in_local_frame(
    state: Array, covariance: Array, origin: Array, position_m2: float, velocity_m2ps2: float
) -> Array:
    """Rows (6, 3): `state` (6,) less `origin` ((3,) or (6,)) and its errors, in the local frame.

    They are: geodetic place, offset, velocity, sigmas of the last two, and the offset's
    correlations. The frame is at `origin`, unless that is zero. The variances are added per axis.
    """
    rows = np.zeros((6, 3))
    rows[0, 0], rows[0, 1], rows[0, 2] = geodetic_from_ecef(origin if origin[0] != 0 else state)
    frame = ned_from_ecef(rows[0, 0], rows[0, 1])
    for a in range(3):
        rows[3, a], rows[4, a] = position_m2, velocity_m2ps2
        for i in range(3):
            rows[1, a] += frame[a, i] * (state[i] - origin[i])
            rows[2, a] += frame[a, i] * (state[3 + i] - (origin[3 + i] if len(origin) > 3 else 0.0))
            for j in range(3):
                rows[3, a] += frame[a, i] * covariance[i, j] * frame[a, j]
                rows[4, a] += frame[a, i] * covariance[3 + i, 3 + j] * frame[a, j]
                rows[5, a] += frame[a, i] * covariance[i, j] * frame[(a + 1) % 3, j]
        rows[3, a], rows[4, a] = (
            math.sqrt(max(rows[3, a], 1e-12)),
            math.sqrt(max(rows[4, a], 1e-12)),
        )
    for a in range(3):
        rows[5, a] /= rows[3, a] * rows[3, (a + 1) % 3]
    return rows


@kernel
def dilutions(sights: Records, signals: Records, sin_mask: float) -> tuple[Indices, float, float]:
    """The satellites in use, HDOP and VDOP. Without differences, all above the mask are in use."""
    used = np.zeros(len(sights), np.int64)
    for i in range(len(signals)):
        used[signals[i].sight] = 1
    total, normal = np.zeros(3), np.zeros((3, 3))
    count = 0
    for i in range(len(sights)):
        sight = sights[i]
        if used[i] or (len(signals) == 0 and sight.sin_elevation >= sin_mask):
            used[count] = sight.satellite
            count += 1
            for a in range(3):
                total[a] += sight.direction_ned[a]
                for b in range(3):
                    normal[a, b] += sight.direction_ned[a] * sight.direction_ned[b]
    if count < 4:
        return used[:count], math.nan, math.nan
    for a in range(3):
        for b in range(3):
            normal[a, b] -= total[a] * total[b] / count
    inverse = invert3(normal)
    return used[:count], math.sqrt(inverse[0, 0] + inverse[1, 1]), math.sqrt(inverse[2, 2])


def describe(solution: Solution, estimate: Estimate, base: Base | None) -> None:
    """Fill in all that follows from the estimate. `base` is None unless it is relative."""
    state, covariance = estimate.state, np.ascontiguousarray(estimate.covariance)
    base_m2 = base.variance_m2 if base else 0.0
    place, _, velocity, sigma, sigma_velocity, correlation = map(
        tuple, _in_local_frame(state, covariance, _NONE, base_m2, 0.0).tolist()
    )
    x, y, z, _, _, _ = state.tolist()
    solution.ecef_m = x, y, z
    solution.lat_deg, solution.lon_deg = math.degrees(place[0]), math.degrees(place[1])
    solution.height_ellipsoid_m = place[2]
    solution.height_msl_m = place[2] - undulation_m(solution.lat_deg, solution.lon_deg)
    solution.velocity_ned_mps, solution.sigma_velocity_ned_mps = velocity, sigma_velocity
    solution.sigma_ned_m, solution.correlation_ne_ed_dn = sigma, correlation
    solution.attitude_deg = estimate.attitude_deg
    solution.sigma_attitude_deg = estimate.sigma_attitude_deg
    if base_m2 or isinstance(base, MovingBase):
        solution.absolute_status = "inertial" if solution.status == "inertial" else "single"
    solution.protection_horizontal_m, solution.protection_vertical_m = protection_levels_m(
        solution.status, sigma, correlation[0]
    )
    if base is None or base.position_m is None:
        return
    course = base.course if isinstance(base, MovingBase) else None
    if course is None:
        origin, position_m2, velocity_m2ps2 = base.position_m, 0.0, 0.0
    else:
        origin, position_m2, velocity_m2ps2 = course.at(estimate.time_ns)
    _, baseline, velocity, sigma, sigma_velocity, correlation = map(
        tuple, _in_local_frame(state, covariance, origin, position_m2, velocity_m2ps2).tolist()
    )
    solution.baseline_ned_m, solution.sigma_baseline_ned_m = baseline, sigma
    if course is not None:
        solution.relative_velocity_ned_mps = velocity
        solution.sigma_relative_velocity_ned_mps = sigma_velocity
