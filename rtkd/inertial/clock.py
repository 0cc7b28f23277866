"""A device's own clock, mapped to GPS time by the order in which records arrive."""

import statistics
from collections import deque

import numpy as np

from rtkd.gnss.frames import Array
from rtkd.model.inertial import ClockPair
from rtkd.model.time import SECOND_NS

_WINDOW_S = 300
_CRYSTAL_DRIFT = 1e-4  # the prior on the rate, until the marks prove a larger error
_MARK_SIGMA_S = 0.01
_JUMP_S = 0.3  # a disagreement that latency cannot explain
_PAIR_TOLERANCE_NS = 2 * SECOND_NS
_SLEW_LIMIT = 0.01
_SLEW_TIME_S = 1.0


class DeviceClock:
    """Fits a line to marks, and steers the stamps to it smoothly so that their spacing stays even.

    A mark is the newest device time when a GNSS epoch arrives, or the device's own `ClockPair`.
    The links' unequal latency leaves a steady offset, which the navigation filter estimates.
    """

    def __init__(self) -> None:
        self.resets = 0
        self.drift = 0.0  # positive if the device runs fast
        self._epoch_ns: int | None = None
        self._forget()

    def _forget(self) -> None:
        self._origin: ClockPair | None = None
        self._device_ns: int | None = None
        self._stamp_ns: int | None = None
        self._shift_ns = self._step_ns = self._strays = 0
        self._fresh = self._paired = False
        self._offset_s = self._applied_s = 0.0  # GPS less device time, both from the origin
        self._second: list[tuple[float, float]] = []
        self._marks: deque[tuple[float, float]] = deque(maxlen=_WINDOW_S)

    def stamp(self, device_ns: int) -> int | None:
        """The GPS time of a sample. None until the first mark."""
        if self._device_ns is not None:
            device_ns = self._continue(device_ns, self._device_ns)
        before_ns, self._device_ns, self._fresh = self._device_ns, device_ns, True
        if self._origin is None:
            return None
        device_s = (device_ns - self._origin.device_ns) / SECOND_NS
        wanted_s = self._offset_s - self.drift * device_s
        if before_ns is None or abs(wanted_s - self._applied_s) > _JUMP_S:
            self._applied_s = wanted_s
        else:
            step_s = (device_ns - before_ns) / SECOND_NS
            self._applied_s -= self.drift * step_s
            slew = (wanted_s - self._applied_s) / max(_SLEW_TIME_S, step_s)
            self._applied_s += max(-_SLEW_LIMIT, min(slew, _SLEW_LIMIT)) * step_s
        self._stamp_ns = self._origin.time_ns + round((device_s + self._applied_s) * SECOND_NS)
        return self._stamp_ns

    def note_epoch(self, time_ns: int) -> None:
        """A GNSS epoch with this tag has just arrived."""
        self._epoch_ns = time_ns
        if self._fresh and not self._paired and self._device_ns is not None:
            self._mark(ClockPair(self._device_ns, time_ns))
        self._fresh = False

    def note_pair(self, pair: ClockPair) -> None:
        """Take the device's own statement, unless the epochs show that its GPS time is wrong."""
        if self._epoch_ns is not None and abs(pair.time_ns - self._epoch_ns) > _PAIR_TOLERANCE_NS:
            return
        if not self._paired:
            self._forget()
            self._paired = True
        self._mark(ClockPair(pair.device_ns + self._shift_ns, pair.time_ns))

    def _continue(self, device_ns: int, before_ns: int) -> int:
        """The device time, made continuous across a counter that restarts in a running stream."""
        step_ns = device_ns + self._shift_ns - before_ns
        if step_ns > -_JUMP_S * SECOND_NS:
            self._step_ns = step_ns if 0 < step_ns < _JUMP_S * SECOND_NS else self._step_ns
            return before_ns + step_ns
        self.resets += 1
        if not self._stamp_ns or (self._epoch_ns or 0) - self._stamp_ns > _JUMP_S * SECOND_NS:
            self._forget()
            return device_ns
        self._shift_ns = before_ns + self._step_ns - device_ns
        return before_ns + self._step_ns

    def _mark(self, pair: ClockPair) -> None:
        self._origin = self._origin or pair
        device_s = (pair.device_ns - self._origin.device_ns) / SECOND_NS
        offset_s = (pair.time_ns - self._origin.time_ns) / SECOND_NS - device_s
        if abs(offset_s - self._offset_s + self.drift * device_s) > _JUMP_S:
            # A stalled link gives a few such marks. Only a jump of the clock keeps giving them.
            self._strays += 1
            if self._strays > min(len(self._marks), 4):
                self.resets += bool(self._marks)
                self._forget()
            return
        self._strays = 0
        self._second.append((device_s, offset_s))
        if device_s - self._second[0][0] >= 0.9 or len(self._second) >= 100:
            times_s, offsets_s = zip(*self._second, strict=True)
            self._marks.append((statistics.median(times_s), statistics.median(offsets_s)))
            self._second.clear()
            self._offset_s, self.drift = _fit(np.array(self._marks))


def _fit(marks: Array) -> tuple[float, float]:
    """Offset at zero and drift of marks (n, 2), by a line fitted again without its outliers."""
    kept = marks
    for _ in range(2):
        middle = kept.mean(axis=0)
        times_s, offsets_s = (kept - middle).T
        spread, trend = times_s @ times_s, times_s @ offsets_s
        proven = len(kept) > 2 and trend**2 > 25 * _MARK_SIGMA_S**2 * spread
        slope = trend / (spread + (0 if proven else (_MARK_SIGMA_S / _CRYSTAL_DRIFT) ** 2))
        misses_s = np.abs((marks - middle) @ [-slope, 1.0])
        kept = marks[misses_s <= max(4 * np.sort(misses_s)[len(marks) // 2], _MARK_SIGMA_S)]
    return float(middle[1] - slope * middle[0]), float(-slope)
