"""Plot the engine's cost against the number of signals, on simulated 5 Hz flights."""

import functools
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


def _flight(systems: str, bands: int) -> list[Event]:
    rover = Receiver(trajectory=flight(), rate_hz=5, bands=bands, mask_deg=10)
    base = Receiver(bands=bands, mask_deg=10)
    return list(events(Scenario(duration_s=60, systems=systems, rover=rover, base=base)))


@click.command(help=__doc__)
@click.option("-o", "--output", type=Path, default="build/signals.png", show_default=True)
@click.option("--rounds", type=click.IntRange(1), default=5, show_default=True)
def main(output: Path, rounds: int) -> None:
    pin_to_one_core()
    warm_up(EngineSettings())
    print("systems  bands  signals  ms/epoch")
    flights = {
        (bands, systems): _flight(systems, bands) for bands in _BANDS for systems in _SYSTEMS
    }
    runs = {str(key): functools.partial(_solve, records) for key, records in flights.items()}
    times_s = best_times_s(runs, rounds).values()
    costs = {}
    for ((bands, systems), records), time_s in zip(flights.items(), times_s, strict=True):
        epochs = [r for _, source, r in records if source == "rover" and isinstance(r, Epoch)]
        signals = fmean(len(epoch.observations) for epoch in epochs)
        epoch_ms = 1e3 * time_s / len(epochs)
        costs[bands, systems] = signals, epoch_ms
        print(f"{systems:9}{bands:5}{signals:9.0f}{epoch_ms:10.3f}")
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
