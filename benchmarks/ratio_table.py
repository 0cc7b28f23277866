"""Make the table of the fixed-failure-rate ratio test by Monte Carlo.

    python -m benchmarks.ratio_table > rtkd/ambiguity/_ratio_table.py

Each random sky is scaled through a ladder of strengths. At each, the failure rate of the search
is counted, with the ratio that only one draw in a thousand both fails and exceeds. The table
holds the largest such ratio of all skies.
"""

import math

import click
import numpy as np
from scipy.optimize import brentq

from benchmarks.problems import Array, single_epoch_covariance
from rtkd.ambiguity._kernels import decorrelate, factor, search, success_rate
from rtkd.model._jit import kernel

TOLERANCE = 0.001
SIZES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 25, 30, 40)
FAILURE_RATES = (TOLERANCE, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2)


@kernel
def failed_ratios(lower: Array, variances: Array, draws: Array) -> Array:
    """For each row of `draws`, float errors (m, n): the ratio if the search fails, else 0."""
    found, norms = np.empty((2, len(variances))), np.empty(2)
    ratios = np.zeros(len(draws))
    for index in range(len(draws)):
        # Most draws succeed, and the best alone is much cheaper to find than the best two.
        search(lower, variances, draws[index], 1 << 40, found[:1], norms[:1])
        if found[0].any():
            search(lower, variances, draws[index], 1 << 40, found, norms)
            ratios[index] = norms[1] / norms[0]
    return ratios


def sky_thresholds(rng: np.random.Generator, covariance: Array, draws: int) -> Array:
    """The ratio that one sky needs at each of FAILURE_RATES."""
    n = len(covariance)
    lower, variances = np.zeros((n, n)), np.empty(n)
    factor(covariance, lower, variances, np.empty(n, np.int64))
    decorrelate(lower, variances, np.zeros(n), np.eye(n))
    root = (np.tril(lower, -1) + np.eye(n)) * np.sqrt(variances)
    errors = rng.standard_normal((draws, n)) @ root.T
    rates, thresholds = [TOLERANCE], [1.0]
    odds = 0.002  # of a bootstrapping failure
    while rates[-1] < FAILURE_RATES[-1]:
        scale = brentq(lambda s, o=odds: success_rate(variances, s) - 1 / (1 + o), 1e-9, 1e6)
        ratios = failed_ratios(lower, variances * scale, errors * math.sqrt(scale))
        rate = np.count_nonzero(ratios) / draws
        if rate > rates[-1]:
            rates.append(rate)
            thresholds.append(np.quantile(ratios, 1 - TOLERANCE))
        odds *= 2.2
    return np.exp(np.interp(np.log(FAILURE_RATES), np.log(rates), np.log(thresholds)))


@click.command(help=__doc__)
@click.option("--draws", default=200_000, show_default=True, help="For each sky and strength.")
@click.option("--skies", default=6, show_default=True, help="For each size.")
def main(draws: int, skies: int) -> None:
    rng = np.random.default_rng(0)
    rows = []
    for n in SIZES:
        needs = [
            sky_thresholds(rng, single_epoch_covariance(rng, n, 1 + sky % 3), draws)
            for sky in range(skies)
        ]
        rows.append(np.maximum.accumulate(np.max(needs, axis=0)))
        click.echo(f"n = {n}: {rows[-1].round(2)}", err=True)
    print('"""Ratios that hold accepted wrong fixes to 0.1 %, from benchmarks/ratio_table.py."""')
    print(f"\nimport numpy as np\n\nSIZES = np.array({list(SIZES)})")
    print(f"FAILURE_RATES = np.array({list(FAILURE_RATES)})")
    print(f"# By [size, failure rate]: the largest of {skies} skies, with {draws} draws of each.")
    print("RATIOS = np.array(\n    [")
    for row in rows:
        print(f"        [{', '.join(f'{ratio:.2f}' for ratio in row)}],")
    print("    ]\n)")


if __name__ == "__main__":
    main()
