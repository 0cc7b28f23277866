"""Whether the vehicle stands still. An IMU alone cannot tell rest from smooth flight."""

from collections import deque

import numpy as np

from rtkd.gnss.frames import Array
from rtkd.inertial.samples import ImuLog

WINDOW_S = 1.0

_QUIET_MPS2, _QUIET_RADPS = 0.25, 0.015  # an idling engine passes; rotors and footsteps do not
_STILL_MPS = 0.15  # Doppler alone cannot confirm less
_LONGEST_S = 120


def quiet(log: ImuLog, end_s: float) -> bool:
    """Whether the readings hardly varied in the window that ends at `end_s`."""
    times_s, readings = log.between(end_s - WINDOW_S, end_s)
    if times_s[-1] - times_s[0] < WINDOW_S / 2:
        return False
    scatter: list[float] = readings.std(axis=0).tolist()
    return max(scatter[:3]) < _QUIET_MPS2 and max(scatter[3:]) < _QUIET_RADPS


class Rest:
    """The mean readings of the latest stop, for levelling, gyro biases and gyrocompassing."""

    def __init__(self) -> None:
        self.resting = False
        self.end_s = -np.inf
        self._means: deque[Array] = deque(maxlen=_LONGEST_S)

    def note(self, log: ImuLog, time_s: float, speed_mps: float) -> None:
        """Take a GNSS speed. Call it at least once in each window."""
        if self.resting and time_s - self.end_s < WINDOW_S * 0.99:
            return
        was_resting, self.resting = self.resting, speed_mps < _STILL_MPS and quiet(log, time_s)
        if self.resting:
            if not was_resting or time_s - self.end_s > 2.5 * WINDOW_S:
                self._means.clear()
            self._means.append(log.between(time_s - WINDOW_S, time_s)[1].mean(axis=0))
            self.end_s = time_s

    def mean(self) -> tuple[Array, Array] | None:
        """The mean reading (6,) and its sigma, once a stop has lasted a few seconds."""
        # The last second may hold the start of a move.
        means = np.array(self._means)[:-1]
        if len(means) < 4:
            return None
        return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(len(means))
