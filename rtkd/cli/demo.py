"""`rtkd demo`: the whole live chain on a simulated flight."""

import click

from rtkd.model.errors import InputError


@click.command("demo")
@click.option(
    "--duration",
    "duration_s",
    type=click.FloatRange(10, 3600),
    default=60.0,
    show_default=True,
    help="Simulated seconds.",
)
@click.option(
    "--speed",
    type=click.FloatRange(0.1, 100),
    default=4.0,
    show_default=True,
    help="Times real time.",
)
@click.option("--seed", type=click.IntRange(0), default=0, help="Another sky, and other noise.")
def command(duration_s: float, speed: float, seed: int) -> None:
    """Fly a simulated flight through the live daemon. It needs no hardware and no network."""
    if not duration_s + speed > 0:
        raise InputError("--duration and --speed must be numbers")

    from rtkd.links import runtime
    from rtkd.simulation import demo

    report = runtime.run(demo.fly(demo.scenario(duration_s, seed), speed, click.echo))
    if report is None:
        raise click.Abort
    click.echo(
        f"\nSimulated flight: {report.epochs} epochs, {report.solutions} solutions on MQTT, "
        f"{report.fixed} GGA sentences of quality 4 (RTK fixed).\n"
        f"Fix rate: {report.fixed / report.epochs:.1%}, with one second of blocked sky. "
        f"Wrong fixes (over {demo.WRONG_M} m): {report.wrong}.\n"
        f"Error against the truth when fixed: {100 * report.horizontal_rms_m:.1f} cm horizontal, "
        f"{100 * report.vertical_rms_m:.1f} cm vertical (RMS)."
    )
    if report.wrong:
        raise InputError("the demo gave wrong fixes")
