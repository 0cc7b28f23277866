"""Fixing under multipath and ionosphere worse than the real pairs have. All of it is simulated.

python -m benchmarks.harsh [--seeds 16]
"""

import argparse
from dataclasses import replace

import numpy as np

from rtkd.engine.engine import Engine
from rtkd.engine.settings import EngineSettings
from rtkd.model.time import from_calendar
from rtkd.simulation import trajectories
from rtkd.simulation.scenario import Receiver, Scenario
from rtkd.simulation.trial import errors_ned_m, solutions

_WRONG_M = 0.15
# Systems, bands, baseline in km, ionosphere gradient in ppm, the rover's code and phase multipath.
_CONDITIONS = (
    ("G", 1, 0, 1, 0.3, 0.002),
    ("G", 1, 0, 1, 1.5, 0.002),
    ("G", 1, 0, 1, 1.0, 0.005),
    ("GE", 1, 0, 1, 2.0, 0.005),
    ("G", 2, 0, 1, 2.0, 0.005),
    ("G", 2, 15, 1, 0.3, 0.002),
    ("GEC", 2, 30, 1, 0.3, 0.002),
    ("G", 2, 5, 8, 0.3, 0.002),
    ("G", 2, 15, 4, 0.3, 0.002),
    ("GEC", 2, 25, 3, 0.3, 0.002),
    ("GEC", 2, 10, 10, 0.3, 0.002),
)


def fix_errors_m(scenario: Scenario) -> tuple[int, np.ndarray]:
    """The number of epochs, and the error of each fix, with a restart every 80 s."""
    solved = list(solutions(scenario, Engine(EngineSettings(restart_every_s=80))))
    errors_m = np.linalg.norm(errors_ned_m(scenario, solved), axis=1)
    return len(solved), errors_m[[solution.status == "fixed" for solution in solved]]


def main() -> None:
    """Print the table of docs/accuracy.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=16)
    seeds = range(parser.parse_args().seeds)
    for systems, bands, distance_km, ppm, code_m, phase_m in _CONDITIONS:
        base = Receiver(trajectory=trajectories.static((1e3 * distance_km, 0, 0)), bands=bands)
        rover = replace(
            base,
            trajectory=trajectories.flight(),
            code_multipath_m=code_m,
            phase_multipath_m=phase_m,
        )
        flight = Scenario(
            duration_s=240, systems=systems, ionosphere_ppm=ppm, rover=rover, base=base
        )
        runs = [
            fix_errors_m(replace(flight, seed=s, start_ns=from_calendar(2025, 6, 11, s)))
            for s in seeds
        ]
        errors_m = np.concatenate([errors for _, errors in runs])
        print(
            f"| {systems}, {bands} | {distance_km} km, {ppm} ppm",
            f"| {code_m} m, {1e3 * phase_m:g} mm",
            f"| {100 * len(errors_m) / sum(epochs for epochs, _ in runs):.1f}",
            f"| {np.sum(errors_m > _WRONG_M)}/{len(errors_m)} | {errors_m.max(initial=0):.2f} |",
        )


if __name__ == "__main__":
    main()
