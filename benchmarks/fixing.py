"""Fixing and integrity on the real pairs, beyond the scoreboard.

python -m benchmarks.fixing [delay] [thin] [subsets] [protection] [--seeds 100]
"""

import argparse
import functools
import itertools
import math
import random
import statistics
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from benchmarks.cases import Routed, cases, checked_and_wrong, records, reference_m, solve
from rtkd.gnss.frames import local_frame
from rtkd.model.epoch import Epoch
from rtkd.model.solution import Solution
from rtkd.model.time import SECOND_NS

STATIC = [
    name for name, case in cases().items() if case["set"] == name and "reference_ecef" in case
]
_WINDOW_EPOCHS = 240
# The references' own error. The galway-drive track has height steps of 0.1 m.
_REFERENCE_ERROR_M = defaultdict(
    lambda: 0.02, {"galway-drive": 0.07, "fujisawa-drive": 0.05, "catalonia-drive": 0.05}
)


class Tally(NamedTuple):
    """Epochs, fixes, those with a reference, wrong ones, and each start's time to fix."""

    epochs: int = 0
    fixes: int = 0
    checked: int = 0
    wrong: int = 0
    waits_s: tuple[float, ...] = ()

    def plus(self, other: "Tally") -> "Tally":
        """Both together."""
        return Tally(*(a + b for a, b in zip(self, other, strict=True)))

    def __str__(self) -> str:
        text = f"{100 * self.fixes / self.epochs:5.1f} % of {self.epochs:6} fixed"
        text += f", {self.wrong}/{self.checked} wrong"
        if fixed := [wait for wait in self.waits_s if wait < math.inf]:
            text += f"; {len(fixed)}/{len(self.waits_s)} starts fix"
            text += f", median after {statistics.median(fixed):.0f} s"
        return text


def tally(name: str, solved: list[Solution], restart_s: int | None = None) -> Tally:
    """Count a run. With `restart_s`, also how long each start took to fix."""
    waits_s = []
    if restart_s:
        for _, group in itertools.groupby(
            solved, lambda s: round(s.time_ns / SECOND_NS) // restart_s
        ):
            start = list(group)
            fixes_ns = [s.time_ns - start[0].time_ns for s in start if s.status == "fixed"]
            waits_s.append(fixes_ns[0] / SECOND_NS if fixes_ns else math.inf)
    fixes = sum(solution.status == "fixed" for solution in solved)
    return Tally(len(solved), fixes, *checked_and_wrong(name, solved), tuple(waits_s))


@functools.cache
def _gps_in_use(name: str) -> list[Solution]:
    return solve(name, systems="G", bands=1)


def thinned(name: str, seed: int) -> tuple[int, Tally]:
    """A random stretch of a static set, with 5 to 8 GPS satellites on L1, and their number."""
    rng, epochs = random.Random(f"{name} {seed}"), _gps_in_use(name)
    length = min(_WINDOW_EPOCHS, len(epochs))
    start = rng.randrange(len(epochs) - length + 1)
    first, last = epochs[start], epochs[start + length - 1]
    visible = sorted(set(first.used_satellites) & set(last.used_satellites))
    if len(visible) < 5:
        return 0, Tally()
    kept = rng.sample(visible, min(len(visible), 5 + seed // 2 % 4))
    routed: list[Routed] = []
    for role, record in records(name):
        if isinstance(record, Epoch):
            early_ns = SECOND_NS * (5 if role == "base" else 0.5)
            if not first.time_ns - early_ns < record.time_ns < last.time_ns + SECOND_NS / 2:
                continue
            seen = record.observations
            record = Epoch(
                record.time_ns, seen[np.isin(seen["satellite"], kept)], record.station_id
            )
        routed.append((role, record))
    restart_s = (30, 120)[seed % 2]
    solved = solve(name, routed, systems="G", bands=1, restart_every=restart_s)
    return len(kept), tally(name, solved, restart_s)


def thin(seeds: int) -> None:
    """Few satellites on one band, restarted every 30 and 120 s."""
    totals: dict[str, Tally] = defaultdict(Tally)
    for name, seed in itertools.product(STATIC, range(seeds)):
        count, result = thinned(name, seed)
        for key in (name, f"{count} satellites", f"restarts {(30, 120)[seed % 2]} s", "~ all"):
            totals[key] = totals[key].plus(result)
    for key in sorted(key for key in totals if totals[key].epochs):
        print(f"{key:20}{totals[key]}")


def subsets(_: int) -> None:
    """Every set with one or two systems, one band or all, with restarts and at long intervals."""
    total = Tally()
    for name in (name for name, case in cases().items() if case["set"] == name):
        result = Tally()
        for systems, bands in itertools.product(("G", "R", "E", "C", "GR", "GE"), (1, 3)):
            if bands > 1 and name.startswith("galway"):  # single-band receivers
                continue
            sparse = [
                (role, record)
                for role, record in records(name)
                if role == "base"
                or not isinstance(record, Epoch)
                or round(record.time_ns / SECOND_NS) % 30 == 0
            ]
            for routed, restart_s in ((None, 0), (None, 60), (sparse, 0)):
                solved = solve(name, routed, systems=systems, bands=bands, restart_every=restart_s)
                result = result.plus(tally(name, [s for s in solved if s.status != "none"]))
        print(f"{name:20}{result}")
        total = total.plus(result)
    print(f"{'all':20}{total}")


def delayed(name: str) -> tuple[float, int]:
    """Points of fix rate that a delay of 2 s costs beyond the first two epochs, and wrong fixes."""
    prompt = tally(name, solve(name)[2:])
    late = tally(name, solve(name, records(cases()[name]["set"], 2.0))[2:])
    return 100 * (prompt.fixes - late.fixes) / prompt.epochs, late.wrong


def delay(_: int) -> None:
    """Corrections two seconds late."""
    for name in cases():
        print("{:26}loses {:4.1f} points, {} wrong".format(name, *delayed(name)))


def protected(name: str) -> tuple[int, int, float, float]:
    """Epochs with a reference, those beyond a protection level, and median levels when fixed."""
    checked, beyond, levels_m = 0, 0, []
    allowance_m = _REFERENCE_ERROR_M[cases()[name]["set"]]
    for solution in solve(name):
        level_m = solution.protection_horizontal_m, solution.protection_vertical_m
        if solution.status == "fixed":
            levels_m.append(level_m)
        if solution.ecef_m and (true_m := reference_m(name, solution)):
            north, east, down = local_frame(true_m) @ np.subtract(solution.ecef_m, true_m)
            checked += 1
            beyond += (
                max(math.hypot(north, east) - level_m[0], abs(down) - level_m[1]) > allowance_m
            )
    return checked, beyond, *np.median(levels_m, axis=0)


def protection(_: int) -> None:
    """Protection levels against true errors."""
    for name in cases():
        print(
            "{:26}{:5} epochs, {} beyond; median when fixed {:.3f} m, {:.3f} m".format(
                name, *protected(name)
            )
        )


def main() -> None:
    """Run the named parts, or all."""
    parts = {part.__name__: part for part in (delay, thin, subsets, protection)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seeds", type=int, default=100)
    options = parser.parse_args()
    for name in options.parts:
        print(f"\n{parts[name].__doc__}")
        parts[name](options.seeds)


if __name__ == "__main__":
    main()
