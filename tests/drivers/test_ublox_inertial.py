"""ESF-RAW, ESF-MEAS and NAV-PVAT."""

import math
import struct

import numpy as np
import pytest
from pyubx2 import UBXReader

from rtkd.model.inertial import ImuSample, InsState
from rtkd.model.time import WEEK_NS, from_calendar, from_utc
from rtkd_drivers.ublox import UbloxDriver
from rtkd_drivers.ublox import frame as ubx
from tests.support import wire


def samples(data):
    return wire.only(ImuSample, wire.decode(data)[0])


def only_messages(name, identity):
    return [
        f for f in wire.frames(wire.capture(f"ubx-imu/{name}"), UbloxDriver) if f[2:4] == identity
    ]


@pytest.mark.parametrize(
    ("name", "count", "interval_ms", "fastest_dps"),
    [
        ("m8u_esf_raw.log", 290, 10, 2),
        ("m8_rawx_esf_9s.ubx", 870, 10, 10),
        ("m8l_esf_meas.log", 211, 90, 100),  # held in the hand
        ("esf_meas_19.ubx", 8, 99, 2),
    ],
)
def test_captures_hold_gravity_and_plausible_rates(name, count, interval_ms, fastest_dps):
    found = samples(wire.capture(f"ubx-imu/{name}"))
    assert len(found) == count
    assert np.linalg.norm([s.accel_mps2 for s in found], axis=1).mean() == pytest.approx(
        9.81, abs=0.3
    )
    assert 0.1 < math.degrees(np.abs([s.gyro_radps for s in found]).max()) < fastest_dps
    assert np.diff([s.device_ns for s in found]) / 1e6 == pytest.approx(interval_ms, abs=1.5)
    assert all(s.z_up and s.time_ns is None for s in found)


def test_gyro_scale_axes_and_signs_turn_gravity_as_the_accelerometer_sees_it():
    found = samples(wire.capture("ubx-imu/m8l_esf_meas.log"))
    up = np.array([s.accel_mps2 for s in found])
    up /= np.linalg.norm(up, axis=1, keepdims=True)
    turned = -np.cross([s.gyro_radps for s in found], up) * 0.09
    predicted = np.cumsum(turned, axis=0) - turned / 2
    seen, expected = up[5:] - up[:-5], predicted[5:] - predicted[:-5]
    assert np.sum(seen * expected) / np.sum(expected**2) == pytest.approx(1, abs=0.2)


def test_raw_and_meas_share_one_clock_and_scale():
    """The sensor's own ticks run 1.2 % fast in this capture."""
    raw, meas = (
        samples(b"".join(only_messages("m8_rawx_esf_9s.ubx", i)))
        for i in (ubx.ESF_RAW, ubx.ESF_MEAS)
    )
    times_ns = np.array([s.device_ns for s in raw])
    gyro = np.array([s.gyro_radps for s in raw])
    for mean in meas[1:-1]:
        near = np.abs(times_ns - mean.device_ns - 10e6) < 50e6  # the ten that it is the mean of
        assert gyro[near].mean(axis=0) == pytest.approx(mean.gyro_radps, abs=1e-4)
    stated_ms = [
        int.from_bytes(f[6:10], "little") for f in only_messages("m8_rawx_esf_9s.ubx", ubx.ESF_RAW)
    ]
    assert times_ns[::10] / 1e6 == pytest.approx(stated_ms, abs=6)


def esf_raw(ms, ticks):
    words = [
        kind << 24 | value & 0xFFFFFF
        for kind, value in [(14, -4096), (13, 0), (5, 0), (12, 2500), (16, 0), (17, 0), (18, 10045)]
    ]
    body = b"".join(struct.pack("<II", word, ticks % 2**24) for word in words)
    return ubx.frame(ubx.ESF_RAW, struct.pack("<I", ms % 2**32) + body)


def test_counters_wrap_repeats_count_once_and_a_restart_shows():
    run = [esf_raw(2**32 - 500 + 10 * n, 2**24 - 5000 + 256 * n) for n in range(100)]
    found = samples(b"".join([*run, run[-1], esf_raw(2**32 - 9000, 40)]))
    steps_ms = np.diff([s.device_ns for s in found]) / 1e6
    assert steps_ms[:-1].tolist() == pytest.approx([10] * 99)
    assert steps_ms[-1] < -1000
    assert found[0].gyro_radps == pytest.approx((-math.radians(1), 0, 0))
    assert found[0].accel_mps2 == pytest.approx((0, 0, 9.81), abs=0.001)


def test_a_lost_half_of_esf_meas_costs_one_sample():
    frames = only_messages("esf_meas_19.ubx", ubx.ESF_MEAS)
    whole = samples(b"".join(frames))
    assert samples(b"".join(frames[:2] + frames[3:])) == whole[:1] + whole[2:]


def test_pvat_agrees_with_pyubx2():
    frames = only_messages("f9r_pvat_att.ubx", ubx.NAV_PVAT)
    states = wire.only(InsState, wire.decode(b"".join(frames))[0])
    assert len(states) == 527
    for state, m in zip(states[::5], map(UBXReader.parse, frames[::5]), strict=True):
        utc_ns = from_calendar(m.year, m.month, m.day, m.hour, m.min, m.sec) + m.nano
        assert state.time_ns == from_utc(utc_ns)
        assert round(state.time_ns % WEEK_NS / 1e6) == m.iTOW
        assert (state.lat_deg, state.lon_deg) == pytest.approx((m.lat, m.lon), abs=1e-9)
        assert state.height_ellipsoid_m == m.height / 1000
        assert state.velocity_ned_mps == (m.velN / 1000, m.velE / 1000, m.velD / 1000)
        assert state.attitude_deg == pytest.approx((m.vehRoll, m.vehPitch, m.vehHeading))
        assert state.sigma_ned_m == (m.hAcc / 1000, m.hAcc / 1000, m.vAcc / 1000)
        assert state.sigma_velocity_ned_mps == (m.sAcc / 1000,) * 3
        assert state.sigma_attitude_deg == pytest.approx((m.accRoll, m.accPitch, m.accHeading))
        assert state.aligned == (m.fixType in (1, 4) and m.vehHeadingValid and m.gnssFixOK)


@pytest.mark.parametrize(
    ("fix", "flags", "aligned"),
    [(4, 0x39, [True]), (3, 0x39, [False]), (4, 0x19, [False]), (0, 0x39, [])],
)
def test_pvat_is_aligned_only_when_fused(fix, flags, aligned):
    payload = only_messages("f9r_pvat_att.ubx", ubx.NAV_PVAT)[0][6:-2]
    frame = ubx.frame(ubx.NAV_PVAT, payload[:24] + bytes([fix, flags]) + payload[26:])
    assert [state.aligned for state in wire.decode(frame)[0]] == aligned
