"""The nominal state of an IMU, and how its errors show at the antenna."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtkd.gnss.frames import EARTH_RATE_RADPS, Array
from rtkd.inertial.grades import GRADES
from rtkd.inertial.rotations import from_euler, skew
from rtkd.inertial.samples import ImuLog
from rtkd.inertial.settings import InertialSettings
from rtkd.inertial.strapdown import (
    ATTITUDE,
    BIAS,
    POSITION,
    SCALE,
    VELOCITY,
    gravity_mps2,
    integrate,
    turn,
)

# The states that follow the strapdown's own.
LEVER = 21  # to the antenna, in the sensor's axes
JITTER = 24  # the antenna's velocity error at this epoch alone, from guessing the current rates
TRACK = 27  # yaw and pitch of the wheels' direction in the body
DELAY = 29  # how much later than GPS time the samples are stamped
SIZE = 30

EARTH_SPIN_RADPS = np.array([0.0, 0.0, EARTH_RATE_RADPS])
NO_MATRIX = np.empty((0, 0))

_JERK_MPS3 = 10.0
_TURN_ACCEL_RADPS2 = 2.0
_CURRENT_S = 0.015  # current rates are the mean over this much to each side
_IDENTITY = np.eye(SIZE)
_EYE = np.eye(3)


def block(start: int) -> slice:
    """The three states from `start`."""
    return slice(start, start + 3)


def mounting(settings: InertialSettings, log: ImuLog) -> Array:
    """The rotation (3, 3) from the sensor's axes to the body's."""
    return from_euler(settings.mounting_deg or (180.0 * log.z_up, 0.0, 0.0))


def prior(settings: InertialSettings, log: ImuLog) -> tuple[Array, Array]:
    """Values and sigmas (SIZE,) of the sensor's states before any measurement."""
    grade = GRADES[settings.grade]
    values, sigmas = np.zeros(SIZE), np.zeros(SIZE)
    values[block(LEVER)] = np.array(settings.lever_arm_m or (0, 0, 0)) @ mounting(settings, log)
    sigmas[block(BIAS)], sigmas[block(BIAS + 3)] = grade.accel_bias, grade.gyro_bias
    sigmas[SCALE : SCALE + 6] = grade.scale_error
    sigmas[block(LEVER)] = 0.05 if settings.lever_arm_m else 0.5
    sigmas[TRACK : TRACK + 2] = 0.05
    sigmas[DELAY] = 0.08 if log.device_timed else 0.04
    return values, sigmas


class Antenna(NamedTuple):
    """The antenna at one GPS time."""

    state: Array  # (6,) position and velocity in ECEF
    attitude: Array  # (3, 3) from the sensor to ECEF
    from_imu: Array  # (SIZE, SIZE): errors with the IMU's first six to errors with the antenna's
    rate_radps: Array  # (3,) in the sensor's axes
    guess_sigma_m: float  # from going beyond the newest sample
    jitter_sigma_mps: float


@dataclass(slots=True)
class Navigator:
    """The IMU's state at `time_s` on the samples' axis, which never passes the newest sample."""

    log: ImuLog
    time_s: float
    state: Array  # (SIZE,)
    attitude: Array  # (3, 3) from the sensor to ECEF
    white_noise: tuple[float, float] = (0.0, 0.0)  # as `ImuLog.white_noise`

    def copy(self) -> "Navigator":
        """A navigator that moves on independently, on the same samples."""
        return replace(self, state=self.state.copy(), attitude=self.attitude.copy())

    def sample_time_s(self, time_ns: int) -> float:
        """Where a GPS time falls among the samples."""
        return self.log.seconds(time_ns) + float(self.state[DELAY])

    def advance(
        self, time_ns: int, densities: Array, transition: Array, covariance: Array = NO_MATRIX
    ) -> None:
        """Integrate as near to `time_ns` as the samples reach. See `strapdown.integrate`."""
        end_s = min(self.sample_time_s(time_ns), self.log.newest_s)
        if end_s > self.time_s:
            span = *self.log.between(self.time_s, end_s), self.time_s, end_s
            integrate(self.state, self.attitude, *span, densities, transition, covariance)
            self.time_s = end_s

    def correct(self, error: Array) -> None:
        """Add estimated errors (SIZE,), of which the first six are the IMU's."""
        self.state += error
        self.state[block(ATTITUDE)] = self.state[block(JITTER)] = 0.0
        x, y, z = (error[block(ATTITUDE)] @ self.attitude).tolist()
        turn(self.attitude, x, y, z, 0.0)

    def relinearise(
        self, time_ns: int, antenna_state: Array, error: Array
    ) -> tuple[Antenna, Array]:
        """Add the errors (SIZE,) beyond the first six, and put the antenna at `antenna_state`.

        Returns the antenna, and the inverse of its `from_imu`. Both must belong to the corrected
        state, or the change in the lever arm would pass for a measurement of the attitude.
        """
        self.correct(np.concatenate((np.zeros(6), error[6:])))
        antenna = self.antenna(time_ns)
        to_imu = np.asarray(np.linalg.inv(antenna.from_imu), float)
        shift = antenna_state - antenna.state
        shift[3:] -= error[block(JITTER)]
        self.state[:6] += to_imu[:6, :6] @ shift
        return antenna, to_imu

    def mean_reading(self, start_s: float, end_s: float) -> Array:
        """Corrected specific force and turn rate (6,) over a span of samples."""
        _, readings = self.log.between(start_s, end_s)
        unbiased = readings.sum(axis=0) / len(readings) - self.state[BIAS : BIAS + 6]
        reading: Array = unbiased * (1 - self.state[SCALE : SCALE + 6])
        return reading

    def antenna(self, time_ns: int) -> Antenna:
        """The antenna at a time close to the navigator's, reached with the current rates."""
        lead_s = self.sample_time_s(time_ns) - self.time_s
        reading = self.mean_reading(self.time_s - _CURRENT_S, self.time_s + _CURRENT_S)
        force = self.attitude @ reading[:3]
        span_s = max(2 * _CURRENT_S, self.log.period_s)
        accel_sigma, rate_sigma = ((density / span_s) ** 0.5 for density in self.white_noise)
        accel = _above_noise(force + gravity_mps2(self.state), accel_sigma)
        rate = _above_noise(reading[3:] - EARTH_SPIN_RADPS @ self.attitude, rate_sigma)
        attitude = self.attitude.copy()
        x, y, z = (rate * lead_s).tolist()
        turn(attitude, x, y, z, 0.0)
        lever, swing = self.state[block(LEVER)], attitude @ skew(rate)
        arm_m, arm_mps = attitude @ lever, swing @ lever
        gain_mps = accel * lead_s
        position_m = self.state[:3] + (self.state[3:6] + gain_mps / 2) * lead_s + arm_m
        velocity_mps = self.state[3:6] + gain_mps + arm_mps

        from_imu = _IDENTITY.copy()
        position, velocity = from_imu[block(POSITION)], from_imu[block(VELOCITY)]
        position[:, block(VELOCITY)] = lead_s * _EYE
        position[:, block(ATTITUDE)] = -skew(arm_m)
        position[:, block(LEVER)] = attitude
        position[:, DELAY] = velocity_mps
        velocity[:, block(ATTITUDE)] = -skew(arm_mps + force * lead_s)
        velocity[:, block(BIAS)] = -lead_s * attitude
        velocity[:, block(BIAS + 3)] = attitude @ skew(lever)
        velocity[:, block(LEVER)] = swing
        velocity[:, block(JITTER)] = _EYE
        velocity[:, DELAY] = accel

        stale_s = abs(lead_s) + self.log.period_s / 2
        jitter_mps = (_JERK_MPS3 * stale_s / 2 + 2 * accel_sigma) * abs(lead_s)
        jitter_mps += (_TURN_ACCEL_RADPS2 * stale_s + 2 * rate_sigma) * float(lever @ lever) ** 0.5
        state = np.concatenate((position_m, velocity_mps))
        return Antenna(state, attitude, from_imu, rate, jitter_mps * abs(lead_s) / 3, jitter_mps)


def _above_noise(vector: Array, sigma: float) -> Array:
    """Shrink what may be noise to zero: in a Jacobian it would fake knowledge of lever or delay."""
    square, floor = float(vector @ vector), (4 * sigma) ** 2
    return vector * (1 - (floor / square) ** 2 if square > floor else 0.0)
