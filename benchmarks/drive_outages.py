"""Refixing on a real drive on L1, with outages cut in and an IMU simulated along its reference.

python -m benchmarks.drive_outages [--systems GEJ] [--runs 12] [--folder FOLDER]
"""

import argparse
import heapq
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.outages import Score, pooled, report, score
from rtkd.engine.engine import Engine
from rtkd.engine.settings import EngineSettings
from rtkd.inertial.settings import InertialSettings
from rtkd.inputs.merge import merged
from rtkd.model.driver import Record
from rtkd.model.epoch import Epoch
from rtkd.model.solution import Solution
from rtkd.model.time import SECOND_NS, WEEK_NS
from rtkd.simulation import trajectories
from rtkd.simulation.earth import Array
from rtkd.simulation.scenario import Imu, Outage
from rtkd.simulation.sensors import imu_samples
from rtkd.simulation.simulation import to_ned

_BASE_ECEF_M = (-3959400.631, 3385704.533, 3667523.111)  # GSI station 3034, as published
_SPACING_S = 40.0


class Drive(NamedTuple):
    """The recording, with times in seconds from the reference's first epoch."""

    start_ns: int
    records: list[tuple[float, str, Record]]
    reference_s: Array
    track: trajectories.Trajectory


def load(folder: Path) -> Drive:
    """Read fujisawa-drive."""
    files = folder / "SEPT265G.21O.gz", folder / "3034265G.21O.gz", [folder / "SEPT2650.21P.gz"]
    routed = list(merged(*files))
    reference = np.loadtxt(folder / "reference.csv", delimiter=",", skiprows=1)
    first_ns = next(record.time_ns for _, record in routed if isinstance(record, Epoch))
    start_ns = first_ns // WEEK_NS * WEEK_NS + round(reference[0, 0]) * SECOND_NS
    records, time_s = [], -1.0
    for role, record in routed:
        if isinstance(record, Epoch):
            time_s = round((record.time_ns - start_ns) / SECOND_NS)
        records.append((time_s, role, record))
    reference_s = reference[:, 0] - reference[0, 0]
    # A spline across the reference's gaps would be decimetres off: three-band fixes fill them.
    points = {
        round((solution.time_ns - start_ns) / SECOND_NS): solution.ecef_m
        for solution in _solve(EngineSettings(base_position_ecef_m=_BASE_ECEF_M), records)
        if solution.status == "fixed"
    } | dict(zip(reference_s, reference[:, 1:], strict=True))
    times_s = np.array(sorted(points), float)
    track = trajectories.through(times_s, np.array([points[time_s] for time_s in times_s]))
    return Drive(start_ns, records, reference_s, track)


def outages(drive: Drive, seed: int) -> list[Outage]:
    """Outages of 2 to 10 whole seconds, at a random phase."""
    rng = np.random.default_rng(seed)
    starts_s = np.arange(60 + rng.integers(_SPACING_S), drive.reference_s[-1] - 30, _SPACING_S)
    return [Outage(start_s, start_s + rng.integers(2, 11)) for start_s in starts_s]


def run(drive: Drive, cuts: Sequence[Outage], systems: str, imu_seed: int | None) -> Score:
    """One pass. After each outage every phase starts anew with another ambiguity."""
    inertial = InertialSettings(lever_arm_m=(0.0, 0.0, 0.0))
    settings = EngineSettings(
        systems=systems, bands=1, base_position_ecef_m=_BASE_ECEF_M, inertial=inertial
    )
    span = drive.track, drive.start_ns, drive.reference_s[-1]
    samples = () if imu_seed is None else imu_samples(Imu(), *span, np.random.default_rng(imu_seed))
    imu = ((time_s, "rover", sample) for time_s, sample in samples)
    solved = _solve(settings, heapq.merge(imu, drive.records, key=lambda timed: timed[0]), cuts)
    times_s = np.array([solution.time_ns - drive.start_ns for solution in solved]) / SECOND_NS
    true_m = drive.track.position_m(times_s)
    errors_m = to_ned(np.array([s.ecef_m or (np.nan,) * 3 for s in solved]) - true_m, true_m)
    errors_m[~np.isin(times_s.round(1), drive.reference_s)] = np.nan
    return score(times_s, solved, errors_m, cuts)


def _solve(
    settings: EngineSettings,
    records: Iterable[tuple[float, str, Record]],
    cuts: Sequence[Outage] = (),
) -> list[Solution]:
    engine, solved = Engine(settings), []
    for time_s, role, record in records:
        if isinstance(record, Epoch):
            rows = record.observations.copy()
            record = Epoch(record.time_ns, _cut(rows, time_s, cuts) if role == "rover" else rows)
        solved += engine.add_base(record) if role == "base" else engine.add_rover(record)
    return solved


def _cut(rows: np.ndarray, time_s: float, cuts: Sequence[Outage]) -> np.ndarray:
    begun = [cut for cut in cuts if cut.start_s <= time_s]
    if begun:
        if time_s < begun[-1].end_s:
            return rows[:0]
        cycles = np.random.default_rng(len(begun)).integers(-50, 50, 512)
        rows["phase_cycles"] += cycles[rows["satellite"]]
        rows["flags"] |= time_s == begun[-1].end_s
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", default="GEJ")
    parser.add_argument("--runs", type=int, default=12)
    parser.add_argument("--folder", type=Path, default="../shared/data/pairs/fujisawa-drive")
    options = parser.parse_args()
    drive = load(options.folder)
    cuts = [outages(drive, seed) for seed in range(options.runs)]
    unaided = pooled([run(drive, cut, options.systems, None) for cut in cuts])
    report(unaided, pooled([run(drive, cut, options.systems, n) for n, cut in enumerate(cuts)]))


if __name__ == "__main__":
    main()
