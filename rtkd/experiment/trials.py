"""Many starts of the estimator, each run until the ratio test passes, and their statistics."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean, median

import numpy as np

from rtkd.ambiguity import Resolution, resolve
from rtkd.experiment import ins
from rtkd.experiment.estimator import Aiding, Estimate, Estimator, Snapshot, has_redundancy
from rtkd.gnss.frames import Array
from rtkd.model.errors import InputError

WINDOW_S = 157.0  # the length of the paper's recording
RATIO_THRESHOLD = 3.0
_WORK_LIMIT = 200_000


@dataclass(frozen=True, slots=True)
class Trial:
    """One start. A wrong fix ends it like a right one, since a receiver could not tell."""

    start: int  # index of its first snapshot
    sources: Array
    first: Estimate
    adop_cycles: float  # at the first epoch
    time_to_fix_s: float | None  # the first epoch counts as one interval
    fixed_at_once: bool
    wrong: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Summary:
    """One estimator over all starts. The first five figures are of the first epoch alone."""

    adop_cycles: float
    condition_number: float
    variance_inflation: float
    multiple_correlation: float
    float_error_rms_cycles: float
    mean_time_to_fix_s: float
    median_time_to_fix_s: float
    single_epoch_fixes: int
    never_fixed: int
    wrong_fixes: int
    starts: int


class Trials:
    """A set of starts, each with its own INS errors, which all estimators then share."""

    def __init__(
        self, snapshots: Sequence[Snapshot], count: int, seed: int, every_s: float | None = None
    ) -> None:
        """Spread `count` starts evenly, and only over multiples of `every_s` if that is given."""
        self.snapshots = snapshots
        times_s = np.array([snapshot.time_s for snapshot in snapshots])
        self.interval_s = round(float(np.median(np.diff(times_s))), 3)
        self.window_s = min(WINDOW_S, round(float(times_s[-1] - times_s[0]) / 2))
        possible = [
            index
            for index, (time_s, signals) in enumerate(snapshots)
            if time_s + self.window_s <= times_s[-1]
            and (every_s is None or (time_s + 0.025) % every_s < self.interval_s)
            and has_redundancy(signals)
        ]
        if not possible:
            raise InputError(
                "no start has five satellites with phase at both receivers: "
                "lower --elevation-mask or add --systems"
            )
        self.starts = [possible[i * len(possible) // count] for i in range(count)]
        self._sources = np.random.default_rng(seed).standard_normal((count, ins.SOURCES))

    def warnings(self) -> list[str]:
        """What weakens the results."""
        if self.window_s >= WINDOW_S:
            return []
        return [
            f"the data are short: each start has {self.window_s:g} s to fix, "
            f"and counts as {WINDOW_S:g} s if it does not"
        ]

    def run(self, aiding: Aiding, ins_sigma_m: float) -> Iterator[Trial]:
        """The outcome of each start."""
        trial = None
        for start, sources in zip(self.starts, self._sources, strict=True):
            if trial is None or trial.start != start or aiding != "unaided":
                trial = self._trial(start, aiding, ins_sigma_m, sources)
            yield trial

    def follow(
        self, start: int, aiding: Aiding, ins_sigma_m: float, sources: Array
    ) -> Iterator[tuple[float, Estimate, Resolution]]:
        """Each epoch of one start's window: the time spent, the float solution and the search."""
        first = self.snapshots[start]
        estimator = Estimator(first, aiding, ins_sigma_m, sources)
        for index in range(start, len(self.snapshots)):
            spent_s = round(self.snapshots[index].time_s - first.time_s + self.interval_s, 2)
            if index > start and spent_s > self.window_s:
                return
            if (estimate := estimator.add(self.snapshots[index])) is not None:
                floats, covariance = estimate.errors[3:], estimate.covariance[3:, 3:]
                yield spent_s, estimate, resolve(floats, covariance, work_limit=_WORK_LIMIT)

    def _trial(self, start: int, aiding: Aiding, ins_sigma_m: float, sources: Array) -> Trial:
        epochs = self.follow(start, aiding, ins_sigma_m, sources)
        opening = _, first, first_search = next(epochs)
        fixes = (epoch for epoch in itertools.chain([opening], epochs) if passes(epoch[2]))
        fix = next(fixes, None)
        return Trial(
            start,
            sources,
            first,
            first_search.adop_cycles,
            time_to_fix_s=None if fix is None else fix[0],
            fixed_at_once=fix is opening,
            wrong=fix is not None and bool(fix[2].candidates[0].any()),
        )


def passes(search: Resolution) -> bool:
    """The paper's acceptance: a ratio test alone."""
    return search.complete and search.ratio >= RATIO_THRESHOLD


def summarise(trials: Sequence[Trial]) -> Summary:
    """Medians of the first epochs, and counts and times of the fixes."""
    times_s = [WINDOW_S if t.time_to_fix_s is None else t.time_to_fix_s for t in trials]
    inflation = median(trial.first.variance_inflation for trial in trials)
    errors_cycles = np.concatenate([trial.first.errors[3:] for trial in trials])
    return Summary(
        adop_cycles=median(trial.adop_cycles for trial in trials),
        condition_number=median(trial.first.condition_number for trial in trials),
        variance_inflation=inflation,
        multiple_correlation=1 - 1 / inflation,
        float_error_rms_cycles=float(np.sqrt(np.mean(errors_cycles**2))),
        mean_time_to_fix_s=fmean(times_s),
        median_time_to_fix_s=median(times_s),
        single_epoch_fixes=sum(trial.fixed_at_once for trial in trials),
        never_fixed=sum(trial.time_to_fix_s is None for trial in trials),
        wrong_fixes=sum(trial.wrong for trial in trials),
        starts=len(trials),
    )
