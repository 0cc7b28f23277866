"""Finds cycle slips from a receiver's lock times."""

import numpy as np
from numpy.typing import NDArray

from rtkd.model._jit import kernel
from rtkd.model.signal import SATELLITE_LIMIT

History = NDArray[np.float64]
PHASE_TIME, LOCK, MARK, SEEN_TIME, STALLS = range(5)
_SIGNAL_LIMIT = 320
_STALLS_BELIEVED = 3
_TRUSTED_S = 60.0  # counters may stick beyond this: u-blox's does, and so do streams made from it


def new_history() -> History:
    """By satellite and signal: the time, lock and mark of the last phase, when it was last seen
    at all, and how often in a row its lock time has failed to keep up without falling."""
    return np.zeros((SATELLITE_LIMIT, _SIGNAL_LIMIT, 5))


@kernel
def slipped(
    history: History,
    satellite: int,
    signal: int,
    time_s: float,
    least_s: float,
    below_s: float,
    slack_s: float,
    mark: float,
) -> bool:
    """Note a valid phase, and say whether lock was lost since the signal's last one.

    The lock time is at least `least_s` and under `below_s`, which is infinite at a counter's top.
    `slack_s` is how far a counter may lag. `mark` is whatever else must not change between phases.
    """
    first = history[satellite, signal, PHASE_TIME] == 0
    gap_s = time_s - history[satellite, signal, PHASE_TIME]
    before_s = history[satellite, signal, LOCK]
    changed = history[satellite, signal, MARK] != mark
    history[satellite, signal, PHASE_TIME] = time_s
    history[satellite, signal, LOCK] = least_s
    history[satellite, signal, MARK] = mark
    stalls = history[satellite, signal, STALLS]
    history[satellite, signal, STALLS] = 0
    if first:
        return least_s == 0
    if changed or gap_s < 0 or least_s == 0 or below_s <= before_s:
        return True
    if below_s == np.inf:
        return bool(gap_s > least_s)
    if below_s > max(gap_s - 0.01, min(before_s + gap_s - slack_s, _TRUSTED_S)):
        return False
    # Some encoders write seconds where milliseconds belong. Of such a counter, only a fall tells.
    history[satellite, signal, STALLS] = stalls + 1
    return bool(stalls < _STALLS_BELIEVED)
