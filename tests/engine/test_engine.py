"""The engine as a whole, on simulated flights."""

import copy
import heapq
import itertools
import math
import os
import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pytest

from rtkd.engine import reasons
from rtkd.model.ephemeris import Ephemeris
from rtkd.model.epoch import Epoch, StationPosition
from rtkd.model.time import SECOND_NS
from rtkd.simulation import trajectories
from rtkd.simulation.scenario import Outage, Receiver, Scenario, Slip
from rtkd.simulation.simulation import events, truth
from tests.support.flights import Flown
from tests.support.needs import RTKD, data


def flight(duration_s=60, systems="GE", seed=1, base=None, **rover):
    rover = Receiver(**{"trajectory": trajectories.flight(), "rate_hz": 2.0} | rover)
    return Scenario(
        seed=seed, duration_s=duration_s, systems=systems, rover=rover, base=base or Receiver()
    )


def without(scenario, unwanted):
    return (event for event in events(scenario) if not unwanted(*event))


def base_position(scenario):
    return next(r.ecef_m for _, _, r in events(scenario) if isinstance(r, StationPosition))


def test_a_flight_is_fixed_and_its_errors_agree_with_its_sigmas():
    scenario = flight(240, "GREJC")
    flown = Flown(scenario)
    assert flown.fixed[2:].all()
    assert flown.worst_fix_m() < 0.04
    assert 0.3 < np.std(flown.error_ned_m[2:] / flown.field("sigma_ned_m")[2:]) < 1.5
    true = truth(scenario, (s.time_ns for s in flown.solutions))
    miss_mps = flown.field("velocity_ned_mps") - true.velocity_ned_mps
    assert 0.3 < np.std(miss_mps / flown.field("sigma_velocity_ned_mps")) < 1.5
    assert np.abs(flown.field("baseline_ned_m") - true.baseline_ned_m)[2:].max() < 0.04


def test_the_same_records_give_the_same_solutions():
    assert Flown(flight(20)).solutions == Flown(flight(20)).solutions


@pytest.mark.parametrize("systems", "GEC")
def test_one_system_alone_fixes(systems):
    flown = Flown(flight(systems=systems))
    assert flown.fixed[20:].all()
    assert flown.worst_fix_m() < 0.08
    assert {s >> 6 for s in flown.solutions[-1].used_satellites} == {"GREJC".index(systems)}


def test_a_base_thirty_kilometres_away_still_gives_fixes():
    flown = Flown(flight(180, "GEC", base=Receiver(trajectory=trajectories.static((3e4, 0, 0)))))
    assert flown.fixed.mean() > 0.9
    assert flown.worst_fix_m() < 0.15


@pytest.mark.parametrize("bias_m", [0.0, 0.025])
def test_glonass_is_fixed_whatever_the_bias_between_the_receivers(bias_m):
    flown = Flown(flight(90, "GR", glonass_bias_m=bias_m))
    assert flown.worst_fix_m() < 0.05
    glonass = [s.fixed for s in flown.engine.sky() if s.satellite >> 6 == 1 and s.used]
    assert sum(glonass) >= len(glonass) - 1 >= 3


def test_status_degrades_as_corrections_age_and_then_recovers():
    scenario = flight(300, rate_hz=1.0)
    flown = Flown(
        scenario, without(scenario, lambda t, source, _: source == "base" and 40 < t < 270)
    )
    order = [status for status, _ in itertools.groupby(flown.status[10:])]
    assert order[:4] == ["fixed", "float", "dgnss", "single"]
    assert flown.fixed[flown.between(280, 300)].all()
    assert flown.worst_fix_m() < 0.15
    assert max(s.correction_age_s for s in flown.solutions if s.status == "fixed") <= 30
    assert flown.solutions[150].reason == reasons.STALE


def test_lost_base_epochs_cost_nothing():
    flown = Flown(flight(120, base=Receiver(loss=0.5, delay_s=0.7)))
    assert flown.fixed[flown.between(10, 120)].all()
    assert flown.worst_fix_m() < 0.06


def test_a_new_ephemeris_between_base_epochs_does_not_disturb_the_fix():
    scenario = flight(40, rate_hz=1.0)
    now_ns = scenario.start_ns
    renewed = [
        (25.5, "rover", replace(r, af0=r.af0 + r.satellite % 7 * 1e-9))  # up to 1.8 m
        for _, _, r in events(replace(scenario, duration_s=1))
        if isinstance(r, Ephemeris) and abs(r.toe_ns - now_ns) < 3 * 3600 * SECOND_NS
    ]
    silent = without(scenario, lambda t, source, _: source == "base" and t > 24.5)
    flown = Flown(scenario, heapq.merge(silent, renewed, key=lambda event: event[0]))
    assert flown.fixed[flown.between(20, 30)].all()
    assert flown.error_m[flown.between(20, 30)].max() < 0.05


def test_an_outage_gives_no_position_and_the_fix_returns():
    flown = Flown(flight(outages=(Outage(20, 30),)))
    assert set(flown.status[flown.between(20.1, 29.9)]) == {"none"}
    assert flown.solutions[50].reason == reasons.NO_SIGNALS
    assert flown.fixed[flown.between(33, 60)].all()


@pytest.mark.parametrize("same_id", [True, False])
@pytest.mark.parametrize("distance_m", [15e3, 20.0])
def test_fault_12_a_swapped_base_gives_no_wrong_fix(same_id, distance_m):
    first = flight(90)
    other = Receiver(trajectory=trajectories.static((distance_m, 0, 0)), clock_offset_s=-3e-4)
    second = replace(first, base=other, station_id=1 if same_id else 2)
    before = without(first, lambda t, source, _: source == "base" and t >= 32)
    after = without(
        second, lambda t, source, _: source != "base" or t < 32
    )  # its 1005 comes at 40 s
    flown = Flown(first, heapq.merge(before, after, key=lambda event: event[0]))
    assert flown.fixed[flown.between(10, 32)].all()
    assert flown.fixed[flown.between(60, 90)].all()
    assert flown.worst_fix_m() < 0.12
    assert np.nanmax(flown.error_m) < 15


def test_fault_15_offset_tags_and_clock_jumps_keep_the_fix():
    jumps = ((20.0, 1e-3), (35.0, -1e-3))
    base = Receiver(clock_jumps=((27.0, 1e-3),))
    flown = Flown(flight(base=base, offset_tags=True, clock_offset_s=-0.004, clock_jumps=jumps))
    assert flown.fixed[flown.between(5, 60)].all()
    assert flown.worst_fix_m() < 0.05


@pytest.mark.parametrize(("systems", "bands"), [("G", 1), ("GE", 1), ("GE", 2)])
def test_fault_17_slips_never_give_a_wrong_fix(systems, bands):
    slips = (
        Slip(200),
        Slip(210, 0.5, rank=1),
        Slip(220, 0.5, rank=2, open_s=3),
        Slip(230, 7, flagged=True, rank=3),
        *(Slip(240, cycles, rank=rank) for rank, cycles in ((0, -1), (4, 2))),
    )
    flown = Flown(flight(270, systems, bands=bands, slips=slips))
    assert flown.fixed[flown.between(195, 235)].mean() > 0.9
    assert flown.worst_fix_m() < 0.08


@pytest.mark.parametrize("seed", range(4))
def test_a_storm_of_unflagged_slips_gives_no_wrong_fix(seed):
    flown = Flown(
        flight(120, seed=seed, bands=1, slip_rate_hz=0.02, base=Receiver(slip_rate_hz=0.005))
    )
    assert flown.fixed.mean() > 0.7
    assert flown.worst_fix_m() < 0.1


def test_a_pseudorange_that_is_kilometres_off_is_ignored():
    def spoiled():
        for event in events(flight()):
            if event.source == "rover" and isinstance(event.record, Epoch):
                event.record.observations["code_m"][0] += 3e3
            yield event

    flown = Flown(flight(), spoiled())
    assert flown.fixed[10:].all()
    assert flown.worst_fix_m() < 0.06


def test_garbage_in_the_observations_raises_nothing_and_reports_no_nan():
    rng = np.random.default_rng(5)
    junk = [np.nan, np.inf, -np.inf, 0.0, -1.0, 1e30, 2.2e7]

    def spoiled():
        for event in events(flight(100)):
            if isinstance(event.record, Epoch) and 10 < event.arrival_s < 70:
                seen = event.record.observations
                for name in (
                    "code_m",
                    "phase_cycles",
                    "doppler_hz",
                    "cn0_dbhz",
                    "code_sigma_m",
                    "phase_sigma_cycles",
                    "lock_s",
                ):
                    hit = rng.random(len(seen)) < rng.choice([0.0, 0.0, 0.05, 0.9])
                    seen[name][hit] = rng.choice(junk, hit.sum())
                seen["satellite"][0], seen["signal"][1] = rng.integers(-999, 999, 2)
            yield event

    flown = Flown(flight(100), spoiled())
    values = [v for s in flown.solutions for field in astuple(s) for v in np.ravel(field)]
    assert all(math.isfinite(v) for v in values if isinstance(v, float))
    assert flown.worst_fix_m() < 0.15
    assert flown.fixed[flown.between(90, 100)].all()


def test_a_wrong_base_position_is_named_and_not_used():
    wrong_m = tuple(np.add(base_position(flight()), (900.0, 0.0, 0.0)))
    flown = Flown(flight(10), base_position_ecef_m=wrong_m)
    assert set(flown.status) == {"single"}
    assert flown.solutions[-1].reason == reasons.BASE_MISPLACED


def test_a_given_base_position_wins_over_the_stream():
    flown = Flown(
        flight(10), base_position_ecef_m=tuple(np.add(base_position(flight()), (2.0, 0.0, 0.0)))
    )
    assert flown.fixed[-1]
    assert flown.error_m[-1] == pytest.approx(2.0, abs=0.05)


def test_an_rtcm_base_is_not_used_before_it_states_its_position():
    flown = Flown(flight(10), without(flight(10), lambda _, __, r: isinstance(r, StationPosition)))
    assert set(flown.status) == {"single"}
    assert flown.solutions[-1].reason == reasons.NO_BASE_POSITION


def test_a_raw_base_places_itself_and_admits_its_uncertainty():
    def raw():
        for event in without(flight(10), lambda _, __, r: isinstance(r, StationPosition)):
            if isinstance(event.record, Epoch):
                event.record.station_id = None
            yield event

    flown = Flown(flight(10), raw())
    last = flown.solutions[-1]
    assert (last.status, last.absolute_status) == ("fixed", "single")
    assert min(last.sigma_ned_m) > 2 > 0.05 > max(last.sigma_baseline_ned_m)
    assert "base position" in flown.engine.health()


def test_missing_ephemerides_are_named():
    flown = Flown(flight(5), without(flight(5), lambda _, __, r: isinstance(r, Ephemeris)))
    assert flown.reasons() == {reasons.NO_EPHEMERIDES}
    assert flown.engine.health()["ephemerides"] == "none for GPS, Galileo"


def test_repeated_epochs_count_once_and_a_rewind_starts_afresh():
    once = list(events(flight(20)))
    doubled = [event for event in once for _ in range(2)]
    assert Flown(flight(20), doubled).solutions == Flown(flight(20), once).solutions
    twice = Flown(flight(20), once + copy.deepcopy(once))
    assert twice.fixed[-30:].all()
    assert twice.worst_fix_m() < 0.05


def test_a_restart_forgets_the_convergence():
    scenario = flight(61, "G", bands=1, rate_hz=1.0)
    adop = [s.adop_cycles for s in Flown(scenario, restart_every_s=30).solutions]
    restart = next(k for k in range(10, 60) if (scenario.start_ns // SECOND_NS + k) % 30 == 0)
    assert adop[restart] > 1.05 * adop[restart - 1]


def test_extrapolation_grows_the_sigmas_and_ends():
    flown = Flown(flight(10))
    last = flown.solutions[-1]
    soon = flown.engine.extrapolate(last.time_ns + SECOND_NS // 10)
    assert soon.propagated_s == pytest.approx(0.1)
    assert math.dist(soon.ecef_m, truth(flight(10), [soon.time_ns]).ecef_m[0]) < 0.08
    assert all(a > b for a, b in zip(soon.sigma_ned_m, last.sigma_ned_m, strict=True))
    assert flown.engine.extrapolate(last.time_ns + SECOND_NS).status == "float"
    assert flown.engine.extrapolate(last.time_ns + 5 * SECOND_NS) is None


def test_no_kernel_reads_freed_memory():
    arguments = [
        "solve",
        data("pairs/galway-drive/rover.ubx"),
        "--base",
        data("pairs/galway-drive/base.rtcm3"),
    ]
    scribbled = {"GLIBC_TUNABLES": "glibc.malloc.perturb=85:glibc.malloc.tcache_count=0"}
    plain, spoiled = (
        subprocess.run([*RTKD, *arguments], env=os.environ | more, capture_output=True, check=True)
        for more in ({}, scribbled)
    )
    assert plain.stdout.splitlines() == spoiled.stdout.splitlines()


_COUNT_COMPILED = """
import gc, numba
from rtkd.engine.engine import Engine, warm_up
from rtkd.engine.settings import EngineSettings
from rtkd.simulation.scenario import Imu, Outage, Receiver, Scenario
from rtkd.simulation.trial import solutions

def loaded():
    kernels = [k for k in gc.get_objects() if isinstance(k, numba.core.dispatcher.Dispatcher)]
    return {(k.py_func.__name__, s) for k in kernels for s in k.signatures}

for settings in (EngineSettings(), EngineSettings(baseline_length_m=1.0)):
    warm_up(settings)
    before = loaded()
    engine = Engine(settings)
    rover = Receiver(outages=(Outage(20, 24, keep=3),))
    for solution in solutions(Scenario(duration_s=30, rover=rover, imu=Imu()), engine):
        engine.extrapolate(solution.time_ns + 10**7)
    engine.sky(), engine.health()
    assert before and loaded() == before, loaded() - before
"""


def test_nothing_is_compiled_after_the_warm_up():
    done = subprocess.run([sys.executable, "-c", _COUNT_COMPILED], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
