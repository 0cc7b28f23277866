"""LAMBDA as numba kernels, which other kernels may call.

The covariance is factored as L D L', with L unit lower triangular, so that entry i is conditioned
on those before it and the search runs from the first entry to the last.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rtkd.ambiguity._ratio_table import FAILURE_RATES, RATIOS, SIZES
from rtkd.model._jit import kernel, vector_kernel

Array = NDArray[np.float64]

OK = 0
WORK_LIMIT = 1
NOT_POSITIVE_DEFINITE = 2

_SINGULAR = 1e-15  # a pivot this small beside its diagonal entry is rounding noise
_LOVASZ = 0.99  # a swap must shrink a variance by this factor, which bounds the number of swaps
LARGEST_FLOAT_CYCLES = 2.0**52  # beyond it a double has no fraction


@vector_kernel
def factor(covariance: Array, lower: Array, variances: Array, order: NDArray[np.int64]) -> bool:
    """Factor (n, n) as L D L', taking the most precise entry left at each step.

    Fills `lower` (n, n) below its diagonal, `variances` (n,) and the `order` (n,) of the entries.
    Returns False unless the matrix is finite and positive definite.
    """
    n = len(variances)
    scaled = np.empty(n)
    for i in range(n):
        order[i] = i
        variances[i] = covariance[i, i]
    for j in range(n):
        pivot = j
        for i in range(j + 1, n):
            if variances[i] < variances[pivot]:
                pivot = i
        variances[j], variances[pivot] = variances[pivot], variances[j]
        order[j], order[pivot] = order[pivot], order[j]
        entry, variance = order[j], variances[j]
        if not variance > _SINGULAR * abs(covariance[entry, entry]):
            return False
        for k in range(j):
            lower[j, k], lower[pivot, k] = lower[pivot, k], lower[j, k]
            scaled[k] = lower[j, k] * variances[k]
        for i in range(j + 1, n):
            rest = 0.5 * (covariance[order[i], entry] + covariance[entry, order[i]])
            for k in range(j):
                rest -= lower[i, k] * scaled[k]
            lower[i, j] = rest / variance
            variances[i] -= lower[i, j] * rest
    return True


@vector_kernel
def decorrelate(lower: Array, variances: Array, floats: Array, basis: Array) -> None:
    """Flatten the conditional variances by integer transformations, in place.

    `floats` (n,) follows the transformation, and `basis` (n, n) its inverse: `floats @ basis`
    does not change. This is LLL reduction (Lenstra, Lenstra and Lovasz 1982) in which a row is
    shortened only ahead of a swap, since the search gains nothing from the rest (Xie, Chang and
    Al Borno 2013).
    """
    n = len(variances)
    i = 1
    while i < n:
        above = i - 1
        link = lower[i, above] - np.rint(lower[i, above])
        swapped_variance = variances[i] + link * link * variances[above]
        if not swapped_variance < _LOVASZ * variances[above]:
            i += 1
            continue
        for j in range(above, -1, -1):
            multiple = np.rint(lower[i, j])
            # Far entries are shortened only to keep rounding errors small.
            if abs(multiple) > (0.0 if j == above else 64.0):
                lower[i, j] -= multiple
                floats[i] -= multiple * floats[j]
                for k in range(j):
                    lower[i, k] -= multiple * lower[j, k]
                for k in range(n):
                    basis[j, k] += multiple * basis[i, k]
        share = variances[above] / swapped_variance
        new_link = link * share
        variances[above], variances[i] = swapped_variance, variances[i] * share
        floats[above], floats[i] = floats[i], floats[above]
        lower[i, above] = new_link
        for k in range(above):
            lower[above, k], lower[i, k] = lower[i, k], lower[above, k]
        for k in range(n):
            basis[above, k], basis[i, k] = basis[i, k], basis[above, k]
        for k in range(i + 1, n):
            moved = lower[k, above] - link * lower[k, i]
            lower[k, above] = lower[k, i] + new_link * moved
            lower[k, i] = moved
        if i > 1:
            i -= 1


@kernel
def search(
    lower: Array, variances: Array, floats: Array, work_limit: int, found: Array, norms: Array
) -> bool:
    """Fill `found` (count, n) and `norms` (count,) with the nearest integer vectors, best first.

    Depth first, nearest integer first, in an ellipsoid that shrinks to the worst vector kept
    (Schnorr and Euchner 1994). Returns False if it needed more than `work_limit` steps.
    """
    count, n = found.shape
    # centres[i, j]: the estimate of entry i given the integers before j. It is valid up to
    # j = stale[i], so a step redoes only the terms that changed (Ghasemmehdi and Agrell 2011).
    centres = np.empty((n, n))
    stale = np.empty(n + 1, np.int64)
    work = np.empty((5, n))
    integers, steps, offsets, partial, weights = work[0], work[1], work[2], work[3], work[4]
    for i in range(n):
        centres[i, 0] = floats[i]
        weights[i] = 1.0 / variances[i]
        stale[i] = 0
    stale[n] = 0
    for rank in range(count):
        norms[rank] = math.inf
    level, norm, radius, descend = -1, 0.0, math.inf, True
    for _ in range(work_limit):
        if descend:
            level += 1
            first = stale[level]
            centre = centres[level, first]
            for j in range(first, level):
                centre -= lower[level, j] * offsets[j]
                centres[level, j + 1] = centre
            if first < stale[level + 1]:
                stale[level + 1] = first
            stale[level] = level - 1 if level else 0
            partial[level] = norm
            integers[level] = np.rint(centre)
            steps[level] = 1.0 if centre > integers[level] else -1.0
        else:
            step = steps[level]
            integers[level] += step
            steps[level] = -step - (1.0 if step > 0.0 else -1.0)
        offset = centres[level, level] - integers[level]
        offsets[level] = offset
        norm = partial[level] + offset * offset * weights[level]
        descend = norm < radius and level < n - 1
        if not norm < radius:
            if level == 0:
                return True
            level -= 1
        elif level == n - 1:
            rank = count - 1
            while rank > 0 and norms[rank - 1] > norm:
                norms[rank] = norms[rank - 1]
                for k in range(n):
                    found[rank, k] = found[rank - 1, k]
                rank -= 1
            norms[rank] = norm
            for k in range(n):
                found[rank, k] = integers[k]
            radius = norms[count - 1]
    return False


@kernel
def solve(
    floats: Array, covariance: Array, count: int, work_limit: int
) -> tuple[int, Array, Array, Array]:
    """Integer least squares for `floats` (n,) with `covariance` (n, n), by Teunissen's LAMBDA.

    Returns a status, the candidates (count, n) best first, their squared Mahalanobis distances
    (count,) and the conditional variances (n,) after decorrelation. At WORK_LIMIT the candidates
    are the best met so far, and those not met have an infinite distance. NOT_POSITIVE_DEFINITE
    also stands for no entries and for input that is not finite; the arrays then mean nothing.
    """
    n = len(floats)
    candidates, found = np.empty((count, n)), np.empty((count, n))
    lower, basis = np.empty((n, n)), np.empty((n, n))
    norms, variances, fractions = np.empty(count), np.empty(n), np.empty(n)
    order = np.empty(n, np.int64)
    usable = n > 0 and count > 0 and factor(covariance, lower, variances, order)
    for i in range(n):
        usable = usable and abs(floats[i]) < LARGEST_FLOAT_CYCLES
    if not usable:
        return NOT_POSITIVE_DEFINITE, candidates, norms, variances
    for i in range(n):
        fractions[i] = floats[order[i]] - np.rint(floats[order[i]])
        for k in range(n):
            basis[i, k] = 1.0 if k == order[i] else 0.0
    decorrelate(lower, variances, fractions, basis)
    complete = search(lower, variances, fractions, work_limit, found, norms)
    for rank in range(count):
        for k in range(n):
            candidates[rank, k] = np.rint(floats[k])
        if norms[rank] < math.inf:
            for i in range(n):
                for k in range(n):
                    candidates[rank, k] += found[rank, i] * basis[i, k]
    return OK if complete else WORK_LIMIT, candidates, norms, variances


@kernel
def adop(variances: Array) -> float:
    """Ambiguity dilution of precision in cycles, det(Q)^(1/2n), from conditional variances (n,)."""
    total = 0.0
    for i in range(len(variances)):
        total += math.log(variances[i])
    return math.exp(0.5 * total / len(variances))


@kernel
def success_rate(variances: Array, scale: float) -> float:
    """Bootstrapped success rate (Teunissen 1998) of conditional variances (n,) times `scale`."""
    rate = 1.0
    for i in range(len(variances)):
        rate *= math.erf(1.0 / math.sqrt(8.0 * scale * variances[i]))
    return rate


@kernel
def ratio_threshold(n: int, failure_rate: float) -> float:
    """The least ratio at which at most one attempt in a thousand is an accepted wrong fix.

    `failure_rate` is that of the search with no test, or a bound on it such as one minus the
    bootstrapped success rate. From 0.2 up no ratio is enough (Verhagen and Teunissen 2013).
    """
    if not failure_rate < FAILURE_RATES[-1]:
        return math.inf
    if failure_rate <= FAILURE_RATES[0]:
        return 1.0
    row = column = 0
    while row < len(SIZES) - 2 and SIZES[row + 1] < n:
        row += 1
    while FAILURE_RATES[column + 1] < failure_rate:
        column += 1
    down = (n - SIZES[row]) / (SIZES[row + 1] - SIZES[row]) if n < SIZES[-1] else 1.0
    low, high = FAILURE_RATES[column], FAILURE_RATES[column + 1]
    across = math.log(failure_rate / low) / math.log(high / low)
    left = RATIOS[row, column] + down * (RATIOS[row + 1, column] - RATIOS[row, column])
    right = RATIOS[row, column + 1] + down * (RATIOS[row + 1, column + 1] - RATIOS[row, column + 1])
    return float(left + across * (right - left))
