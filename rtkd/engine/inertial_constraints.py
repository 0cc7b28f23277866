"""What a vehicle's nature says about its velocity: standing still, and rolling on wheels."""

import math
from collections import deque

import numpy as np

from rtkd.engine.motion import Aid, Array, Estimate
from rtkd.inertial import rest
from rtkd.inertial.navigator import (
    EARTH_SPIN_RADPS,
    LEVER,
    SIZE,
    TRACK,
    Antenna,
    Navigator,
    block,
)
from rtkd.inertial.rotations import skew
from rtkd.inertial.strapdown import ATTITUDE, BIAS, VELOCITY, gravity_mps2
from rtkd.model.time import SECOND_NS

_STILL_SIGMA_MPS = 0.005
_STILL_SIGMA_RADPS = 2e-4
_STILL_MPS2 = 0.05
_GATE_CHI2 = 16.0  # three degrees of freedom, 0.1 %
_KNOWN_MPS = 0.15  # a velocity less certain than this cannot vouch for a stop
_CREEP_M = 0.015  # the most that GNSS may see a stopped antenna move in a window
_SKID_SIGMA_MPS = 0.1
_AXLE_M = 1.0  # how far the IMU may be from the axle that does not steer
_SKID_TIME_S = 1.0


class Standstill:
    """Zero-velocity and zero-rate updates.

    A stop begins only when GNSS sees the antenna still, or on wheels. Without that, quiet readings
    could as well be smooth flight or a slow drift.
    """

    def __init__(self, wheeled: bool) -> None:
        self.stopped = False
        self._wheeled = wheeled
        self._seen: deque[tuple[int, Array]] = deque()
        self._last_s = -math.inf

    def note(self, estimate: Estimate) -> None:
        """Take an epoch's result."""
        if estimate.status in ("inertial", "none"):
            self._seen.clear()
            return
        self._seen.append((estimate.time_ns, estimate.state[:3]))
        while len(self._seen) > 2 and estimate.time_ns - self._seen[1][0] >= 2 * SECOND_NS:
            self._seen.popleft()

    def aids(self, navigator: Navigator, antenna: Antenna, covariance: Array) -> list[Aid]:
        """The updates, if the vehicle stands. `covariance` (SIZE, SIZE) is the antenna's."""
        since_s, self._last_s = self._last_s, navigator.time_s
        still = Aid(-antenna.state[3:], _rows(VELOCITY), _STILL_SIGMA_MPS**2 * np.eye(3))
        self.stopped = (
            covariance[3:6, 3:6].trace() < 3 * _KNOWN_MPS**2
            and math.hypot(*antenna.state[3:]) < 3 * _KNOWN_MPS
            and self._may_stand()
            and _plausible(still, covariance)
            and rest.quiet(navigator.log, navigator.time_s)
            and _unaccelerated(navigator)
        )
        if not self.stopped:
            return []
        span_s = min(max(navigator.time_s - since_s, navigator.log.period_s), rest.WINDOW_S)
        rate = navigator.mean_reading(navigator.time_s - span_s, navigator.time_s)[3:]
        variance = navigator.log.white_noise(navigator.time_s)[1] + _STILL_SIGMA_RADPS**2
        residual = rate - EARTH_SPIN_RADPS @ navigator.attitude
        unturned = Aid(residual, _rows(BIAS + 3), variance / span_s * np.eye(3))
        self.stopped = _plausible(unturned, covariance)
        return [still, unturned] if self.stopped else []

    def _may_stand(self) -> bool:
        if not self._seen:
            return self.stopped or self._wheeled
        (first_ns, first_m), (last_ns, last_m) = self._seen[0], self._seen[-1]
        if last_ns - first_ns < SECOND_NS:
            return self.stopped
        return math.dist(first_m, last_m) < _CREEP_M * (2 if self.stopped else 1)


def rolling(
    navigator: Navigator, antenna: Antenna, to_body: Array, covariance: Array, interval_s: float
) -> list[Aid]:
    """Wheels neither skid sideways nor leave the ground: no velocity across their direction."""
    from_ecef = to_body @ antenna.attitude.T
    swing = to_body @ skew(antenna.rate_radps)
    forward, right, down = from_ecef @ antenna.state[3:] - swing @ navigator.state[block(LEVER)]
    across = np.array([right, down]) - forward * navigator.state[TRACK : TRACK + 2]
    jacobian = np.zeros((2, SIZE))
    jacobian[:, block(VELOCITY)] = from_ecef[1:]
    jacobian[:, block(ATTITUDE)] = from_ecef[1:] @ skew(antenna.state[3:])
    jacobian[:, block(LEVER)] = -swing[1:]
    jacobian[:, TRACK : TRACK + 2] = -forward * np.eye(2)
    sigma_mps = _SKID_SIGMA_MPS + _AXLE_M * math.hypot(*antenna.rate_radps)
    aid = Aid(-across, jacobian, sigma_mps**2 * np.eye(2))
    if not _plausible(aid, covariance):
        return []
    # A skid lasts a while, so frequent updates each carry less.
    return [aid._replace(noise=aid.noise * max(_SKID_TIME_S / max(interval_s, 1e-3), 1.0))]


def _rows(start: int) -> Array:
    return np.eye(3, SIZE, start)


def _plausible(aid: Aid, covariance: Array) -> bool:
    spread = aid.jacobian @ covariance @ aid.jacobian.T + aid.noise
    return bool(aid.residual @ np.linalg.solve(spread, aid.residual) < _GATE_CHI2)


def _unaccelerated(navigator: Navigator) -> bool:
    force = navigator.mean_reading(navigator.time_s - rest.WINDOW_S / 2, navigator.time_s)[:3]
    return math.hypot(*(navigator.attitude @ force + gravity_mps2(navigator.state))) < _STILL_MPS2
