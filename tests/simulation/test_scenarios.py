"""Each field of a scenario does what it says."""

from dataclasses import replace

import numpy as np
import pytest

from rtkd.engine.engine import Engine
from rtkd.engine.settings import EngineSettings
from rtkd.gnss.frames import ecef_from_geodetic
from rtkd.model.epoch import HALF_CYCLE_OPEN, SLIP, Epoch, StationPosition
from rtkd.model.signal import SPEED_OF_LIGHT_MPS
from rtkd.model.time import WEEK_NS, from_calendar
from rtkd.simulation import earth, trajectories
from rtkd.simulation.scenario import Imu, Outage, Receiver, Scenario, Slip
from rtkd.simulation.simulation import events, truth
from rtkd.simulation.streams import chunks
from rtkd.simulation.trial import errors_ned_m, solutions

WAVELENGTH_M = SPEED_OF_LIGHT_MPS / 1575.42e6


def rover_epochs(duration_s=10, **fields):
    scenario = Scenario(duration_s=duration_s, systems="G", rover=Receiver(bands=1, **fields))
    return [record for _, source, record in events(scenario) if source == "rover"]


def column(epochs, name):
    return np.array([epoch.observations[name] for epoch in epochs])


def test_the_seed_decides_every_byte_and_an_imu_changes_no_epoch():
    def gnss(scenario):
        return [chunk for chunk in chunks(scenario) if chunk.source != "imu"]

    scenario = Scenario(duration_s=3)
    assert gnss(scenario) == gnss(replace(scenario, imu=Imu()))
    assert gnss(scenario) != gnss(replace(scenario, seed=1))


def test_slips_of_each_kind():
    slips = Slip(2, 1), Slip(4, 0.5, rank=1, open_s=2), Slip(7, 3, flagged=True, rank=2)
    spoiled = rover_epochs(slips=slips)
    jumps = column(spoiled, "phase_cycles") - column(rover_epochs(), "phase_cycles")
    assert jumps.sum(axis=1)[:7] == pytest.approx([0, 0, 1, 1, 1.5, 1.5, 1], abs=1e-6)
    flags = column(spoiled, "flags").sum(axis=1).tolist()
    assert flags == [0, 0, 0, 0, HALF_CYCLE_OPEN, HALF_CYCLE_OPEN, 0, SLIP, 0, 0]
    assert column(spoiled, "lock_s")[9].min() == 2


def test_outages_hide_satellites_and_break_their_lock():
    epochs = rover_epochs(outages=(Outage(1, 3, keep=3), Outage(5, 6), Outage(7, 9, silent=True)))
    full = len(epochs[0].observations)
    assert [len(e.observations) for e in epochs] == [full, 3, 3, full, full, 0, full, full]
    assert (epochs[3].observations["flags"] == SLIP).sum() == full - 3


def test_a_clock_jump_moves_tag_code_and_phase_together():
    clock = {"offset_tags": True, "clock_offset_s": -0.004}
    steady, jumped = rover_epochs(**clock), rover_epochs(clock_jumps=((5, 1e-3),), **clock)
    assert [e.time_ns % 10**9 for e in jumped[4:6]] == [996_000_000, 997_000_000]
    for name, unit_m in (("code_m", 1.0), ("phase_cycles", WAVELENGTH_M)):
        step_m = (column(jumped, name) - column(steady, name))[5] * unit_m
        assert step_m == pytest.approx(SPEED_OF_LIGHT_MPS * 1e-3, abs=1e-3)


def test_doppler_is_the_rate_of_the_phase():
    quiet = {"phase_noise_m": 0, "phase_multipath_m": 0, "doppler_noise_mps": 0}
    epochs = rover_epochs(2, trajectory=trajectories.flight(), rate_hz=50, **quiet)
    phase, doppler = column(epochs, "phase_cycles"), column(epochs, "doppler_hz")
    assert np.abs((phase[2:] - phase[:-2]) * 25 + doppler[1:-1]).max() * WAVELENGTH_M < 0.01


def test_multipath_has_its_stated_size_and_memory():
    fields = {"code_noise_m": 0, "multipath_time_s": 2.0, "rate_hz": 10, "mask_deg": 45}
    with_it, without = (rover_epochs(300, code_multipath_m=size, **fields) for size in (1.0, 0.0))
    errors_m = np.array(
        [
            a.observations["code_m"][0] - b.observations["code_m"][0]
            for a, b in zip(with_it, without, strict=True)
        ]
    )
    assert 0.85 < errors_m.std() < 1.35
    assert np.corrcoef(errors_m[20:], errors_m[:-20])[0, 1] == pytest.approx(np.exp(-1), abs=0.15)


def test_the_engine_fixes_through_renewals_midnight_and_a_week_end():
    slow = Receiver(rate_hz=1 / 30, trajectory=trajectories.static((300, 0, 0)))
    start_ns = from_calendar(2025, 6, 14, 22, 30)
    scenario = Scenario(
        start_ns=start_ns, duration_s=3 * 3600, rover=slow, base=Receiver(rate_hz=1 / 30)
    )
    solved = list(solutions(scenario, Engine(EngineSettings())))
    fixed = np.array([solution.status == "fixed" for solution in solved])
    assert solved[-1].time_ns // WEEK_NS == start_ns // WEEK_NS + 1
    assert fixed.mean() > 0.97
    assert np.abs(errors_ned_m(scenario, solved)[fixed]).max() < 0.04


def test_an_approach_ends_over_the_heaving_deck_whose_link_loses_epochs():
    deck = trajectories.ship()
    base = Receiver(trajectory=deck, rate_hz=5, delay_s=0.2, loss=0.2)
    rover = Receiver(trajectory=trajectories.approach(deck))
    scenario = Scenario(systems="G", rover=rover, base=base, moving_base=True)
    sent = [event for event in events(scenario) if event.source == "base"]
    assert 210 < sum(isinstance(event.record, Epoch) for event in sent) < 270
    assert not any(isinstance(event.record, StationPosition) for event in sent)
    baseline_m = truth(scenario, [scenario.start_ns + n * 10**9 for n in range(150)]).baseline_ned_m
    assert np.linalg.norm(baseline_m[0]) > 1000
    assert np.abs(baseline_m[120:] - [0, 0, -5]).max() < 2.5
    assert np.ptp(baseline_m[120:, 2]) > 2


def test_its_earth_agrees_with_the_engine_s():
    ecef_m = earth.to_ecef(-51.2, -170.0, 9000.0)
    assert ecef_m == pytest.approx(
        ecef_from_geodetic(*np.radians([-51.2, -170.0]), 9000.0), abs=1e-4
    )
    assert earth.to_geodetic(ecef_m[None])[2] == pytest.approx([9000.0], abs=1e-4)
