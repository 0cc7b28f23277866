"""Finding the attitude: by gyrocompassing at rest, or by matching the GNSS track in motion.

The match uses only how the velocity changes, so heading need not be course. The IMU is flown
through a few seconds with a guessed attitude. Errors of tilt, biases, lever arm and timing then act
linearly, and are marginalised; heading does not, so every heading is tried.
"""

import copy
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rtkd.gnss.frames import EARTH_RATE_RADPS, Array, local_frame
from rtkd.inertial.grades import GRADES
from rtkd.inertial.navigator import (
    EARTH_SPIN_RADPS,
    SIZE,
    Navigator,
    block,
    prior,
)
from rtkd.inertial.rest import Rest
from rtkd.inertial.rotations import best_rotation, from_euler, skew
from rtkd.inertial.samples import ImuLog
from rtkd.inertial.settings import InertialSettings
from rtkd.inertial.strapdown import ATTITUDE, BIAS, gravity_mps2
from rtkd.model.time import SECOND_NS

_WINDOW_NS = 12 * SECOND_NS
_SPACING_NS = 450_000_000
_RETRY_NS = 900_000_000
_HEADING_SIGMA_RAD = math.radians(8.0)  # small enough for the filter's linear model
_MISFIT_LIMIT = 2.0  # chi-square per row
_STRAIN_SIGMAS = 5.0  # how far from the grade's figures a fit may take the sensor's errors
_FLOOR_M, _FLOOR_MPS = 0.02, 0.03
_REST_MEMORY_S = 30.0
_HEADINGS_RAD = np.radians(np.arange(0.0, 360.0, 0.5))
_NO_NOISE = np.zeros(SIZE)
_SLOW_RADPS, _FAST_RADPS = 0.03, 2.0
_GYRO_UNITS = (
    (math.radians(1), "wrong units: the gyro seems to be in deg/s, not rad/s"),
    (math.degrees(1), "wrong units: the gyro seems to be in rad/s, not deg/s"),
)
_WAITING = "waiting for the vehicle to speed up, slow down or turn"
_LEVELLED = "levelled at rest; the heading follows once the vehicle moves"
_MISFIT = "readings do not match the GNSS track: check units, axes, time stamps and grade"


class Aligned(NamedTuple):
    """A navigator near the latest fix, and the covariance (SIZE, SIZE) of its errors."""

    navigator: Navigator
    covariance: Array


class _Fix(NamedTuple):
    time_ns: int
    state: Array  # (6,) of the antenna
    sigmas: tuple[float, float]  # of position and velocity, on any axis


class _Match(NamedTuple):
    aligned: Aligned
    heading_sigma_rad: float
    misfit: float


class Aligner:
    """Collects GNSS results until they determine the attitude. It serves one run of samples."""

    def __init__(self, settings: InertialSettings, log: ImuLog, strict: bool = False) -> None:
        """If `strict`, only a match over the whole window counts."""
        self._shortest_ns = _WINDOW_NS * 4 // 5 if strict else _WINDOW_NS // 4
        self.state = _WAITING
        self._settings, self._log = settings, log
        self._fixes: deque[_Fix] = deque()
        self._rest = Rest()
        self._tried_ns = 0
        self._misfits = 0

    def add(self, time_ns: int, state: Array, covariance: Array) -> Aligned | None:
        """Take the antenna's position and velocity (6,), with their covariance."""
        log, fixes = self._log, self._fixes
        if fixes and time_ns - fixes[-1].time_ns < _SPACING_NS:
            return None
        variances = covariance.diagonal().tolist()
        sigmas = max(*variances[:3], _FLOOR_M**2) ** 0.5, max(*variances[3:6], _FLOOR_MPS**2) ** 0.5
        fixes.append(_Fix(time_ns, state.copy(), sigmas))
        while fixes and (
            time_ns - fixes[0].time_ns > _WINDOW_NS or self._seconds(fixes[0]) < log.oldest_s
        ):
            fixes.popleft()
        if not fixes:
            return None
        self._rest.note(log, self._seconds(fixes[-1]), math.hypot(*state[3:]))
        # A match takes milliseconds: an IMU that keeps failing gets fewer of them.
        if time_ns - self._tried_ns < _RETRY_NS * (6 if self._misfits >= 3 else 1):
            return None
        self._tried_ns = time_ns
        if fault := log.unit_fault():
            self.state = fault
        elif self._manoeuvred():
            return self._in_motion()
        elif self._rest.resting and (mean := self._rest.mean()):
            return self._at_rest(*mean)
        return None

    def _seconds(self, fix: _Fix) -> float:
        return self._log.seconds(fix.time_ns)

    def _at_rest(self, reading: Array, sigmas: Array) -> Aligned | None:
        """Gravity gives the level. The Earth's turn gives north, if the gyro can feel it."""
        grade, fix = GRADES[self._settings.grade], self._fixes[-1]
        if np.abs(reading[3:]).max() > max(0.1, 5 * grade.gyro_bias):
            self.state = "the gyro reads a fast turn at rest: is it in deg/s, not rad/s?"
            return None
        self.state = _LEVELLED
        to_ned = local_frame(fix.state[:3])
        north_radps = EARTH_RATE_RADPS * to_ned[0, 2]
        heading_sigma = math.hypot(grade.gyro_bias, 2 * sigmas[3:].max()) / north_radps
        if heading_sigma > _HEADING_SIGMA_RAD:
            return None
        force = -np.array(gravity_mps2(fix.state))
        targets = np.array([force, EARTH_SPIN_RADPS / EARTH_RATE_RADPS / 10])
        attitude = best_rotation(targets, np.array([reading[:3], reading[3:] / EARTH_RATE_RADPS]))
        values, prior_sigmas = prior(self._settings, self._log)
        tilt_sigma = math.hypot(grade.accel_bias, sigmas[:3].max()) / 9.8
        covariance = np.diag(prior_sigmas**2)
        covariance[block(ATTITUDE), block(ATTITUDE)] = (
            to_ned.T * np.array([tilt_sigma, tilt_sigma, heading_sigma]) ** 2 @ to_ned
        )
        return Aligned(self._navigator(fix, values, attitude), covariance)

    def _navigator(self, fix: _Fix, values: Array, attitude: Array) -> Navigator:
        time_s = min(self._seconds(fix), self._log.newest_s)
        navigator = Navigator(self._log, time_s, values.copy(), attitude)
        navigator.state[:6] = fix.state
        return navigator

    def _manoeuvred(self) -> bool:
        """Whether the horizontal velocity changed enough to be worth a match."""
        if (
            len(self._fixes) < 4
            or self._fixes[-1].time_ns - self._fixes[0].time_ns < self._shortest_ns
        ):
            return False
        level = local_frame(self._fixes[0].state[:3])[:2]
        velocities_mps = np.array([fix.state[3:] for fix in self._fixes]) @ level.T
        return bool(np.ptp(velocities_mps, axis=0).max() > 0.25)

    def _in_motion(self) -> Aligned | None:
        values, sigmas = prior(self._settings, self._log)
        # While the heading is a guess, part of the Earth's turn looks like a bias.
        sigmas[block(BIAS + 3)] = np.hypot(sigmas[block(BIAS + 3)], EARTH_RATE_RADPS / 4)
        mean = self._rest.mean()
        if mean and self._seconds(self._fixes[-1]) - self._rest.end_s < _REST_MEMORY_S:
            at_rest = np.hypot(3 * mean[1][3:], 3 * EARTH_RATE_RADPS)
            if at_rest.max() < sigmas[BIAS + 3] and np.abs(mean[0][3:]).max() < 0.1:
                values[block(BIAS + 3)], sigmas[block(BIAS + 3)] = mean[0][3:], at_rest
        match = self._match(values, sigmas)
        fits = match.misfit < _MISFIT_LIMIT
        if fits and match.heading_sigma_rad > _HEADING_SIGMA_RAD:
            return None
        if words := self._gyro_unit_fault(match):
            self.state, self._misfits = words, self._misfits + 3
        elif fits:
            return match.aligned
        else:
            self._misfits += 1
            self.state = _MISFIT if self._misfits == 3 else self.state
        return None

    def _gyro_unit_fault(self, match: _Match) -> str | None:
        """Whether very slow or very fast rates fit the track clearly better in the other unit."""
        _, readings = self._log.between(*map(self._seconds, (self._fixes[0], self._fixes[-1])))
        rate = float(np.abs(readings[:, 3:]).max())
        if _SLOW_RADPS < rate < _FAST_RADPS:
            return None
        factor, words = _GYRO_UNITS[rate <= _SLOW_RADPS]
        if self.state == words:
            return words
        rival = copy.copy(self)
        rival._log = self._log.with_gyro_scaled(factor)
        other = rival._match(*prior(self._settings, self._log))
        return words if other.misfit < min(_MISFIT_LIMIT, 0.7 * match.misfit - 0.05) else None

    def _match(self, values: Array, sigmas: Array) -> _Match:
        """Gauss-Newton on the first fix's state, with a search over heading in each round."""
        first = self._fixes[0]
        to_ned = local_frame(first.state[:3])
        origin = np.concatenate((first.state[:3], np.zeros(3)))
        track = (np.array([fix.state for fix in self._fixes]) - origin).reshape(-1, 3)
        # The track turned back by a heading h is: upright + cos(h) level + sin(h) sideways.
        upright = np.outer(track @ to_ned[2], to_ned[2])
        level, sideways = track - upright, track @ skew(to_ned[2])
        trials = np.array([_HEADINGS_RAD * 0 + 1, np.cos(_HEADINGS_RAD), np.sin(_HEADINGS_RAD)])
        noise = self._track_noise()
        spread = np.diag(sigmas**2)
        spread[:6, :6] = 100.0 * np.eye(6)
        spread[block(ATTITUDE), block(ATTITUDE)] = 0.1 * to_ned[:2].T @ to_ned[:2]

        start = self._navigator(first, values, np.eye(3))
        start.attitude = self._rough_attitude(start)
        for _ in range(3):
            flown, jacobian, _, _ = self._fly(start)
            moved = start.state - values
            moved[:9] = 0.0
            fixed_part = upright.ravel() - (flown - origin).ravel() + jacobian @ moved
            parts = np.array([fixed_part, level.ravel(), sideways.ravel()]).T
            weighted = np.linalg.solve(jacobian @ spread @ jacobian.T + noise, parts)
            costs = (parts.T @ weighted @ trials * trials).sum(axis=0)
            best = int(costs.argmin())
            start.correct(spread @ jacobian.T @ weighted @ trials[:, best] - moved)
            swing = to_ned.T @ from_euler((0, 0, math.degrees(_HEADINGS_RAD[best]))) @ to_ned
            start.attitude = swing @ start.attitude
            start.state[:3] = first.state[:3] + swing @ (start.state[:3] - first.state[:3])
            start.state[3:6] = swing @ start.state[3:6]
        misfit = float(costs[best]) / (noise.shape[0] - 9)
        weights = np.exp((costs[best] - costs) / (2 * max(misfit, 1.0)))
        away_rad = (_HEADINGS_RAD - _HEADINGS_RAD[best] + np.pi) % (2 * np.pi) - np.pi
        heading_sigma = math.sqrt(weights @ away_rad**2 / weights.sum())

        _, jacobian, end, transition = self._fly(start)
        spread[block(ATTITUDE), block(ATTITUDE)] = 0.1 * np.eye(3)
        seen = jacobian @ spread
        spread -= seen.T @ np.linalg.solve(seen @ jacobian.T + noise * max(misfit, 1.0) * 2, seen)
        if (np.abs(end.state - values) > _STRAIN_SIGMAS * sigmas + 1e-9)[BIAS:].any():
            misfit = math.inf
        return _Match(Aligned(end, transition @ spread @ transition.T), heading_sigma, misfit)

    def _rough_attitude(self, start: Navigator) -> Array:
        """The rotation that best takes the IMU's velocity gains to those that GNSS saw."""
        times_s = np.array([self._seconds(fix) for fix in self._fixes])
        falls = np.outer(np.diff(times_s), gravity_mps2(start.state))
        seen = np.diff([fix.state[3:] for fix in self._fixes], axis=0) - falls
        felt = np.diff(self._fly(start)[0][:, 3:], axis=0) - falls
        return best_rotation(seen, felt)

    def _fly(self, start: Navigator) -> tuple[Array, Array, Navigator, Array]:
        """The antenna (n, 6) at each fix, its Jacobian (6n, SIZE), and the end's navigator and
        transition."""
        navigator, transition = start.copy(), np.eye(SIZE)
        states, rows = [], []
        for fix in self._fixes:
            navigator.advance(fix.time_ns, _NO_NOISE, transition)
            antenna = navigator.antenna(fix.time_ns)
            states.append(antenna.state)
            rows.append(antenna.from_imu[:6] @ transition)
        return np.array(states), np.vstack(rows), navigator, transition

    def _track_noise(self) -> Array:
        """The covariance (6n, 6n) of GNSS noise, plus IMU noise as kicks between the fixes."""
        grade = GRADES[self._settings.grade]
        times_s = np.array([self._seconds(fix) for fix in self._fixes])
        accel, gyro = self._log.white_noise(times_s[-1])
        since_s = np.maximum(times_s[:, None] - (times_s[1:] + times_s[:-1]) / 2, 0.0)
        noise = np.diag(np.ravel([fix.sigmas for fix in self._fixes]) ** 2)
        for density, effect in (
            (max(accel, grade.accel_noise**2), (since_s, np.sign(since_s))),
            (max(gyro, grade.gyro_noise**2) * 9.8**2, (since_s**2 / 2, since_s)),
        ):
            kicks = np.stack(effect, axis=1).reshape(len(noise), -1)
            noise += 4 * density * (kicks * np.diff(times_s)) @ kicks.T
        return np.kron(noise, np.eye(3)).astype(np.float64)
