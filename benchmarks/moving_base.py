"""A moving base and two antennas, on real recordings and on a simulated deck.

python -m benchmarks.moving_base
"""

import math

import numpy as np

from benchmarks import pairs
from benchmarks.cases import cases, feed, records, reference_m
from rtkd.engine.engine import Engine
from rtkd.engine.settings import EngineSettings
from rtkd.gnss.frames import Array, local_frame
from rtkd.inputs.merge import merged
from rtkd.model.solution import Solution
from rtkd.model.time import SECOND_NS
from rtkd.simulation import trajectories
from rtkd.simulation.scenario import Receiver, Scenario
from rtkd.simulation.simulation import events, truth


def swapped_drive() -> tuple[float, list[float]]:
    """fujisawa-drive with the car as the base: the share fixed, and each checked length's error."""
    name = "fujisawa-drive"
    pair = pairs.load(name)
    solved = feed(EngineSettings(moving_base=True), merged(pair.base, pair.rover, pair.nav))
    fixes = [solution for solution in solved if solution.status == "fixed"]
    errors_m = [
        math.hypot(*solution.baseline_ned_m) - math.dist(true_m, pair.base_ecef_m)
        for solution in fixes
        if (true_m := reference_m(name, solution))
    ]
    return len(fixes) / len(solved), errors_m


def deck_approach(
    seed: int, rate_hz: float = 10.0, duration_s: float = 150.0
) -> tuple[Array, Array, float]:
    """Baseline errors and sigmas (n, 3) at the moment of output, and the share fixed. Simulated."""
    deck = trajectories.ship()
    scenario = Scenario(
        seed=seed,
        duration_s=duration_s,
        moving_base=True,
        rover=Receiver(trajectory=trajectories.approach(deck), rate_hz=rate_hz),
        base=Receiver(trajectory=deck, rate_hz=rate_hz, delay_s=0.2, loss=0.05),
    )
    engine, outputs = Engine(EngineSettings(moving_base=True)), []
    for arrival_s, source, record in events(scenario):
        if (engine.add_base if source == "base" else engine.add_rover)(record):
            now_ns = scenario.start_ns + round(arrival_s * SECOND_NS)
            outputs.append(engine.extrapolate(now_ns) or Solution(now_ns, "none", 0))
    unknown = (math.inf,) * 3
    baselines_m = np.array([solution.baseline_ned_m or unknown for solution in outputs])
    sigmas_m = np.array([solution.sigma_baseline_ned_m or unknown for solution in outputs])
    errors_m = baselines_m - truth(scenario, (s.time_ns for s in outputs)).baseline_ned_m
    return errors_m, sigmas_m, float(np.mean([s.status == "fixed" for s in outputs]))


def two_antennas(length_error_m: float = 0.0, **settings: object) -> tuple[list[Solution], float]:
    """nagoya-static with its length given, and the reference's heading in degrees."""
    case = cases()["nagoya-static"]
    true_m = local_frame(case["base_ecef"]) @ np.subtract(case["reference_ecef"], case["base_ecef"])
    stated = EngineSettings(baseline_length_m=math.hypot(*true_m) + length_error_m, **settings)
    return feed(stated, records("nagoya-static")), math.degrees(
        math.atan2(true_m[1], true_m[0])
    ) % 360


def _fixes(solved: list[Solution]) -> str:
    return f"{sum(solution.status == 'fixed' for solution in solved)}/{len(solved)} fixed"


def main() -> None:
    """Print the figures of docs/moving-base.md."""
    share, errors_m = swapped_drive()
    worst_m = np.abs(errors_m).max()
    print(f"swapped drive: {share:.1%} fixed, worst of {len(errors_m)} lengths {worst_m:.3f} m")
    for rate_hz in (10.0, 5.0):
        errors, _, shares = zip(*(deck_approach(seed, rate_hz) for seed in range(5)), strict=True)
        sizes_m = np.linalg.norm(np.concatenate(errors), axis=1)
        print(
            f"deck at {rate_hz:.0f} Hz: {np.mean(shares):.1%} of {len(sizes_m)} fixed,",
            f"{np.mean(sizes_m < 0.05):.1%} within 5 cm,",
            f"95th percentile {np.percentile(sizes_m, 95):.3f} m",
        )
    solved, true_deg = two_antennas()
    misses_deg = np.array([s.heading_deg - true_deg for s in solved if s.heading_deg is not None])
    print(f"heading: {_fixes(solved)}, {np.sqrt(np.mean(misses_deg**2)):.2f} deg RMS")
    for error_m in (0.1, -0.2, 1.0):
        solved, _ = two_antennas(error_m)
        print(f"length off by {error_m} m: {_fixes(solved)}; {solved[-1].reason}")
    weak = {"systems": "G", "bands": 1, "restart_every_s": 10, "elevation_mask_deg": 20}
    without = feed(EngineSettings(moving_base=True, **weak), records("nagoya-static"))
    print(f"GPS L1 above 20 degrees, restarts every 10 s: {_fixes(without)} without the length")
    for error_m in (0.0, 0.3):
        print(f"  with it, off by {error_m} m: {_fixes(two_antennas(error_m, **weak)[0])}")


if __name__ == "__main__":
    main()
