"""Plot the engine's cost against the number of signals, on simulated 5 Hz flights."""

import functools
import itertools
from pathlib import Path
from statistics import fmean

import click
from matplotlib.figure import Figure

from benchmarks.timing import best_times_s, pin_to_one_core
from rtkd.engine.engine import Engine, warm_up
from rtkd.engine.settings import EngineSettings
from rtkd.model.epoch import Epoch
from rtkd.simulation.scenario import Receiver, Scenario
from rtkd.simulation.simulation import Event, events
from rtkd.simulation.trajectories import flight

_SYSTEMS = "G", "GE", "GEC", "GREJC"
_BANDS = 1, 2, 3


def _solve(records: list[Event]) -> None:
    engine = Engine(EngineSettings())
    for _, source, record in records:
        (engine.add_base if source == "base" else engine.add_rover)(record)


def measure(systems: str, bands: int, rounds: int) -> tuple[float, float]:
    """The mean number of signals in a rover epoch, and its CPU time in milliseconds."""
    rover = Receiver(trajectory=flight(), rate_hz=5, bands=bands, mask_deg=10)
    base = Receiver(bands=bands, mask_deg=10)
    records = list(events(Scenario(duration_s=60, systems=systems, rover=rover, base=base)))
    epochs = [r for _, source, r in records if source == "rover" and isinstance(r, Epoch)]
    (time_s,) = best_times_s({"engine": functools.partial(_solve, records)}, rounds).values()
    return fmean(len(epoch.observations) for epoch in epochs), 1e3 * time_s / len(epochs)


@click.command(help=__doc__)
@click.option("-o", "--output", type=Path, default="build/signals.png", show_default=True)
@click.option("--rounds", type=click.IntRange(1), default=5, show_default=True)
def main(output: Path, rounds: int) -> None:
    pin_to_one_core()
    warm_up(EngineSettings())
    print("systems  bands  signals  ms/epoch")
    costs = {}
    for bands, systems in itertools.product(_BANDS, _SYSTEMS):
        signals, epoch_ms = costs[bands, systems] = measure(systems, bands, rounds)
        print(f"{systems:9}{bands:5}{signals:9.0f}{epoch_ms:10.3f}", flush=True)
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for bands in _BANDS:
        points = [costs[bands, systems] for systems in _SYSTEMS]
        axes.plot(*zip(*points, strict=True), "o-", label=f"{bands} band" + "s" * (bands > 1))
    axes.set(title="The engine's cost on simulated flights", xlim=(0, None), ylim=(0, None))
    axes.set(xlabel="signals in an epoch", ylabel="CPU time an epoch (ms)")
    axes.grid(alpha=0.3)
    axes.legend()
    output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(output)
    print(f"Plotted in {output}")


if __name__ == "__main__":
    main()
