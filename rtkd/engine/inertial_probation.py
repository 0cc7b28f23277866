"""Doubts about a position that an IMU or INS has carried through an outage.

Nothing watched the sensor meanwhile. If it went wrong, the filter is sure of a wrong position, and
a search that is repeated at every epoch ends by finding integers to suit it. A right position gives
a clear fix at once. So the carried position gets a moment to do that, and is otherwise given up.
"""

import numpy as np

from rtkd.engine.fixer import Outcome
from rtkd.engine.motion import Array, Estimate
from rtkd.gnss.orbits import Records

_OUTAGE_S = 1.5
_PROBATION_S = 10.0
_DOPPLER_CHI2 = 25.0
_SURE_ADOP_CYCLES, _LIKELY_ADOP_CYCLES = 0.12, 0.2
_BEYOND_CHANCE = 11  # so many integers do not fit a wrong position
_CHANCES = 3  # searches that should have succeeded
_DOUBT_M, _DOUBT_MPS = 10.0, 1.0


class Probation:
    """Runs from the return of the satellites until the first clear fix."""

    def __init__(self) -> None:
        self._carried = False  # a sensor has carried a fix since the last outage
        self._unseen_s = self._left_s = 0.0
        self._failures = 0.0

    def before(
        self,
        covariance: Array,
        size: int,
        phases: Records,
        state: Array,
        witness: Estimate | None,
        interval_s: float,
    ) -> bool:
        """Give up the predicted `state` (6,), in place in `covariance`, if it has failed."""
        self._unseen_s += interval_s
        self._left_s -= interval_s
        if witness is None:
            return False
        miss_mps = witness.state[3:] - state[3:]
        spread = witness.covariance[3:6, 3:6] + covariance[3:6, 3:6]
        contradicted = bool(miss_mps @ np.linalg.solve(spread, miss_mps) > _DOPPLER_CHI2)
        if contradicted:
            # Loosen the prediction before the phases meet it, or they would all seem to slip.
            loose = 4 * miss_mps @ miss_mps * np.repeat([min(interval_s, 2.0) ** 2, 1.0], 3)
            covariance[:6, :6] += np.diag(loose)
        if self._carried and self._unseen_s > _OUTAGE_S:
            self._carried, self._left_s, self._failures = False, _PROBATION_S + interval_s, 0.0
            self._failures += _CHANCES * contradicted
        self._unseen_s = 0.0
        if self._left_s <= 0 or self._failures < _CHANCES:
            return False
        self._left_s = 0.0
        # The biases were started from the position, so they move with it.
        shift = np.eye(len(covariance), 3)
        shift[size : size + len(phases)] = -phases["gradient"]
        covariance += _DOUBT_M**2 * shift @ shift.T
        covariance[3:6, 3:6] += _DOUBT_MPS**2 * np.eye(3)
        return True

    def refuses(self, outcome: Outcome, bridging: bool) -> bool:
        """Whether this epoch's fix is too unclear for a position on probation."""
        if outcome.ratio is None or outcome.adop_cycles is None:
            return False
        if self._carried and not bridging:
            # The sensor was dropped. If the fix went with it, it may have misled the filter.
            self._carried = False
            if outcome.pairs is None:
                self._left_s, self._failures = _PROBATION_S, _CHANCES
        if self._left_s <= 0:
            self._carried |= bridging and outcome.pairs is not None
            return False
        if outcome.pairs is not None and _is_clear(outcome.pairs, outcome.ratio):
            self._carried, self._left_s = bridging, 0.0
            return False
        if outcome.adop_cycles < _LIKELY_ADOP_CYCLES:
            self._failures += 1.0 if outcome.adop_cycles < _SURE_ADOP_CYCLES else 0.1
        return outcome.pairs is not None


def _is_clear(pairs: Records, ratio: float) -> bool:
    """Many integers speak for themselves, even if a few reflected phases spoil the ratio."""
    return int(np.isfinite(pairs["fixed"]).sum()) >= _BEYOND_CHANCE or ratio >= 1 + 16 / len(pairs)
