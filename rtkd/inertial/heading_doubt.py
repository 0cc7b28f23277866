"""How far the heading may have drifted while nothing could reveal it.

Only horizontal acceleration makes heading observable. Without it, a linearised filter mistakes its
own noise for manoeuvres and stays too sure, so the drift is reckoned apart from the filter.
"""

import math

from rtkd.gnss.frames import Array

_MANOEUVRE_MPS = 0.25  # of horizontal velocity, within the span
_SPAN_S = 3.0


class HeadingDoubt:
    """The variance that the gyro has added to the heading since the last manoeuvre."""

    def __init__(self, bias_walk: float) -> None:
        self.variance_rad2 = 0.0
        self._walk2 = bias_walk**2
        self._anchor_mps: Array | None = None
        self._anchor_age_s = self._steady_s = self._bias_variance = 0.0

    def step(
        self, interval_s: float, velocity_mps: Array, up: Array, bias_variance: float
    ) -> float:
        """Note an ECEF velocity. Returns the variance that a manoeuvre hands to the filter."""
        level_mps = velocity_mps - up * (up @ velocity_mps)
        anchor_mps = self._anchor_mps
        manoeuvring = anchor_mps is None or math.dist(level_mps, anchor_mps) > _MANOEUVRE_MPS
        self._anchor_age_s += interval_s
        if manoeuvring or self._anchor_age_s > _SPAN_S:
            self._anchor_mps, self._anchor_age_s = level_mps, 0.0
        if manoeuvring:
            self._steady_s, self._bias_variance = 0.0, bias_variance
            handed, self.variance_rad2 = self.variance_rad2, 0.0
            return handed
        self._steady_s += interval_s
        t = max(self._steady_s - _SPAN_S, 0.0)
        self.variance_rad2 = min(self._bias_variance * t**2 + self._walk2 * t**3 / 3, math.pi**2)
        return 0.0
