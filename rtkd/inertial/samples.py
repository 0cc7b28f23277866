"""The recent IMU samples on GPS time, and what is wrong with them."""

import copy
import math
from collections import deque

import numpy as np

from rtkd.gnss.frames import Array
from rtkd.inertial.clock import DeviceClock
from rtkd.model.inertial import ImuSample
from rtkd.model.time import SECOND_NS

LONGEST_GAP_S = 0.5  # a longer pause breaks the run of samples, and with it the alignment

_CAPACITY = 32_768  # half is kept when it fills: 16 s at 1 kHz
_LIMIT_MPS2, _LIMIT_RADPS = 400.0, 75.0  # beyond the range of any navigation IMU
_FROZEN_S = 0.2
_LOWEST_RATE_HZ = 9.0
# What the strength of gravity looks like in the wrong unit.
_ACCEL_UNITS = ((1.0, "g"), (32.2, "ft/s^2"), (96.2, "m/s^2 declared as g"), (1000.0, "milli-g"))


class ImuLog:
    """An unbroken run of samples. Times are seconds from `origin_ns`, and rise strictly."""

    def __init__(self, time_offset_s: float = 0.0) -> None:
        self._offset_ns = round(time_offset_s * SECOND_NS)
        self.clock = DeviceClock()
        self.origin_ns = 0
        self.run = 0  # counts breaks, so that a user of the samples can tell
        self.received = self.refused = self.gaps = 0
        self.z_up = False
        self.device_timed = False
        self.period_s = 0.0
        self.newest_s = -math.inf
        self._times_s = np.empty(_CAPACITY)
        self._readings = np.empty((_CAPACITY, 6))
        self._count = 0
        self._short_gaps: deque[tuple[float, float]] = deque(maxlen=64)  # end and length
        self._reading: tuple[float, ...] = ()
        self._changed_s = 0.0
        self._refused_in_a_row = 0

    @property
    def oldest_s(self) -> float:
        """The time of the first sample still held."""
        return float(self._times_s[0]) if self._count else math.inf

    def seconds(self, time_ns: int) -> float:
        """A GPS time on the samples' time axis."""
        return (time_ns - self.origin_ns) / SECOND_NS

    def add(self, sample: ImuSample) -> int | None:
        """Keep a sample. Returns its GPS time, or None if it has none yet or is refused."""
        self.received += 1
        self.z_up, self.device_timed = sample.z_up, sample.time_ns is None
        time_ns = sample.time_ns
        if time_ns is None and sample.device_ns is not None:
            time_ns = self.clock.stamp(sample.device_ns)
        self._reading, before = (*sample.accel_mps2, *sample.gyro_radps), self._reading
        force, rate = math.hypot(*sample.accel_mps2), math.hypot(*sample.gyro_radps)
        if not (force < _LIMIT_MPS2 and rate < _LIMIT_RADPS):
            self.refused += 1
            self._refused_in_a_row += 1
            return None
        self._refused_in_a_row = 0
        if time_ns is None:
            return None
        time_ns += self._offset_ns
        step_s = self.seconds(time_ns) - self.newest_s
        if abs(step_s) > LONGEST_GAP_S:
            self.gaps += self._count > 0
            self.run += 1
            self.origin_ns, self._count, self._changed_s = time_ns, 0, 0.0
            self._short_gaps.clear()
            self.period_s = self.period_s or (step_s if 0 < step_s < 10 else 0.0)
        elif step_s <= 0:
            self.refused += 1
            return None
        else:
            if self._count > 20 and step_s > 2.5 * self.period_s:
                self.gaps += 1
                self._short_gaps.append((self.newest_s + step_s, step_s - self.period_s))
            self.period_s += (step_s - self.period_s) / min(self._count, 200)
        self._append(self.seconds(time_ns))
        if self._reading != before:
            self._changed_s = self.newest_s
        return time_ns

    def between(self, start_s: float, end_s: float) -> tuple[Array, Array]:
        """Times (n,) and readings (n, 6) of the samples that overlap a span; at least one."""
        first, last = (
            self._times_s[: self._count - 1].searchsorted((start_s + 1e-9, end_s)).tolist()
        )
        span = slice(min(first, last), last + 1)
        return self._times_s[span], self._readings[span]

    def with_gyro_scaled(self, factor: float) -> "ImuLog":
        """A snapshot with other gyro units, for trying them out."""
        other = copy.copy(self)
        other._readings = self._readings[: self._count] * np.repeat([1.0, factor], 3)
        return other

    def gaps_within(self, start_s: float, end_s: float) -> list[float]:
        """The lengths of the short gaps that overlap a span."""
        if not self._short_gaps or self._short_gaps[-1][0] <= start_s or end_s <= start_s:
            return []
        return [gap_s for at_s, gap_s in self._short_gaps if start_s < at_s < end_s + gap_s]

    def trouble(self) -> str:
        """The kinds of trouble met so far, in plain words; empty if none."""
        kinds = (
            (self.gaps, "gaps"),
            (self.clock.resets, "resets of its clock"),
            (self.refused, "samples refused as out of order or range"),
        )
        met = ", ".join(words for count, words in kinds if count)
        return met and f"the IMU's stream has had {met}"

    def fault(self, time_s: float) -> str | None:
        """Why the samples cannot carry a navigator to `time_s`, if they cannot."""
        if self._refused_in_a_row > 10:
            return _force_fault(math.hypot(*self._reading[:3])) or (
                "readings are not numbers or far out of range: is the gyro in deg/s, not rad/s?"
            )
        if not self._count:
            return "waiting for a GNSS epoch to set the device's clock"
        if self.period_s > 1 / _LOWEST_RATE_HZ:
            return "fewer than 10 samples a second; 100 are best"
        if time_s - self.newest_s > LONGEST_GAP_S:
            return "no recent samples: the IMU has stopped, or its times lag GPS time"
        if time_s < self.oldest_s - LONGEST_GAP_S:
            return "its times are ahead of GPS time"
        if self.newest_s - self._changed_s > max(_FROZEN_S, 10 * self.period_s):
            return "readings are frozen"
        return None

    def unit_fault(self) -> str | None:
        """Whether the last two seconds look unlike gravity. Hard manoeuvres can do that too."""
        _, readings = self.between(self.newest_s - 2.0, self.newest_s)
        return _force_fault(float(np.sqrt((readings[:, :3] ** 2).sum(axis=1)).mean()))

    def white_noise(self, end_s: float) -> tuple[float, float]:
        """Spectral densities of accelerometer and gyro noise, vibration included.

        They come from the last second's second differences, which real motion hardly reaches.
        """
        _, readings = self.between(end_s - 1.0, end_s)
        if len(readings) < 5:
            return 0.0, 0.0
        bends = readings[2:] - 2 * readings[1:-1] + readings[:-2]
        powers = (np.einsum("ij,ij->j", bends, bends) * self.period_s / (18 * len(bends))).tolist()
        return sum(powers[:3]), sum(powers[3:])

    def _append(self, time_s: float) -> None:
        if self._count == _CAPACITY:
            self._count //= 2
            self._times_s[: self._count] = self._times_s[self._count :]
            self._readings[: self._count] = self._readings[self._count :]
        self._times_s[self._count] = self.newest_s = time_s
        self._readings[self._count] = self._reading
        self._count += 1


def _force_fault(force_mps2: float) -> str | None:
    if 5.0 < force_mps2 < 25.0 or not math.isfinite(force_mps2):
        return None
    for gravity, unit in _ACCEL_UNITS:
        if 0.8 < force_mps2 / gravity < 1.3:
            return f"wrong units: the accelerometer seems to be in {unit}"
    return "the accelerometer does not read gravity: check its units, and that it is raw"
