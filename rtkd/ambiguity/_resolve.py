"""The checked front of the kernels."""

import math
import operator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtkd.ambiguity import _kernels

_ASYMMETRY = 1e-6  # as a correlation: more than a filter's rounding leaves


@dataclass(frozen=True, slots=True, eq=False)
class Resolution:
    """The nearest integer vectors, and how far the best of them can be trusted."""

    candidates: NDArray[np.int64]  # (count, n), best first
    squared_norms: NDArray[np.float64]  # (count,) squared Mahalanobis distances from the floats
    conditional_variances: NDArray[np.float64]  # (n,) in cycles squared, after decorrelation
    complete: bool  # False if the search met its work limit: nearer vectors may exist

    @property
    def ratio(self) -> float:
        """The second squared norm over the first. NaN with fewer than two candidates."""
        if len(self.squared_norms) < 2:
            return math.nan
        best, second = self.squared_norms[:2].tolist()
        return float(second / best) if best else math.inf

    @property
    def adop_cycles(self) -> float:
        """Ambiguity dilution of precision: the determinant of the covariance to the power 1/2n."""
        return _kernels.adop(self.conditional_variances)

    @property
    def success_rate(self) -> float:
        """The bootstrapped success rate: a lower bound on the chance that the best is right."""
        return _kernels.success_rate(self.conditional_variances, 1.0)

    @property
    def ratio_threshold(self) -> float:
        """The ratio that holds accepted wrong fixes to 0.1 %. Infinite if the model is too weak."""
        return _kernels.ratio_threshold(len(self.conditional_variances), 1.0 - self.success_rate)

    @property
    def accepted(self) -> bool:
        """Whether the search completed and the ratio reaches a finite `ratio_threshold`."""
        threshold = self.ratio_threshold
        return self.complete and threshold < math.inf and self.ratio >= threshold


def resolve(
    floats: ArrayLike, covariance: ArrayLike, count: int = 2, *, work_limit: int = 10_000_000
) -> Resolution:
    """Find the `count` integer vectors nearest to `floats` (n,) under `covariance` (n, n).

    Units are cycles. The search stops after `work_limit` steps, with the best that it has met,
    which may be fewer than `count`. Raises ValueError for a wrong shape, a value that is not
    finite, or a covariance that is not symmetric and positive definite.
    """
    count, work_limit = operator.index(count), operator.index(work_limit)
    if count < 1 or work_limit < 1:
        raise ValueError(f"count and work_limit must be at least 1, not {count} and {work_limit}")
    # Copies, so that the kernels see one array type whatever the caller's layout and flags.
    vector = np.array(floats, dtype=np.float64, order="C")
    matrix = np.array(covariance, dtype=np.float64, order="C")
    _check(vector, matrix)
    status, candidates, norms, variances = _kernels.solve(
        vector, matrix, count, min(work_limit, 2**62)
    )
    if status == _kernels.NOT_POSITIVE_DEFINITE:
        eigenvalues = np.linalg.eigvalsh(matrix)
        raise ValueError(
            "the covariance is not positive definite: "
            f"its eigenvalues run from {eigenvalues[0]:.3g} to {eigenvalues[-1]:.3g}"
        )
    met = norms < math.inf
    return Resolution(
        candidates[met].astype(np.int64), norms[met], variances, status == _kernels.OK
    )


def _check(floats: NDArray[np.float64], covariance: NDArray[np.float64]) -> None:
    n = floats.size
    if floats.ndim != 1 or n == 0:
        raise ValueError(f"floats must be a vector with entries, not of shape {floats.shape}")
    if covariance.shape != (n, n):
        raise ValueError(f"the covariance must have shape {(n, n)}, not {covariance.shape}")
    if not np.abs(floats).max() < _kernels.LARGEST_FLOAT_CYCLES:
        raise ValueError("floats hold NaN, infinity or a value too large to have a fraction")
    if not np.isfinite(covariance).all():
        raise ValueError("the covariance holds NaN or infinity")
    sigmas = np.sqrt(np.abs(covariance.diagonal()))
    if (np.abs(covariance - covariance.T) > _ASYMMETRY * sigmas * sigmas[:, None]).any():
        raise ValueError("the covariance is not symmetric")
