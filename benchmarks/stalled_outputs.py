"""The autopilot's NMEA while the broker is frozen, the caster silent, DNS stuck, an output unread.

The flight is simulated; the daemon, the pseudo-terminals and mosquitto are real.
"""

import tempfile
from pathlib import Path

import click
import numpy as np

from tests.support.live import Rig
from tests.support.stalls import LONGEST_INTERVAL_S, stalled_outputs


@click.command(help=__doc__)
@click.option("--seconds", default=60.0, show_default=True, help="How long all is stalled.")
def main(seconds: float) -> None:
    with tempfile.TemporaryDirectory() as directory, Rig(Path(directory)) as rig:
        run = stalled_outputs(rig, seconds)
    intervals_ms = run.intervals_s * 1000
    print(f"{len(intervals_ms)} intervals, {run.satellites} satellites, {seconds:g} s stalled")
    print(f"median {np.median(intervals_ms):.1f} ms, longest {intervals_ms.max():.1f} ms")
    print(f"the unread output dropped {run.dropped} epochs; recovered: {run.recovered}")
    if run.intervals_s.max() > LONGEST_INTERVAL_S or not run.recovered:
        raise SystemExit(f"missed: the limit is {LONGEST_INTERVAL_S * 1000:.0f} ms, with recovery")


if __name__ == "__main__":
    main()
