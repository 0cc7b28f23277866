"""The integer search and its acceptance test, on ever smaller sets of the best ambiguities."""

import math

import numpy as np

from rtkd.ambiguity._kernels import OK, adop, solve
from rtkd.engine.algebra import dot, whitener
from rtkd.engine.slots import Indices
from rtkd.gnss.frames import Array
from rtkd.gnss.orbits import Records
from rtkd.model._jit import kernel

VERDICT = np.dtype(
    [
        ("found", "i8"),  # how many ambiguities were accepted
        ("size", "i8"),
        ("ratio", "f8"),  # second-best norm over the best
        ("adop_cycles", "f8"),
        ("norm", "f8"),
        ("risk", "f8"),  # the odds that an accepted ambiguity is wrong
        ("dissent", "f8"),  # by how much the best candidate beats any that keeps the held values
    ]
)

_LARGEST_SET = 28
_SMALLEST_SET = 4
_CANDIDATES = 6
_WORK_LIMIT = 100_000
_SHRINK = 0.75
_ACCEPTED_RISK = 0.001
_RETRY_PENALTY = 0.1
_PRIOR_REDUNDANCY = 4.0
_PRIOR_SCALE = 1.0
_LEAST_SCALE = 0.3
_RATIO_FLOOR = 1.5
_ADOP_LIMIT = 0.3
_LENGTH_DOUBT = 12.0  # the most that a stated length can count against a candidate


@kernel
def search(pairs: Records, mean: Array, joint: Array, attempts: int, length: Array) -> Records:
    """Search the open PAIRs, write what is accepted to their `found`, and return a VERDICT (1,).

    `length` (5,) holds a known baseline length and its variance, or zeros, then the nominal
    baseline in ECEF.
    """
    members = np.empty(len(pairs), np.int64)
    count = 0
    for a in range(len(pairs)):
        pairs[a].found = math.nan
        if math.isnan(pairs[a].fixed) and count < _LARGEST_SET:
            members[count] = a
            count += 1
    first = np.zeros(1, VERDICT)
    for attempt in range(attempts):
        if count < (_SMALLEST_SET if attempt else 1):
            break
        limit = _ACCEPTED_RISK * (_RETRY_PENALTY if attempt else 1.0)
        verdict = _attempt(pairs, mean, joint, members[:count], limit, length)
        if verdict[0].found:
            return verdict
        if attempt == 0:
            first = verdict
        count = min(count - 1, int(count * _SHRINK + 0.5))
    return first


@kernel
def _attempt(
    pairs: Records, mean: Array, joint: Array, members: Indices, limit: float, length: Array
) -> Records:
    """One search. Accepts the ambiguities on which all likely candidates agree."""
    verdicts = np.zeros(1, VERDICT)
    verdict, n = verdicts[0], len(members)
    floats, covariance = np.empty(n), np.empty((n, n))
    for i in range(n):
        floats[i] = mean[members[i]]
        for j in range(n):
            covariance[i, j] = joint[members[i], members[j]]
    count = np.int64(_CANDIDATES if length[0] == 0 else 8 * _CANDIDATES)
    status, candidates, norms, variances = solve(floats, covariance, count, np.int64(_WORK_LIMIT))
    if status != OK:
        return verdicts
    verdict.size, verdict.adop_cycles = n, adop(variances)
    unlisted = norms[-1]
    if length[0] > 0:
        _weigh_length(
            mean, joint, len(pairs), members, whitener(covariance), candidates, norms, length
        )
    best, second = 0, math.inf
    for k in range(1, count):
        second = min(second, max(norms[k], norms[best]))
        if norms[k] < norms[best]:
            best = k
    verdict.norm, verdict.ratio = norms[best], min(second / max(norms[best], 1e-9), 999.9)

    # The noise model may be wrong in scale; the best norm says by how much.
    scale = (_PRIOR_REDUNDANCY * _PRIOR_SCALE + norms[best]) / (_PRIOR_REDUNDANCY + n)
    scale = max(scale, _LEAST_SCALE)
    odds = np.empty(count)
    agreeing = unlisted
    for k in range(count):
        odds[k] = math.exp(min((norms[best] - norms[k]) / (2 * scale), 0.0))
        keeps = True
        for i in range(n):
            keeps &= not abs(candidates[k, i] - pairs[members[i]].held) > 0
        if keeps:
            agreeing = min(agreeing, norms[k])
    verdict.dissent = (agreeing - norms[best]) / scale
    tail = 2 * math.exp(min((norms[best] - unlisted) / (2 * scale), 0.0))
    verdict.risk = 1.0
    if tail > limit or verdict.adop_cycles > _ADOP_LIMIT or unlisted < _RATIO_FLOOR * norms[best]:
        return verdicts
    verdict.risk = tail
    for i in range(n):
        risk, close = tail, False
        for k in range(count):
            if candidates[k, i] != candidates[best, i]:
                risk += odds[k]
                close |= norms[k] < _RATIO_FLOOR * norms[best]
        if risk <= limit and not close:
            pairs[members[i]].found = candidates[best, i]
            verdict.found += 1
            verdict.risk = max(verdict.risk, risk)
    return verdicts


@kernel
def _weigh_length(
    mean: Array,
    joint: Array,
    first: int,
    members: Indices,
    whiten: Array,
    candidates: Array,
    norms: Array,
    length: Array,
) -> None:
    """Add to each norm how badly its candidate's baseline misses the known length."""
    n = len(members)
    gains, scratch = np.empty((3, n)), np.empty(n)
    variance_m2 = length[1]
    for axis in range(3):
        for i in range(n):
            scratch[i] = joint[first + axis, members[i]]
        for i in range(n):
            gains[axis, i] = dot(whiten[i], scratch, i + 1)
        variance_m2 += (joint[first + axis, first + axis] - dot(gains[axis], gains[axis], n)) / 2
    whitened = np.empty(n)
    for k in range(len(norms)):
        for i in range(n):
            scratch[i] = candidates[k, i] - mean[members[i]]
            whitened[i] = dot(whiten[i], scratch, i + 1)
        square_m2 = 0.0
        for axis in range(3):
            square_m2 += (
                length[2 + axis] + mean[first + axis] + dot(gains[axis], whitened, n)
            ) ** 2
        norms[k] += min((math.sqrt(square_m2) - length[0]) ** 2 / variance_m2, _LENGTH_DOUBT)
