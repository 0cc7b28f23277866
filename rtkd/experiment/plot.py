"""The counterparts of figures 3 to 7 of Peng and others (2016). Needs matplotlib."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtkd.experiment.estimator import Aiding
from rtkd.experiment.report import LABELS, Report
from rtkd.experiment.trials import WINDOW_S, Trial, passes, summarise

_COLOURS: dict[Aiding, str] = {
    "unaided": "#d55e00",
    "aided": "#0072b2",
    "aided_independent": "#009e73",
}
_START_AXIS = "time of the epoch, solved alone (s)"


def draw(report: Report) -> Figure:
    """Four panels of single epochs, two of the recursive mode, and two of the sweep if any."""
    rows = 4 if report.sweep else 3
    figure = Figure(figsize=(12, 3.3 * rows), layout="constrained")
    figure.suptitle(report.title)
    axes = figure.subplots(rows, 2).ravel()
    _by_start(axes[0], report, lambda trial: 1 / trial.first.variance_inflation)
    axes[0].set(title="Multiple correlation (figure 3)", ylabel="1 - R², least", yscale="log")
    _by_start(axes[1], report, lambda trial: trial.first.condition_number)
    axes[1].set(title="Condition number (figure 4)", yscale="log")
    _by_start(axes[2], report, lambda trial: trial.first.errors[3:], dots=True)
    axes[2].set(title="Float ambiguity errors (figure 5)", ylabel="cycles")
    _by_start(axes[3], report, lambda trial: trial.adop_cycles)
    axes[3].set(title="ADOP (figure 6)", ylabel="cycles", ylim=(0, None))
    _one_start(axes[4], report)
    _times_to_fix(axes[5], report)
    if report.sweep:
        _sweep(axes[6], report, "mean_time_to_fix_s", "Mean time to fix", "s")
        _sweep(axes[7], report, "wrong_fixes", "Wrong fixes", f"of {len(report.trials.starts)}")
    for panel in axes:
        panel.grid(alpha=0.3)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _by_start(
    panel: Axes, report: Report, value: Callable[[Trial], object], dots: bool = False
) -> None:
    snapshots = report.trials.snapshots
    for aiding, trials in report.outcomes.items():
        values = [np.atleast_1d(np.asarray(value(trial))) for trial in trials]
        times_s = [snapshots[trial.start].time_s - snapshots[0].time_s for trial in trials]
        panel.plot(
            np.repeat(times_s, [len(some) for some in values]),
            np.concatenate(values),
            "." if dots else "-",
            markersize=2,
            color=_COLOURS[aiding],
            label=LABELS[aiding],
            zorder=3 if aiding == "aided" else 2,
        )
    panel.set_xlabel(_START_AXIS)


def _one_start(panel: Axes, report: Report) -> None:
    """The start whose unaided time to fix is the median."""
    ranked = sorted(report.outcomes["unaided"], key=lambda trial: trial.time_to_fix_s or np.inf)
    trial = ranked[len(ranked) // 2]
    for aiding in report.outcomes:
        times_s, errors_m = [], []
        for spent_s, estimate, search in report.trials.follow(
            trial.start, aiding, report.ins_sigma_m, trial.sources
        ):
            error_m = estimate.errors[:3]
            if passes(search):
                error_m = estimate.position_error_m(search.candidates[0])
            times_s.append(spent_s)
            errors_m.append(np.linalg.norm(error_m))
        panel.plot(times_s, errors_m, color=_COLOURS[aiding], zorder=3 if aiding == "aided" else 2)
    panel.set(title="Position error in the median start, float or fixed (figure 7)")
    panel.set(xlabel="time since the start (s)", ylabel="m", yscale="log")


def _times_to_fix(panel: Axes, report: Report) -> None:
    for aiding, trials in report.outcomes.items():
        times_s = sorted(t.time_to_fix_s for t in trials if t.time_to_fix_s and not t.wrong)
        shares = 100 * np.minimum(np.arange(len(times_s) + 2), len(times_s)) / len(trials)
        panel.step([0, *times_s, WINDOW_S], shares, where="post", color=_COLOURS[aiding])
    panel.set(title="Starts rightly fixed", xlabel="time since the start (s)", ylabel="%")


def _sweep(panel: Axes, report: Report, field: str, title: str, unit: str) -> None:
    sigmas_m = list(report.sweep)
    panel.axhline(getattr(summarise(report.outcomes["unaided"]), field), color=_COLOURS["unaided"])
    for aiding in report.sweep[sigmas_m[0]]:
        values = [getattr(row[aiding], field) for row in report.sweep.values()]
        panel.plot(sigmas_m, values, "o-", color=_COLOURS[aiding])
    panel.set(title=title, xlabel="INS error at the start (m an axis)", ylabel=unit, xscale="log")
    panel.set_xticks(sigmas_m, [f"{sigma_m:g}" for sigma_m in sigmas_m])
