"""The track of an external INS, moved to the antenna and interpolated."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from rtkd.gnss.frames import Array, ecef_from_geodetic, ned_from_ecef
from rtkd.inertial.rotations import from_euler
from rtkd.model.epoch import Vector
from rtkd.model.inertial import InsState
from rtkd.model.time import SECOND_NS

LONGEST_WAIT_NS = 1_200_000_000  # an INS at 1 Hz may report just after the epoch

_KEPT = 512
_UNSTATED_M, _UNSTATED_MPS, _UNSTATED_DEG = 0.1, 0.03, 0.5
_ACCEL_MPS2 = 3.0
_JERK_MPS3 = 3.0
_TURN_ACCEL_RADPS2 = 0.5
_ROUNDING_M = 0.02  # u-blox gives 1e-7 degrees


class InsPoint(NamedTuple):
    """The INS's antenna at one time. Variances are those of the worst axis."""

    state: Array  # (6,) position and velocity in ECEF
    attitude_deg: Vector
    sigma_attitude_deg: Vector
    claimed_m2: float
    claimed_m2_s2: float
    guess_m2: float  # from interpolating or extrapolating
    guess_m2_s2: float
    shifts_m2: float  # running sum of the squared jumps, and of the changes in `claimed_m2`


class _Report(NamedTuple):
    time_ns: int
    state: Array  # (6,) at the INS's own point
    to_ecef: Array  # (3, 3) from the body
    source: InsState
    shifts_m2: float


class InsTrack:
    """The latest reports of an aligned INS."""

    def __init__(self, lever_arm_m: Vector | None) -> None:
        self.received = 0
        self.aligned = False
        self._lever_m = np.array(lever_arm_m or (0.0, 0.0, 0.0))
        self._reports: list[_Report] = []

    def add(self, ins: InsState) -> bool:
        """Keep a report, if it is usable and new."""
        self.received += 1
        sigmas = ins.sigma_ned_m, ins.sigma_velocity_ned_mps, ins.sigma_attitude_deg
        numbers = [ins.lat_deg, ins.lon_deg, ins.height_ellipsoid_m, *ins.velocity_ned_mps]
        numbers += [*ins.attitude_deg, *(value for sigma in sigmas for value in sigma or ())]
        self.aligned = ins.aligned and math.hypot(*numbers) < 1e6
        reports = self._reports
        if not self.aligned or (reports and abs(ins.time_ns - reports[-1].time_ns) > 2 * SECOND_NS):
            reports.clear()
        if not self.aligned or (reports and ins.time_ns <= reports[-1].time_ns):
            return False
        lat_rad, lon_rad = math.radians(ins.lat_deg), math.radians(ins.lon_deg)
        to_ned = ned_from_ecef(lat_rad, lon_rad)
        position_m = ecef_from_geodetic(lat_rad, lon_rad, ins.height_ellipsoid_m)
        state = np.concatenate((position_m, ins.velocity_ned_mps @ to_ned))
        shifts_m2 = _shifts_m2(reports[-1], ins, state) if reports else 0.0
        to_ecef = to_ned.T @ from_euler(ins.attitude_deg)
        reports.append(_Report(ins.time_ns, state, to_ecef, ins, shifts_m2))
        if len(reports) > 2 * _KEPT:
            del reports[:_KEPT]
        return True

    def covers(self, time_ns: int) -> bool:
        """Whether `at` has an answer for this time."""
        reports = self._reports
        return (
            len(reports) > 1
            and reports[0].time_ns <= time_ns <= reports[-1].time_ns + LONGEST_WAIT_NS
        )

    def at(self, time_ns: int) -> InsPoint | None:
        """The antenna by cubic interpolation, or a little beyond the last report. Else None."""
        if not self.covers(time_ns):
            return None
        reports = self._reports
        index = bisect_left(reports, time_ns, 1, len(reports) - 1, key=lambda r: r.time_ns)
        left, right = reports[index - 1 : index + 1]
        span_s = (right.time_ns - left.time_ns) / SECOND_NS
        after_s = (time_ns - right.time_ns) / SECOND_NS
        x = 1 + after_s / span_s
        accel = (right.state[3:] - left.state[3:]) / span_s
        if after_s > 0:
            guess_mps = min(_JERK_MPS3 * (after_s + span_s) / 2, _ACCEL_MPS2) * after_s
            guess_m = guess_mps * after_s / 2
            position_m = right.state[:3] + (right.state[3:] + accel * after_s / 2) * after_s
        else:
            guess_mps = _JERK_MPS3 * x * (1 - x) * span_s**2 / 2
            guess_m = guess_mps * span_s / 16
            chord_m = right.state[:3] - left.state[:3]
            bow_m = span_s * x * (1 - x) * ((1 - x) * left.state[3:] - x * right.state[3:])
            position_m = left.state[:3] + x * x * (3 - 2 * x) * chord_m + bow_m
        turn = left.to_ecef.T @ right.to_ecef
        rate = (turn - turn.T) / (2 * span_s)
        nearer = left if x < 0.5 else right
        since_s = (time_ns - nearer.time_ns) / SECOND_NS
        arm_mps = nearer.to_ecef @ rate @ self._lever_m
        position_m += nearer.to_ecef @ self._lever_m + arm_mps * since_s
        velocity_mps = right.state[3:] + accel * after_s + arm_mps

        pairs = zip(left.source.attitude_deg, right.source.attitude_deg, strict=True)
        roll, pitch, yaw = (a + x * ((b - a + 180) % 360 - 180) for a, b in pairs)
        sigma_deg = right.source.sigma_attitude_deg or (_UNSTATED_DEG,) * 3
        guess_deg = math.degrees(_TURN_ACCEL_RADPS2 * abs(x * (1 - x)) * span_s**2 / 2)
        lever_m = math.hypot(*self._lever_m)
        return InsPoint(
            np.concatenate((position_m, velocity_mps)),
            ((roll + 180) % 360 - 180, pitch, yaw % 360),
            (sigma_deg[0] + guess_deg, sigma_deg[1] + guess_deg, sigma_deg[2] + guess_deg),
            _claimed_m2(right.source) + (lever_m * math.radians(max(sigma_deg))) ** 2,
            max(right.source.sigma_velocity_ned_mps or (_UNSTATED_MPS,)) ** 2,
            guess_m**2,
            guess_mps**2 + (lever_m * _TURN_ACCEL_RADPS2 * (abs(x - 0.5) + 0.1) * span_s) ** 2,
            right.shifts_m2,
        )


def _claimed_m2(ins: InsState) -> float:
    return max(ins.sigma_ned_m or (_UNSTATED_M,)) ** 2


def _shifts_m2(last: _Report, ins: InsState, state: Array) -> float:
    """An INS jumps when its own GNSS returns. Its velocity does not, which gives the jump away."""
    span_s = (ins.time_ns - last.time_ns) / SECOND_NS
    jump_m = math.hypot(*(state[:3] - last.state[:3] - (state[3:] + last.state[3:]) * span_s / 2))
    jumped = jump_m > _ROUNDING_M + _JERK_MPS3 * span_s**3 / 12
    return last.shifts_m2 + jumped * jump_m**2 + abs(_claimed_m2(ins) - _claimed_m2(last.source))
