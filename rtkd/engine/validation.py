"""What the residuals of a fix say: whether it is right, and how noisy the signals are."""

import math

import numpy as np

from rtkd.gnss.frames import Array
from rtkd.gnss.orbits import Records
from rtkd.model._jit import kernel
from rtkd.model.signal import SATELLITE_LIMIT

_REFLECTED_SHARE = 0.15  # of phases that fit no integer although the fix is right
_TESTABLE_SIGMA = 0.15  # cycles
_OWN_MEMORY_S = 15.0
_SHARED_MEMORY_S = 60.0
_UNLEARNING_S = 200.0
_LEAST_SCALE = 0.5
_LARGEST_SCALE = 25.0
_LEAST_IONOSPHERE = 0.3
LARGEST_IONOSPHERE = 200.0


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


@kernel
def learn(
    pairs: Records, phases: Records, tracks: Records, scales: Array, interval_s: float
) -> None:
    """Move the variance factors towards what a confirmed fix's residuals show.

    The first band of a satellite to be fixed bears its ionosphere; the others show multipath.
    """
    met = np.zeros(SATELLITE_LIMIT, np.int64)
    totals, weights = np.zeros(2), np.ones(2)
    for a in range(len(pairs)):
        pair = pairs[a]
        if math.isnan(pair.residual) or pair.variance > _TESTABLE_SIGMA**2:
            continue
        own = phases[pair.signal]
        excess = min(pair.residual**2 / pair.variance, 9.0) - 1
        ionosphere_m2 = 0.0 if met[own.slot >> 3] else scales[1] * own.ionosphere_m**2
        met[own.slot >> 3] = 1
        total_m2 = ionosphere_m2 + scales[0] * own.slow_m2 + own.white_m2 + own.ageing_m2
        for kind, part_m2 in enumerate((scales[0] * own.slow_m2, ionosphere_m2)):
            totals[kind] += excess * part_m2 / total_m2
            weights[kind] += part_m2 / total_m2
        track = tracks[own.slot]
        step = min(interval_s / _OWN_MEMORY_S, 0.2) * excess
        track.phase_misfit = min(max(track.phase_misfit + step, 0.0), 4.0)
    gain = min(interval_s / _SHARED_MEMORY_S, 0.2)
    limits = (_LEAST_SCALE, _LARGEST_SCALE), (_LEAST_IONOSPHERE, LARGEST_IONOSPHERE)
    for kind, (least, most) in enumerate(limits):
        scale = scales[kind] * math.exp(gain * totals[kind] / weights[kind])
        scales[kind] = min(max(scale, least), most)


@kernel
def unlearn(phases: Records, tracks: Records, scales: Array, interval_s: float) -> None:
    """Without a fix to confirm them, the variance factors drift back to 1."""
    kept = 1 - min(interval_s / _UNLEARNING_S, 0.5)
    for kind in range(len(scales)):
        scales[kind] **= kept
    for i in range(len(phases)):
        tracks[phases[i].slot].phase_misfit *= kept
