"""Run the engine on a scenario, and compare its solutions with the truth."""

from collections.abc import Iterator, Sequence

import numpy as np

from rtkd.engine.engine import Engine
from rtkd.model.solution import Solution
from rtkd.simulation.earth import Array
from rtkd.simulation.scenario import Scenario
from rtkd.simulation.simulation import events, to_ned, truth


def solutions(scenario: Scenario, engine: Engine) -> Iterator[Solution]:
    """Feed the engine each record as it arrives."""
    for _, source, record in events(scenario):
        yield from engine.add_base(record) if source == "base" else engine.add_rover(record)
    yield from engine.finish()


def errors_ned_m(scenario: Scenario, solved: Sequence[Solution]) -> Array:
    """Solution less truth (n, 3); NaN where there is no position."""
    true_m = truth(scenario, (solution.time_ns for solution in solved)).ecef_m
    solved_m = np.array([solution.ecef_m or (np.nan,) * 3 for solution in solved])
    return to_ned(solved_m - true_m, true_m)
