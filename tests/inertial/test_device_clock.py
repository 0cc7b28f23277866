import numpy as np
import pytest

from rtkd.inertial.clock import DeviceClock
from rtkd.inertial.samples import ImuLog
from rtkd.model.inertial import ClockPair, ImuSample
from rtkd.simulation.scenario import Imu, Outage
from tests.support.inertial import run, scenario

START_NS = 1_400_000_000 * 10**9


def stamp_errors_s(clock, device_s, seconds, pairs=None, seed=0):
    """100 Hz samples, and 5 Hz epochs that arrive 10 to 50 ms late. NaN where there is no stamp."""
    rng, errors_s, late = np.random.default_rng(seed), [], 1
    for tick in range(seconds * 100):
        now_ns, device_ns = START_NS + tick * 10**7, round(device_s(tick / 100) * 1e9)
        stamp_ns = clock.stamp(device_ns)
        errors_s.append(np.nan if stamp_ns is None else (stamp_ns - now_ns) / 1e9)
        if tick % 20 == late:
            clock.note_epoch(now_ns - late * 10**7)
        if tick % 20 == 19:
            late = int(rng.integers(1, 6))
        if pairs is not None and tick % 100 == 50:
            clock.note_pair(ClockPair(device_ns, now_ns + pairs))
    return np.array(errors_s)


@pytest.mark.parametrize("drift", [50e-6, -300e-6, 0.012])
def test_drift_is_followed_to_milliseconds(drift):
    clock = DeviceClock()
    errors_s = stamp_errors_s(clock, lambda t: 77 + t * (1 + drift), 400)
    assert np.ptp(errors_s[20_000:]) < 0.008
    assert errors_s[-1] == pytest.approx(-0.03, abs=0.005)
    assert clock.drift == pytest.approx(drift / (1 + drift), abs=2e-5)
    assert clock.resets == 0


def test_the_device_s_own_pairs_remove_the_latency_unless_they_are_wrong():
    assert abs(stamp_errors_s(DeviceClock(), lambda t: t, 20, pairs=0)[-1]) < 1e-6
    assert abs(stamp_errors_s(DeviceClock(), lambda t: t, 20, pairs=18 * 10**9)[-1]) < 0.05


def test_a_forward_jump_is_found_from_the_epochs():
    clock = DeviceClock()
    errors_s = stamp_errors_s(clock, lambda t: t + 500 * (t > 20), 30)
    assert clock.resets == 1
    assert np.abs(errors_s[2200:]).max() < 0.06


def test_fault_22_bursts_drift_and_a_counter_reset():
    imu = Imu(rate_hz=200, device_clock=True, clock_drift=50e-6, burst_s=0.05, clock_resets_s=(30,))
    result = run(scenario(imu=imu, duration_s=50, delay_s=0.03, outages=(Outage(40, 45),)))
    assert result.aligned[result.t > 12].all()
    assert "resets" not in result.notes[140]
    assert "resets of its clock" in result.notes[160]
    assert (result.status == "inertial").sum() == 25
    assert result.distances_m[result.status == "inertial"].max() < 0.4
    assert result.wrong == 0


def test_samples_are_evenly_spaced_although_they_arrive_in_bursts():
    log, stamps_ns = ImuLog(), []
    for tick in range(4000):
        stamps_ns.append(
            log.add(ImuSample((0, 0, -9.8), (0, 0, tick * 1e-6), None, tick * 5_000_250))
        )
        if tick % 40 == 9:
            log.clock.note_epoch(START_NS + tick // 40 * 200_000_000)
    assert np.diff(stamps_ns[10:]) == pytest.approx(5e6, rel=0.001)


def test_a_long_run_keeps_the_newest_samples():
    log = ImuLog()
    for tick in range(70_000):
        log.add(ImuSample((0.0, 0.0, -9.8), (0.0, 0.0, tick * 1e-6), START_NS + tick * 10**6))
    times_s, readings = log.between(55.0, 69.999)
    assert readings[:, 5] * 1e3 == pytest.approx(times_s)
    assert len(times_s) == 14_999
    assert log.oldest_s > 30
