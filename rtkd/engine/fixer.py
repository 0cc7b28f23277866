"""Decides at each epoch which ambiguities are integers, and whether that makes a `fixed`.

The integers are not forced into the filter. So each epoch's search is a second opinion on the held
ones, and letting go of them costs nothing.
"""

from typing import NamedTuple

import numpy as np

from rtkd.engine import reasons
from rtkd.engine.pairs import DELAYS, FOUND, HELD, ROUNDED, condition, form, remember
from rtkd.engine.search import search
from rtkd.engine.validation import appraise, learn
from rtkd.gnss.frames import Array
from rtkd.gnss.orbits import Records

FIXED_SIGMA_M = 0.07  # the largest three-dimensional sigma that `fixed` may have
_ATTEMPTS = 6
_SURE_RISK = 1e-5
_CONFIRM_S = 3.0
_DISSENT_LIMIT = 7.0
_DELAY_PRIOR_M = 40.0
_DELAY_FLOOR_M = 1.5
_LEAST_FIXED = 4


class Outcome(NamedTuple):
    """The motion errors (size,) and their covariance given the integers; None without a fix."""

    error: Array | None
    covariance: Array | None
    reason: str | None
    ratio: float | None = None
    adop_cycles: float | None = None
    pairs: Records | None = None


class Fixer:
    """Keeps the held integers' standing, and what the fixes have taught about the receivers."""

    def __init__(self) -> None:
        self.holding = False  # the integers in the tracks are confirmed
        self.scales = np.ones(2)  # variance factors of multipath and ionosphere
        self._agreed_s = 0.0
        self._delays_m = np.array([[0.0] * DELAYS, [_DELAY_PRIOR_M**2] * DELAYS])

    def release(self, tracks: Records) -> None:
        """Let go of all integers."""
        if self.holding or self._agreed_s:
            tracks["held"] = 0
        self.holding, self._agreed_s = False, 0.0

    def resolve(
        self,
        covariance: Array,
        error: Array,
        size: int,
        tracks: Records,
        phases: Records,
        interval_s: float,
        length: Array,
    ) -> Outcome:
        """Fix what the float solution (`error`, `covariance` with slow errors) allows."""
        pairs, mean, joint = form(
            covariance, error, size, tracks, phases, self.scales, self._delays_m
        )
        m = len(pairs)
        if m < _LEAST_FIXED:
            self._agreed_s = min(self._agreed_s, 1e-9)
            return Outcome(None, None, reasons.FEW_PHASES)
        attempts = 1 if self.holding else _ATTEMPTS
        found, tried, ratio, adop_cycles, risk, dissent = search(
            pairs, mean, joint, attempts, length
        ).item()
        quality = (ratio, adop_cycles) if tried else (None, None)
        if dissent > _DISSENT_LIMIT:
            was_holding = self.holding
            self.release(tracks)
            if was_holding:
                return Outcome(None, None, reasons.CONTRADICTED, *quality)

        held = refused = 0
        if self.holding:
            held, refused = condition(pairs, mean, joint, HELD)
            if 3 * refused > held:
                self.release(tracks)
                return Outcome(None, None, reasons.CONTRADICTED, *quality)
        fixed = held + (condition(pairs, mean, joint, FOUND)[0] if found else 0)
        if fixed >= 3:
            fixed += condition(pairs, mean, joint, ROUNDED)[0]
        if self.holding and fixed < m and not self._is_precise(joint, m, fixed):
            found, _, _, _, risk, _ = search(pairs, mean, joint, _ATTEMPTS, length).item()
            if found:
                fixed += condition(pairs, mean, joint, FOUND)[0]
        if _LEAST_FIXED <= fixed < m:
            fixed += condition(pairs, mean, joint, ROUNDED)[0]

        if not self._is_precise(joint, m, fixed):
            if held == 0:
                self.release(tracks)
            weak = adop_cycles > 0.2 or not tried
            unfixed = reasons.CONVERGING if weak else reasons.AMBIGUOUS
            return Outcome(None, None, reasons.WEAK_GEOMETRY if fixed >= 3 else unfixed, *quality)
        satellites, support, misfit = appraise(pairs, phases)
        if satellites < 5 or support < 0:
            if support < 0:
                self.release(tracks)
            reason = reasons.CONTRADICTED if support < 0 else reasons.FEW_PHASES
            return Outcome(None, None, reason, *quality)

        if held < 3:  # a new fix has to earn its hold
            self._agreed_s += min(interval_s, 1.0)
            self.holding = risk <= _SURE_RISK or self._agreed_s >= _CONFIRM_S
        remember(tracks, phases, pairs)
        if self.holding:
            learn(pairs, phases, tracks, self.scales, interval_s)
            self._delays_m[0] += mean[-DELAYS:]
            self._delays_m[1] = np.maximum(joint.diagonal()[-DELAYS:], _DELAY_FLOOR_M**2)
        motion = slice(m, m + size)
        inflation = max(misfit, 1.0)
        return Outcome(mean[motion], joint[motion, motion] * inflation, None, *quality, pairs)

    @staticmethod
    def _is_precise(joint: Array, m: int, fixed: int) -> bool:
        variance_m2 = joint.item(m, m) + joint.item(m + 1, m + 1) + joint.item(m + 2, m + 2)
        return fixed >= _LEAST_FIXED and variance_m2 <= FIXED_SIGMA_M**2
