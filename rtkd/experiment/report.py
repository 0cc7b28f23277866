"""The whole experiment's results, as JSON and as a table."""

import dataclasses
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, get_args

from rtkd.experiment.estimator import Aiding
from rtkd.experiment.trials import Summary, Trial, Trials, summarise

SWEEP_M = (0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0)
LABELS: dict[Aiding, str] = {
    "unaided": "unaided",
    "aided": "aided",
    "aided_independent": "aided, independent",
}
_ROWS = (
    ("ADOP (cycles)", "adop_cycles", ".3f"),
    ("condition number", "condition_number", ".2e"),
    ("variance inflation", "variance_inflation", ".0f"),
    ("multiple correlation", "multiple_correlation", ".5f"),
    ("float error, RMS (cycles)", "float_error_rms_cycles", ".2f"),
    ("mean time to fix (s)", "mean_time_to_fix_s", ".1f"),
    ("median time to fix (s)", "median_time_to_fix_s", ".1f"),
    ("fixed in one epoch", "single_epoch_fixes", "d"),
    ("never fixed", "never_fixed", "d"),
    ("wrong fixes", "wrong_fixes", "d"),
    ("starts", "starts", "d"),
)

Progress = Callable[[Iterator[Trial], str], Iterable[Trial]]


@dataclass(frozen=True, slots=True)
class Report:
    """Each estimator's trials at one INS error, and the aided ones' summaries at others."""

    gnss: str  # "real" or "simulated"
    weights: str
    ins_sigma_m: float
    trials: Trials
    outcomes: dict[Aiding, list[Trial]]
    sweep: dict[float, dict[Aiding, Summary]]

    @classmethod
    def measure(
        cls,
        gnss: str,
        weights: str,
        trials: Trials,
        ins_sigma_m: float,
        sweep: bool,
        progress: Progress,
    ) -> "Report":
        """Run every trial. `progress` wraps each run, and is told its name."""

        def run(aiding: Aiding, sigma_m: float) -> list[Trial]:
            name = LABELS[aiding] + (f", {sigma_m:g} m" if aiding != "unaided" else "")
            return list(progress(trials.run(aiding, sigma_m), name))

        kinds: tuple[Aiding, ...] = get_args(Aiding)
        outcomes = {aiding: run(aiding, ins_sigma_m) for aiding in kinds}
        swept = {
            sigma_m: {aiding: summarise(run(aiding, sigma_m)) for aiding in kinds[1:]}
            for sigma_m in (SWEEP_M if sweep else ())
        }
        return cls(gnss, weights, ins_sigma_m, trials, outcomes, swept)

    @property
    def title(self) -> str:
        """What was measured, and which parts were simulated."""
        return (
            f"{self.gnss.capitalize()} GNSS data, {self.satellites} satellites, {self.weights} "
            f"weights; simulated 0.8 nmi/h INS, {self.ins_sigma_m:g} m off at the start"
        )

    @property
    def satellites(self) -> int:
        """The median number at the starts."""
        signals = (self.trials.snapshots[start].signals for start in self.trials.starts)
        counts = sorted(len(set(seen["satellite"].tolist())) for seen in signals)
        return counts[len(counts) // 2]

    def json(self) -> str:
        """One object, with a member for each estimator."""
        result: dict[str, Any] = {
            "schema": 1,
            "gnss": self.gnss,
            "weights": self.weights,
            "ins_sigma_m": self.ins_sigma_m,
            "satellites": self.satellites,
            "window_s": self.trials.window_s,
        }
        result |= {aiding: summarise(trials) for aiding, trials in self.outcomes.items()}
        if self.sweep:
            result["sweep"] = [
                {"ins_sigma_m": sigma_m} | {str(aiding): one for aiding, one in row.items()}
                for sigma_m, row in self.sweep.items()
            ]
        return json.dumps(result, indent=2, default=dataclasses.asdict)

    def text(self) -> str:
        """A table with a column for each estimator, then the sweep if there is one."""
        summaries = [summarise(trials) for trials in self.outcomes.values()]
        lines = [self.title, "", " " * 26 + "".join(f"{label:>20}" for label in LABELS.values())]
        for label, field, style in _ROWS:
            cells = "".join(f"{getattr(summary, field):>20{style}}" for summary in summaries)
            lines.append(f"{label:<26}{cells}")
        if self.sweep:
            lines += ["", f"{'':13}{'aided':>30}{'aided, independent':>30}"]
            lines.append("INS error (m)" + f"{'ADOP':>10}{'mean (s)':>12}{'wrong':>8}" * 2)
        for sigma_m, row in self.sweep.items():
            cells = "".join(
                f"{one.adop_cycles:>10.3f}{one.mean_time_to_fix_s:>12.1f}{one.wrong_fixes:>8}"
                for one in row.values()
            )
            lines.append(f"{sigma_m:>13g}{cells}")
        return "\n".join(lines)
