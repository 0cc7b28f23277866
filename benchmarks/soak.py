"""A simulated day through the real daemon, across a GPS week end, with seeded link faults."""

import tempfile
from collections import Counter
from pathlib import Path

import click

from tests.support.live import Rig
from tests.support.soak import WRONG_M, soak

_FLAT_MB = 5.0


@click.command(help=__doc__)
@click.option("--hours", default=24.0, show_default=True)
@click.option("--faults", default=48, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(hours: float, faults: int, seed: int) -> None:
    with tempfile.TemporaryDirectory() as directory, Rig(Path(directory)) as rig:
        result = soak(rig, hours, faults, seed, systems="GREJC")
    memory_mb = result.memory_mb
    print(f"{hours:g} h in {result.weeks} GPS weeks; faults: {dict(Counter(result.faults))}")
    print(f"{result.epochs} solutions, {result.fixed / result.epochs:.2%} fixed")
    print(f"{result.wrong_fixes} fixes over {WRONG_M} m off, the worst {result.worst_fix_m:.3f} m")
    print(f"{result.errors} internal errors")
    print("resident MB at each 24th of the run:", *(f"{size:.1f}" for size in memory_mb))
    if result.wrong_fixes or result.errors or max(memory_mb) - memory_mb[0] > _FLAT_MB:
        raise SystemExit(f"missed: no wrong fix, no error, and at most {_FLAT_MB:g} MB of growth")


if __name__ == "__main__":
    main()
