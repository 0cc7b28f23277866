"""Time rtkd's LAMBDA beside RTKLIB-EX's (pyrtklib5), and compare their best two answers.

Both are called from Python, on single-epoch problems: synthetic ones, and float solutions of the
real pairs. RTKLIB's arrays are filled beforehand. Where it meets its loop limit, the time until it
gives up is counted.
"""

from collections import defaultdict
from collections.abc import Iterator

import click
import numpy as np
import pyrtklib5

from benchmarks import pairs
from benchmarks.problems import Array, draw_floats, single_epoch_covariance
from benchmarks.timing import best_times_s, pin_to_one_core, quiet
from rtkd.ambiguity._kernels import OK, solve
from rtkd.engine.settings import EngineSettings
from rtkd.experiment.estimator import Estimator, Snapshot, differencer
from rtkd.experiment.snapshots import snapshots
from rtkd.inputs.merge import merged

Problem = tuple[Array, Array]

_BANDS = {8: 1, 20: 2, 40: 2, 60: 3}  # by the number of ambiguities
_NOISES_M = {"synthetic, strong": (0.3, 0.003), "synthetic, weak": (1.0, 0.01)}
_REAL_SETS = "nagoya-static", "fujisawa-drive", "santo-domingo-f9p", "catalonia-drive"
_PROBLEMS = 100  # of each size and source
_WORK_LIMIT = 100_000_000
_RTKLIB = getattr(pyrtklib5, "lambda")


def _synthetic(n: int, code_m: float, phase_m: float) -> Iterator[Problem]:
    rng = np.random.default_rng(n)
    for _ in range(_PROBLEMS):
        covariance = single_epoch_covariance(rng, n, _BANDS[n], code_m, phase_m)
        yield draw_floats(rng, covariance), covariance


def _real_problem(snapshot: Snapshot, n: int) -> Problem | None:
    """The float solution of the highest satellites that give n ambiguities, if there are enough."""
    signals = snapshot.signals
    if _BANDS[n] == 1:
        signals = signals[signals["wavelength_m"] < 0.2]
    order = np.argsort(-signals["gradient_ned"][:, 2])
    for count in range(n + 1, len(signals) + 1):
        chosen = Snapshot(snapshot.time_s, signals[np.sort(order[:count])])
        if len(differencer(chosen.signals)) == n and (
            estimate := Estimator(chosen, "unaided", 0.0, np.zeros(0)).add(chosen)
        ):
            return estimate.errors[3:].copy(), estimate.covariance[3:, 3:].copy()
    return None


def _real() -> dict[int, list[Problem]]:
    problems = defaultdict(list)
    for pair in map(pairs.load, _REAL_SETS):
        settings = EngineSettings(base_position_ecef_m=pair.base_ecef_m)
        epochs = list(snapshots(merged(pair.rover, pair.base, pair.nav), settings, False))
        for snapshot in epochs[:: len(epochs) // _PROBLEMS + 1]:
            for n in _BANDS:
                problems[n] += filter(None, [_real_problem(snapshot, n)])
    return problems


def _peer_array(values: Array) -> object:
    array = pyrtklib5.Arr1Ddouble(values.size)
    for index, value in enumerate(values.ravel().tolist()):
        array[index] = value
    return array


def compare(source: str, problems: list[Problem], rounds: int) -> None:
    """Print one row, for problems of one size."""
    n = len(problems[0][0])
    calls = [
        (n, 2, *map(_peer_array, (*problem, np.zeros(2 * n), np.zeros(2)))) for problem in problems
    ]

    def ours() -> None:
        for floats, covariance in problems:
            solve(floats, covariance, 2, _WORK_LIMIT)

    def theirs() -> None:
        for call in calls:
            _RTKLIB(*call)

    ours_failed = theirs_failed = differ = 0
    with quiet():
        for problem, call in zip(problems, calls, strict=True):
            status, candidates, _, _ = solve(*problem, 2, _WORK_LIMIT)
            ours_failed += status != OK
            if _RTKLIB(*call):
                theirs_failed += 1
            else:
                differ += [round(call[4][i]) for i in range(2 * n)] != candidates.ravel().tolist()
        ours_s, theirs_s = best_times_s({"rtkd": ours, "RTKLIB": theirs}, rounds).values()
    per_us = 1e6 / len(problems)
    print(
        f"{source:20}{n:3}{len(problems):10}{ours_s * per_us:10.1f}{theirs_s * per_us:12.1f}"
        f"{ours_s / theirs_s:7.2f}{differ:8}{ours_failed:>10} / {theirs_failed}",
        flush=True,
    )


@click.command(help=__doc__)
@click.option("--rounds", type=click.IntRange(1), default=9, show_default=True)
def main(rounds: int) -> None:
    pin_to_one_core()
    print("source                n  problems   rtkd us   RTKLIB us  ratio  differ  gave up")
    for source, noises_m in _NOISES_M.items():
        for n in _BANDS:
            compare(source, list(_synthetic(n, *noises_m)), rounds)
    for problems in _real().values():
        compare("real pairs", problems, rounds)


if __name__ == "__main__":
    main()
