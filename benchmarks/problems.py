"""Synthetic integer least-squares problems with the structure of one GNSS epoch."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

Array = NDArray[np.float64]

_WAVELENGTHS_M = (0.190294, 0.244210, 0.254828)


def single_epoch_covariance(
    rng: np.random.Generator, n: int, bands: int, code_m: float = 0.3, phase_m: float = 0.003
) -> Array:
    """The covariance (n, n) of double-difference ambiguities on a short baseline, random sky.

    With fewer than four satellites, the result is the first n entries of that of four.
    """
    pairs = max(-(-n // bands), 3)
    sines = np.sort(rng.uniform(np.sin(np.radians(10)), 1.0, pairs + 1))[::-1]
    azimuths = rng.uniform(0, 2 * np.pi, pairs + 1)
    cosines = np.sqrt(1 - sines**2)
    sight = np.column_stack([cosines * np.cos(azimuths), cosines * np.sin(azimuths), sines])
    variances = 1 + 1 / sines**2
    cofactor = block_diag(*[np.diag(variances[1:]) + variances[0]] * bands)
    geometry = np.tile(sight[1:] - sight[0], (bands, 1))
    position = code_m**2 * np.linalg.inv(geometry.T @ np.linalg.solve(cofactor, geometry))
    metres = geometry @ position @ geometry.T + phase_m**2 * cofactor
    wavelengths_m = np.repeat(_WAVELENGTHS_M[:bands], pairs)
    cycles = (metres / np.outer(wavelengths_m, wavelengths_m))[:n, :n]
    return np.ascontiguousarray((cycles + cycles.T) / 2)


def draw_floats(rng: np.random.Generator, covariance: Array) -> Array:
    """Float ambiguities (n,): random integers plus an error of that covariance."""
    n = len(covariance)
    return rng.integers(-1000, 1000, n) + np.linalg.cholesky(covariance) @ rng.standard_normal(n)
