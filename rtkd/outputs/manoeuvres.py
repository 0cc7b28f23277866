"""The speed accuracy of a carried solution, from how the vehicle has lately moved.

The engine allows for a hard manoeuvre at any moment. That is right for the position and its
quality code, but as a speed accuracy it would keep a parked vehicle from ever passing an
autopilot's start-up checks unless the receiver ran at the output's own rate.
"""

import math
from collections import deque
from dataclasses import replace

from rtkd.model.solution import Solution
from rtkd.model.time import SECOND_NS

_WINDOW_NS = 3 * SECOND_NS
_LEAST_MPS2 = 0.1


class Manoeuvres:
    """The accelerations between the epochs of the last seconds."""

    def __init__(self) -> None:
        self._last: Solution | None = None
        self._recent: deque[tuple[int, float]] = deque(maxlen=300)  # time, acceleration

    def observe(self, solution: Solution) -> None:
        """Note a solution of the engine. Only those of GNSS epochs count."""
        if solution.propagated_s:
            return
        last, self._last = self._last, solution
        step_ns = solution.time_ns - last.time_ns if last else 0
        if last and last.velocity_ned_mps and solution.velocity_ned_mps and step_ns > 0:
            change_mps = math.dist(last.velocity_ned_mps, solution.velocity_ned_mps)
            self._recent.append((solution.time_ns, change_mps * SECOND_NS / step_ns))
            while solution.time_ns - self._recent[0][0] > _WINDOW_NS:
                self._recent.popleft()
        else:
            self._recent.clear()

    def narrow(self, carried: Solution) -> Solution:
        """Grow the epoch's velocity sigmas by the largest recent acceleration, if that is less."""
        at_epoch = self._last.sigma_velocity_ned_mps if self._last else None
        if not (self._recent and at_epoch and carried.sigma_velocity_ned_mps):
            return carried
        growth_mps = max(_LEAST_MPS2, *(a for _, a in self._recent)) * carried.propagated_s
        north, east, down = (
            min(wide, math.hypot(sigma, growth_mps))
            for wide, sigma in zip(carried.sigma_velocity_ned_mps, at_epoch, strict=True)
        )
        return replace(carried, sigma_velocity_ned_mps=(north, east, down))
