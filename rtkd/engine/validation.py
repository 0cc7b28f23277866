"""Checks of a fix by evidence that the search did not use."""

import math

import numpy as np

from rtkd.gnss.orbits import Records
from rtkd.model._jit import kernel
from rtkd.model.signal import SATELLITE_LIMIT

_REFLECTED_SHARE = 0.15  # of phases that fit no integer although the fix is right
_TESTABLE_SIGMA = 0.15


@kernel
def appraise(pairs: Records, phases: Records) -> tuple[int, float, float]:
    """How many satellites are fixed, the support for the fix, and its variance factor.

    The support is the log odds that the residuals of the well-predicted pairs, fixed or refused,
    come from a right fix. After a wrong one they are spread evenly over a cycle.
    """
    fixed = np.zeros(SATELLITE_LIMIT, np.int64)
    satellites, tested = 0, 0
    support = misfit = 0.0
    for a in range(len(pairs)):
        pair = pairs[a]
        if not math.isnan(pair.fixed):
            for index in (pair.signal, pair.reference):
                satellites += 1 - fixed[phases[index].slot >> 3]
                fixed[phases[index].slot >> 3] = 1
        if math.isnan(pair.residual) or pair.variance > _TESTABLE_SIGMA**2:
            continue
        square = pair.residual**2 / pair.variance
        density = math.exp(-square / 2) / math.sqrt(2 * math.pi * pair.variance)
        support += math.log(_REFLECTED_SHARE + (1 - _REFLECTED_SHARE) * density)
        misfit += min(square, 16.0)
        tested += 1
    return satellites, support, (misfit + 2) / (tested + 2)
