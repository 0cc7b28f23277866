"""Errors that are correlated in time."""

import numpy as np

from rtkd.simulation.earth import Array


def gauss_markov(rng: np.random.Generator, last: Array, count: int, step_over_time: float) -> Array:
    """Continue first-order processes of unit variance from `last`: (count, *last.shape)."""
    keep = np.exp(-step_over_time)
    values: Array = rng.standard_normal((count, *last.shape)) * np.sqrt(1 - keep**2)
    for row in values:
        row += keep * last
        last = row
    return values
