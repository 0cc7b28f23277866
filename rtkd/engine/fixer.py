"""Decides at each epoch which ambiguities are integers, and whether that makes a `fixed`.

The integers are not forced into the filter. So each epoch's search is a second opinion on the held
ones, and letting go of them costs nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from rtkd.engine import reasons
from rtkd.engine.carrier import add_slow_errors
from rtkd.engine.pairs import DELAYS, FOUND, HELD, ROUNDED, condition, form, remember
from rtkd.engine.search import search
from rtkd.engine.validation import LARGEST_IONOSPHERE, appraise, learn, unlearn
from rtkd.gnss.frames import Array
from rtkd.gnss.orbits import Records
from rtkd.model._jit import kernel

FIXED_SIGMA_M = 0.06  # the largest three-dimensional sigma that `fixed` may have
_LEAST_FIXED = 4
_LEAST_SATELLITES = 5
_ATTEMPTS = 6
# A new fix is held at once if its risk is this small, or else once it has come for this long.
_SURE_RISK = 1e-5
_CONFIRM_S = 3.0
_CLEAR_RISK, _FAST_S = 1e-3, 0.9
_DISSENT_LIMIT = 7.0  # log odds at which the search overrules held integers
_FELT_IONOSPHERE_M = 0.002
_STORM_FACTOR = 12.0  # on the ionosphere's variance
_SURE_STORM = 2.0  # log odds
# A fix must either fit well or take in most of the signals.
_POOR_FIT = 1.8
_MOST = 0.75
_DELAY_PRIOR_M = 40.0  # 0.075 cycles a channel; receivers of different makes reach twice that
_DELAY_FLOOR_M = 1.5

_REASONS = (
    None, reasons.FEW_PHASES, reasons.CONVERGING, reasons.AMBIGUOUS, reasons.WEAK_GEOMETRY,
    reasons.CONTRADICTED,
)  # fmt: skip
_FIXED, _FEW_PHASES, _CONVERGING, _AMBIGUOUS, _WEAK_GEOMETRY, _CONTRADICTED = range(6)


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
        verdict, held, risk, dissent, ratio, adop, pairs, error, covariance = _fix(
            covariance, error, size, tracks, phases, length,
            self.holding, self.scales, self._delays_m, interval_s,
        )  # fmt: skip
        quality = (ratio, adop) if ratio else (None, None)
        step_s = min(interval_s, 1.0)
        if verdict != _FIXED:
            # A new fix that comes and goes keeps some credit, while it stays the best candidate.
            lapsed = held == 0 if self.holding else dissent > 0 or self._agreed_s <= step_s / 2
            if lapsed or verdict == _CONTRADICTED:
                self.release(tracks)
            elif not self.holding:
                self._agreed_s -= step_s / 2
            return Outcome(None, None, _REASONS[verdict], *quality)
        if held < 3:
            self._agreed_s = step_s + (0.0 if self.holding or dissent > 0 else self._agreed_s)
            self.holding = risk <= _SURE_RISK or self._agreed_s >= _CONFIRM_S
            # A fast receiver has many chances at a lucky fit, so a marginal one must be confirmed.
            if risk > _CLEAR_RISK and not self.holding and 0 < interval_s < _FAST_S:
                return Outcome(None, None, reasons.AMBIGUOUS, *quality)
        return Outcome(error, covariance, None, quality[0], quality[1], pairs)


@kernel
def _is_precise(joint: Array, m: int, fixed: int) -> bool:
    variance_m2 = joint[m, m] + joint[m + 1, m + 1] + joint[m + 2, m + 2]
    return bool(fixed >= _LEAST_FIXED and variance_m2 <= FIXED_SIGMA_M**2)


@kernel
def _fix(
    covariance: Array,
    error: Array,
    size: int,
    tracks: Records,
    phases: Records,
    length: Array,
    holding: bool,
    scales: Array,
    delays_m: Array,
    interval_s: float,
) -> tuple[int, int, float, float, float, float, Records, Array, Array]:
    """Fix the held integers, then those that the search accepts, then any that round safely.

    Returns the verdict, how many held integers served, the search's risk, dissent, ratio and ADOP,
    the PAIRs, and the motion errors (size,) with their covariance.
    """
    stormy = np.empty((0, 0))
    if not holding and phases[0].ionosphere_m > _FELT_IONOSPHERE_M:
        stormy, more = covariance.copy(), np.zeros(2)
        more[1] = scales[1] * (_STORM_FACTOR - 1)
        add_slow_errors(stormy, size, phases, math.inf, more)
        stormy = form(stormy, error, size, tracks, phases, scales, delays_m)[2]
    pairs, mean, joint = form(covariance, error, size, tracks, phases, scales, delays_m)
    m = len(pairs)
    first = search(pairs, mean, joint, stormy, 1 if holding else _ATTEMPTS, length)
    if first.storm > 0:
        joint = stormy
        if first.storm > _SURE_STORM:
            scales[1] = min(scales[1] * _STORM_FACTOR, LARGEST_IONOSPHERE)
    held, refused = condition(pairs, mean, joint, HELD) if holding else (0, 0)
    verdict, risk, misfit = _CONTRADICTED, first.risk, 1.0
    if not holding or (first.dissent <= _DISSENT_LIMIT and 3 * refused <= held):
        fixed = held + condition(pairs, mean, joint, FOUND)[0]
        if fixed >= 3:
            fixed += condition(pairs, mean, joint, ROUNDED)[0]
        if holding and not _is_precise(joint, m, fixed):  # too few are held: search the rest
            risk = search(pairs, mean, joint, stormy, _ATTEMPTS, length).risk
            fixed += condition(pairs, mean, joint, FOUND)[0]
        if fixed >= _LEAST_FIXED:
            fixed += condition(pairs, mean, joint, ROUNDED)[0]
        satellites, support, misfit = appraise(pairs, phases)
        if m < _LEAST_FIXED:
            verdict = _FEW_PHASES
        elif fixed < 3:
            verdict = _AMBIGUOUS if 0 < first.adop_cycles < 0.2 else _CONVERGING
        elif not _is_precise(joint, m, fixed) or satellites < _LEAST_SATELLITES:
            verdict = _WEAK_GEOMETRY
        elif support >= 0 and misfit > _POOR_FIT and fixed < _MOST * m:
            verdict = _AMBIGUOUS
        elif support >= 0:
            verdict = _FIXED
            remember(tracks, phases, pairs)
    if verdict == _FIXED and held >= 3:
        learn(pairs, phases, tracks, scales, interval_s)
        for band in range(DELAYS):
            k = m + size + band
            delays_m[0, band] += mean[k]
            delays_m[1, band] = max(joint[k, k], _DELAY_FLOOR_M**2)
    elif verdict != _FIXED:
        unlearn(phases, tracks, scales, interval_s)
    block = np.empty((size, size))
    for a in range(size):
        for b in range(size):
            block[a, b] = joint[m + a, m + b] * max(misfit, 1.0)
    return (
        verdict,
        held,
        risk,
        first.dissent,
        first.ratio,
        first.adop_cycles,
        pairs,
        mean[m : m + size],
        block,
    )
