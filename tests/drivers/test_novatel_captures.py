"""Real NovAtel logs, against NovAtel's own decoder, RTKLIB's converter and their ASCII twins."""

import math
import subprocess

import numpy as np
import pytest

from rtkd.inputs.files import read_records
from rtkd.model.ephemeris import Ephemeris, GlonassEphemeris, Klobuchar, LeapSeconds
from rtkd.model.epoch import HALF_CYCLE_OPEN, SLIP, Epoch
from rtkd.model.inertial import ImuSample, InsState
from rtkd.model.time import from_week
from tests.support.needs import data, program
from tests.support.novatel_logs import edie_messages, line
from tests.support.recorded import (
    assert_same_ephemeris,
    by_issue,
    capture,
    decode,
    fingerprints,
    only,
    signals,
)

BINARY = {
    "captures/novatel/oem729_rangecmp_eph.gps": 30,
    "captures/novatel/oemv_200911218.gps": 46,
    "captures/novatel/propak_responses.gps": 2,
    "captures/novatel/range_rcvr2.gps": 594,
    "captures/novatel/rangecmp_rcvr1.gps": 436,
    "pairs/wuhan-novatel/rtkROVER.oem719": 52,  # logs each epoch twice
}
USED_SYSTEMS = 0, 1, 3, 4, 5


def assert_same_signals(ours, theirs, **tolerances):
    ours, theirs = signals(ours), signals(theirs)
    assert ours.keys() == theirs.keys()
    for field, tolerance in tolerances.items():
        mine, other = ([rows[key][field] for key in ours] for rows in (ours, theirs))
        np.testing.assert_allclose(mine, other, rtol=0, atol=tolerance, err_msg=field)


@pytest.mark.parametrize("name", BINARY)
def test_ranges_agree_with_edie(name):
    epochs = {epoch.time_ns: epoch for epoch in only(Epoch, read_records(data(name)))}
    assert len(epochs) == BINARY[name]
    raw = data(name).read_bytes()[:200_000].replace(b"<RANGE", b"<")  # abbreviated is not read
    logs = [m for m in edie_messages(raw) if m.name == "RANGE"]
    firsts = {from_week(m.header.week, m.header.milliseconds / 1000): m for m in reversed(logs)}
    assert firsts
    for time_ns, log in list(firsts.items())[:25]:
        theirs = [
            row
            for row in log.to_dict()["obs"]
            if row["c_status"] >> 16 & 7 in USED_SYSTEMS and row["sv_prn"]
        ]
        for ours, row in zip(epochs[time_ns].observations, theirs, strict=True):
            status = row["c_status"]
            assert ours["code_m"] == pytest.approx(row["psr"], abs=1e-6, rel=0)
            assert (ours["cn0_dbhz"], ours["lock_s"]) == (row["C_No"], row["lock_time"])
            assert ours["code_sigma_m"] == pytest.approx(row["sd_psr"], rel=0.01)
            assert ours["phase_sigma_cycles"] == pytest.approx(row["sd_adr"], rel=0.01)
            if status >> 10 & 1:
                assert ours["phase_cycles"] == pytest.approx(-row["adr"], abs=1e-6, rel=0)
                assert ours["doppler_hz"] == pytest.approx(row["dop"], abs=1e-3)
                assert bool(ours["flags"] & HALF_CYCLE_OPEN) == (not status >> 11 & 1)
            else:
                assert math.isnan(ours["phase_cycles"])


@pytest.mark.parametrize(
    ("name", "least_ephemerides"),
    [
        ("captures/novatel/oem729_rangecmp_eph.gps", 50),
        ("captures/novatel/oemv_200911218.gps", 14),
        ("pairs/wuhan-novatel/rtkBASE.oem719", 10),
    ],
)
def test_signal_names_and_ephemerides_agree_with_convbin(name, least_ephemerides, tmp_path):
    obs, nav = tmp_path / "obs", tmp_path / "nav"
    command = [program("convbin"), "-r", "nov", "-v", "3.04", "-f", "5", "-o", obs, "-n", nav]
    subprocess.run([*command, data(name)], check=True, capture_output=True)
    records = list(read_records(data(name)))
    ours = {epoch.time_ns: signals(epoch) for epoch in only(Epoch, records)}
    compared = 0
    for epoch in only(Epoch, read_records(obs))[:10]:
        for key, row in signals(epoch).items():
            mine = ours[epoch.time_ns][key]
            assert mine["code_m"] == pytest.approx(row["code_m"], abs=1e-3, rel=0), key
            phase = pytest.approx(row["phase_cycles"], abs=1e-3, rel=0, nan_ok=True)
            assert mine["phase_cycles"] == phase, key
            compared += 1
    assert compared > 200
    mine, theirs = by_issue(records), by_issue(read_records(nav))
    assert len(theirs) >= least_ephemerides
    # convbin takes RANGE's GLONASS channel one too low, so check that against the ephemerides.
    channels = {e.satellite: e.channel for e in only(GlonassEphemeris, records)}
    for row in only(Epoch, records)[-1].observations:
        assert row["channel"] == channels.get(row["satellite"], row["channel"])
    for key, ephemeris in theirs.items():
        skip = ["accuracy_m", *["group_delays_s"] * key[2]]  # F/NAV has no E5b delay
        assert_same_ephemeris(mine[key], ephemeris, rel=1e-10, skip=skip)


@pytest.mark.parametrize(
    ("binary", "text"),
    [
        ("range_rcvr2.gps", "range_rcvr2.asc"),
        ("rangecmp_rcvr1.gps", "rangecmp_rcvr1.asc"),
        ("rangecmp_rcvr1.gps", "rangecmp_rcvr1_expanded.asc"),
    ],
)
def test_binary_and_ascii_twins_agree(binary, text):
    first, second = (decode(capture(f"novatel/{name}"))[0] for name in (binary, text))
    assert [type(record) for record in first] == [type(record) for record in second]
    for ours, theirs in zip(only(Epoch, first), only(Epoch, second), strict=True):
        assert ours.time_ns == theirs.time_ns
        assert_same_signals(
            ours, theirs, code_m=1e-3, phase_cycles=1e-3, doppler_hz=1e-3, cn0_dbhz=0.06, flags=0
        )
    for ours, theirs in zip(only(Ephemeris, first), only(Ephemeris, second), strict=True):
        assert_same_ephemeris(ours, theirs, rel=1e-5)


def vector_pairs():
    lines = capture("novatel/oem7_rangecmp_vectors.asc").splitlines(keepends=True)
    return list(zip(lines[::2], lines[1::2], strict=False))


def test_compressed_logs_expand_as_novatel_expects():
    pairs = vector_pairs()
    assert len(pairs) == 15
    previous = b""
    for packed, expanded in pairs:
        # A RANGECMP4 between whole seconds is a difference from the log before it.
        needed = previous if b".000," not in packed[:70] else b""
        ours, theirs = decode(needed + packed)[0][-1], decode(expanded)[0][0]
        assert ours.time_ns == theirs.time_ns
        assert_same_signals(
            ours, theirs, code_m=1e-3, phase_cycles=1e-3, doppler_hz=2e-3, cn0_dbhz=0.06,
            code_sigma_m=2e-3, phase_sigma_cycles=2e-3, lock_s=0.51, channel=0, flags=0,
        )  # fmt: skip
        previous = packed


def test_compressed_logs_read_the_same_in_binary():
    text = b"".join(packed for packed, _ in vector_pairs())
    binary = b"".join(m.to_binary().message for m in edie_messages(text, expand=False))
    assert fingerprints(decode(binary)[0]) == fingerprints(decode(text)[0]) != []


def test_a_difference_without_its_reference_gives_no_epoch():
    differences = [packed for packed, _ in vector_pairs() if b".000," not in packed[:70]]
    assert len(differences) == 3
    records, decoder = decode(b"".join(differences))
    assert (records, decoder.tally.messages["NovAtel RANGECMP4"]) == ([], 3)


@pytest.mark.parametrize(
    "name",
    [
        "captures/novatel/oem729_rangecmp_eph.gps",
        "captures/novatel/oemv_200911218.gps",
        "pairs/wuhan-novatel/rtkROVER.oem719",
    ],
)
def test_navigation_logs_read_the_same_as_edie_prints_them(name):
    logs = [m for m in edie_messages(data(name).read_bytes()) if "RANGE" not in m.name]
    binary = decode(b"".join(log.to_binary().message for log in logs))[0]
    text, decoder = decode(b"".join(log.to_ascii().message for log in logs))
    assert not decoder.tally.damaged
    assert len(binary) > 30
    for ours, theirs in zip(binary, text, strict=True):
        assert type(ours) is type(theirs)
        if isinstance(ours, Ephemeris):  # printed with as few as four digits, and af2 with two
            assert_same_ephemeris(ours, theirs, rel=1e-3, skip=["af2"])


def test_ionutc():
    records = list(read_records(data("pairs/wuhan-novatel/rtkROVER.oem719")))
    raw = data("pairs/wuhan-novatel/rtkROVER.oem719").read_bytes()
    theirs = next(m for m in edie_messages(raw) if m.name == "IONUTC")
    model = only(Klobuchar, records)[0]
    assert model.alpha + model.beta == tuple(theirs.get_field_values()[:8])
    assert only(LeapSeconds, records)[0] == LeapSeconds(18)


def test_slips_are_flagged_where_the_lock_time_restarts():
    last, expected, flagged = {}, set(), set()
    for epoch in only(Epoch, decode(capture("novatel/oem729_rangecmp_eph.gps"))[0]):
        for key, row in signals(epoch).items():
            if row["lock_s"] < last.get(key, 0):
                expected.add((epoch.time_ns, key))
            if row["flags"] & SLIP:
                flagged.add((epoch.time_ns, key))
            last[key] = row["lock_s"]
    assert expected
    assert expected <= flagged
    assert len(flagged) < 2 * len(expected) + 5


@pytest.mark.parametrize(
    ("name", "count"),
    [("oem7_ins1.gps", 243), ("oem7_ins2.gps", 62), ("propak6_ins_ppp.gps", 2289)],
)
def test_ins_states_agree_with_edie(name, count):
    raw = capture(f"novatel-ins/{name}")
    states = {round(s.time_ns, -6): s for s in only(InsState, decode(raw)[0])}
    assert len(states) == count
    logs = [log for log in edie_messages(raw) if log.name.startswith("INSPVA")]
    assert len(logs) >= count
    for log in logs:
        state = states[from_week(log.header.week, log.header.milliseconds / 1000)]
        height_m = log.height + getattr(log, "undulation", 0)
        assert state.height_ellipsoid_m == pytest.approx(height_m, abs=1e-4)
        assert (state.lat_deg, state.lon_deg) == (log.latitude, log.longitude)
        assert state.velocity_ned_mps == (log.north_vel, log.east_vel, -log.up_vel)
        assert state.attitude_deg == (log.roll, log.pitch, log.azimuth)
        assert state.aligned == (int(log.ins_solution_status) in (2, 3, 6, 7))
    assert sum(state.sigma_ned_m is not None for state in states.values()) > count / 2


def test_ins_velocity_is_the_rate_of_its_position():
    states = only(InsState, decode(capture("novatel-ins/propak6_ins_ppp.gps"))[0])
    east_m_per_deg = 111_495 * math.cos(math.radians(states[0].lat_deg))
    track = [(s.lat_deg * 111_100, s.lon_deg * east_m_per_deg) for s in states]
    rates = np.gradient(track, [(s.time_ns - states[0].time_ns) / 1e9 for s in states], axis=0)
    velocities = np.array([s.velocity_ned_mps[:2] for s in states])
    assert np.median(np.abs(rates - velocities)) < 0.02 < 0.2 < np.median(np.abs(velocities))


def test_inscov_gives_the_sigmas_that_inspvax_states():
    logs = edie_messages(capture("novatel-ins/propak6_ins_ppp.gps"))
    covariances = {m.header.milliseconds: m for m in logs if m.name == "INSCOV"}
    pairs = [(covariances.get(m.header.milliseconds), m) for m in logs if m.name == "INSPVAX"]
    covariance, pvax = [pair for pair in pairs if pair[0]][40]
    seconds = covariance.seconds
    pva = f"%INSPVASA,1820,{seconds};1820,{seconds},43,-80,290,0,0,0,0,0,0,INS_SOLUTION_GOOD"
    (ours,) = decode(covariance.to_binary().message + line(pva))[0]
    (theirs,) = decode(pvax.to_binary().message)[0]
    assert ours.sigma_ned_m == pytest.approx(theirs.sigma_ned_m, rel=0.01)
    assert ours.sigma_attitude_deg == pytest.approx(theirs.sigma_attitude_deg, rel=0.01)
    assert ours.sigma_velocity_ned_mps[1] == pytest.approx(
        theirs.sigma_velocity_ned_mps[1], rel=0.1
    )


def test_raw_imu_lines_give_gravity_and_a_slow_turn():
    text = capture("novatel-ins/edie_single_lines.asc")
    untimed, timed = samples = only(ImuSample, decode(text)[0])
    for sample in samples:
        assert math.hypot(*sample.accel_mps2) == pytest.approx(9.8, abs=0.03)
        assert math.hypot(*sample.gyro_radps) < math.radians(0.2)
    assert (untimed.time_ns, untimed.device_ns) == (None, 5_998_473_000)
    assert timed.time_ns == from_week(1692, 484620.664389)
    binary = b"".join(log.to_binary().message for log in edie_messages(text))
    assert only(ImuSample, decode(binary)[0]) == samples
