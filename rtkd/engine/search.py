"""The integer search, and the test that accepts or refuses its result.

LAMBDA proposes candidates, from the best ambiguities and then from ever fewer of them. Each
candidate is completed over all ambiguities and weighed by one likelihood, which allows for an
unknown noise scale and for reflected signals. An integer is accepted when the odds against it are
small: the optimal integer aperture test (Teunissen, 2005) under a heavy-tailed model.
"""

import math

import numpy as np

from rtkd.ambiguity._kernels import OK, adop, solve
from rtkd.engine.likelihood import tail_mass, weigh
from rtkd.engine.slots import Indices
from rtkd.gnss.frames import Array
from rtkd.gnss.orbits import Records
from rtkd.model._jit import kernel

VERDICT = np.dtype(
    [
        ("ratio", "f8"),  # second-best norm over the best; 0 if there was no search
        ("adop_cycles", "f8"),
        ("risk", "f8"),  # the odds that the accepted integers are wrong
        ("dissent", "f8"),  # log odds of the best candidate over the held integers
    ]
)

_WEIGHED = 44
_LARGEST_SET = 26
_SMALLEST_SET = 5
_CANDIDATES = 6
_WORK_LIMIT = 100_000
_SHRINK = 0.7
_ACCEPTED_RISK = 0.005
_POOR_FIT = 2.0
_RATIO_FLOOR = 2.5
_UNMODELLED = 0.003  # weight of "none of these": the model itself may have failed


@kernel
def search(pairs: Records, mean: Array, joint: Array, attempts: int, length: Array) -> Records:
    """Search the open PAIRs, write what is accepted to their `found`, and return a VERDICT (1,).

    `length` (5,) holds a known baseline length and its variance, or zeros, then the nominal
    baseline in ECEF.
    """
    members = np.empty(len(pairs), np.int64)
    n = 0
    for a in range(len(pairs)):
        pairs[a].found = math.nan
        if math.isnan(pairs[a].fixed) and n < _WEIGHED:
            members[n] = a
            n += 1
    # One attempt serves only to check held integers. A known length sifts many more candidates.
    count = 2 if attempts == 1 else _CANDIDATES if length[0] == 0 else 8 * _CANDIDATES
    # Row 0 is the held integers. NaN stands for "whichever is nearest".
    proposals = np.empty((1 + attempts * count, n))
    origins = np.zeros((len(proposals), 4))  # the search's size, ratio, ADOP and best norm
    for i in range(n):
        proposals[0, i] = pairs[members[i]].held
    listed, size, unlisted = 1, min(n, _LARGEST_SET), 1.0
    for attempt in range(attempts):
        if size < (_SMALLEST_SET if attempt else 2):
            break
        floats, covariance = np.empty(size), np.empty((size, size))
        for i in range(size):
            floats[i] = mean[members[i]]
            for j in range(size):
                covariance[i, j] = joint[members[i], members[j]]
        status, found, norms, variances = solve(floats, covariance, count, _WORK_LIMIT)
        if status == OK:
            unlisted = min(unlisted, tail_mass(norms[-1], size))
            ratio, adop_cycles = min(norms[1] / max(norms[0], 1e-9), 999.9), adop(variances)
            for k in range(count):
                for i in range(n):
                    proposals[listed, i] = found[k, i] if i < size else math.nan
                origins[listed, 0], origins[listed, 1] = size, ratio
                origins[listed, 2], origins[listed, 3] = adop_cycles, norms[0]
                listed += 1
        size = min(size - 1, int(size * _SHRINK + 0.5))

    verdicts = np.zeros(1, VERDICT)
    if listed > 1:
        weights = weigh(pairs, mean, joint, members[:n], proposals[:listed], length)
        _decide(pairs, members, proposals, weights, origins, unlisted + _UNMODELLED, verdicts)
    return verdicts


@kernel
def _decide(
    pairs: Records,
    members: Indices,
    proposals: Array,
    weights: Array,
    origins: Array,
    unlisted: float,
    verdicts: Records,
) -> None:
    """Accept the integers on which all likely proposals agree. `weights` are logarithms."""
    verdict, n = verdicts[0], proposals.shape[1]
    best = 1
    for k in range(2, len(weights)):
        if weights[k] > weights[best] + 1e-6:
            best = k
    size = int(origins[best, 0])
    verdict.ratio, verdict.adop_cycles = origins[best, 1], origins[best, 2]
    risks = np.zeros(n)
    for k in range(1, len(weights)):
        repeated = False
        for earlier in range(1, k):
            repeated |= abs(weights[earlier] - weights[k]) < 1e-9
        odds = 0.0 if repeated else math.exp(min(weights[k] - weights[best], 0.0))
        for i in range(size):
            risks[i] += odds * (proposals[k, i] != proposals[best, i])
    shared = unlisted * math.exp(min(-weights[best], 30.0))
    # A best candidate that fits badly shows that the model is off, and the odds with it.
    if origins[best, 3] > _POOR_FIT * size and verdict.ratio < _RATIO_FLOOR:
        shared = 1.0
    differing = 0
    for i in range(size):
        pair = pairs[members[i]]
        differing += abs(pair.held - proposals[best, i]) > 0
        if shared + risks[i] <= _ACCEPTED_RISK:
            pair.found = proposals[best, i]
            verdict.risk = max(verdict.risk, shared + risks[i])
    if differing >= 2:  # a single bad signal is dealt with where it is tested
        verdict.dissent = weights[best] - weights[0]
