"""The RTCM encoders, read back by pyrtcm and convbin."""

import numpy as np
import pytest
from pyrtcm import RTCMReader

from rtkd.model.ephemeris import Ephemeris
from rtkd.model.epoch import (
    OBSERVATION,
    SLIP,
    Epoch,
    GlonassBiases,
    StationEquipment,
    StationPosition,
)
from rtkd.model.signal import SPEED_OF_LIGHT_MPS, carrier_hz, signal_id
from rtkd.model.time import SECOND_NS, WEEK_NS
from rtkd_drivers.rtcm import RtcmDriver, encode
from tests.support import wire

START_NS = 2300 * WEEK_NS
L1_M = SPEED_OF_LIGHT_MPS / 1575.42e6


def through_msm(epochs, **how):
    encoder = encode.MsmEncoder(**how)
    return wire.epochs(b"".join(map(encoder.encode, epochs)), epochs[0].time_ns)


def lone(second, ahead_m=0.0, flags=0, lock_s=np.nan, range_m=2.2e7):
    row = range_m, (range_m + ahead_m) / L1_M, -100.0, 44.0, np.nan, np.nan, lock_s, 7, 35, 0, flags
    return Epoch(START_NS + round(second * SECOND_NS), np.array([row], OBSERVATION))


def column(epochs, field):
    return np.array([epoch.observations[field][0] for epoch in epochs])


@pytest.mark.parametrize(
    "name", ["ubx/f9p_allgnss_35s.ubx", "rtcm3/oem729_msm7_alleph.rtcm3", "ntrip/body_plain.rtcm3"]
)
def test_pyrtcm_and_convbin_read_the_original_values(name, tmp_path):
    epochs = wire.epochs(wire.capture(name))[:20]
    encoder = encode.MsmEncoder()
    bursts = [encoder.encode(epoch) for epoch in epochs]
    frames = wire.frames(bursts[5], RtcmDriver)
    cells = sum(
        wire.check_against_pyrtcm(f, epochs[5].observations, tolerance_m=0.0003) for f in frames
    )
    assert cells == len(epochs[5].observations)
    assert [RTCMReader.parse(f).DF393 for f in frames] == [1] * (len(frames) - 1) + [0]
    original = wire.by_signal(epochs)
    theirs = wire.by_signal(
        wire.only(Epoch, wire.convbin(tmp_path, b"".join(bursts), "rtcm3", epochs[0].time_ns))
    )
    assert len(theirs) > 0.8 * len(original)  # convbin keeps one signal to a band
    for field in "code_m", "phase_cycles", "doppler_hz", "cn0_dbhz":
        assert np.abs(wire.differences(original, theirs, field)).max() < 0.001, field


def test_more_than_64_cells_are_split_over_messages():
    names = "1C", "1W", "2W", "2L", "5Q"
    rows = [
        (
            2.1e7 + n,
            (2.1e7 + n) * carrier_hz(n, signal_id(name)) / SPEED_OF_LIGHT_MPS,
            5.0,
            40.0,
            0,
            0,
            9,
            n,
            signal_id(name),
            0,
            0,
        )
        for n in range(1, 33)
        for name in names
    ]
    epoch = Epoch(START_NS, np.array(rows, OBSERVATION), 4095)
    frames = wire.frames(encode.MsmEncoder().encode(epoch), RtcmDriver)
    assert [
        wire.check_against_pyrtcm(f, epoch.observations, tolerance_m=0.0003) for f in frames
    ] == [60, 60, 40]
    (again,) = through_msm([epoch])
    assert (len(again.observations), again.station_id) == (160, 4095)


@pytest.mark.parametrize(
    ("tag_s", "round_times", "sent_s"),
    [(0.9963217, False, 0.996), (0.9963217, True, 1.0), (0.98, True, 0.98), (-0.0002, False, 0.0)],
)
def test_moving_the_tag_moves_code_and_phase_as_a_clock_would(tag_s, round_times, sent_s):
    original = lone(tag_s)
    (sent,) = through_msm([original], round_times=round_times)
    assert sent.time_ns == START_NS + round(sent_s * SECOND_NS)
    shift_m = (sent_s - tag_s) * SPEED_OF_LIGHT_MPS
    assert sent.observations["code_m"][0] == pytest.approx(2.2e7 + shift_m, abs=0.001)
    assert sent.observations["phase_cycles"][0] * L1_M == pytest.approx(2.2e7 + shift_m, abs=0.001)


def test_a_phase_far_from_its_code_loses_one_whole_number_of_cycles():
    epochs = [lone(n, -2.1e7 + 0.3 * n, lock_s=50 + n, range_m=2.2e7 + 700 * n) for n in range(40)]
    sent = through_msm(epochs)
    removed = column(epochs, "phase_cycles") - column(sent, "phase_cycles")
    assert removed == pytest.approx(round(removed[0]), abs=0.001)
    assert not column(sent, "flags")[1:].any()


def test_a_phase_that_drifts_out_of_reach_starts_again_with_a_slip():
    epochs = [lone(n, 100.0 * n, lock_s=50 + n) for n in range(30)]
    sent = through_msm(epochs)
    removed = column(epochs, "phase_cycles") - column(sent, "phase_cycles")
    assert removed == pytest.approx(np.round(removed), abs=0.001)
    jumps = np.abs(np.diff(removed)) > 0.5
    assert 1 <= jumps.sum() <= 3
    assert (column(sent, "flags")[1:] == SLIP).tolist() == jumps.tolist()


@pytest.mark.parametrize("interval_s", [0.05, 1, 30])
def test_a_rover_sees_each_slip_whichever_epochs_it_misses(interval_s):
    slips = {100, 101, 140}
    encoder = encode.MsmEncoder()
    bursts = [encoder.encode(lone(n * interval_s, flags=SLIP * (n in slips))) for n in range(200)]
    indicator = RTCMReader.parse(bursts[60]).DF407_01
    assert indicator == {0.05: 238, 1: 378, 30: 534}[interval_s]
    for step in 1, 3, 7:
        heard = range(2, 200, step)
        flags = column(wire.epochs(b"".join(bursts[n] for n in heard), START_NS), "flags")
        assert flags.tolist() == [any(n - step < slip <= n for slip in slips) for n in heard]


def test_a_slip_in_a_skipped_epoch_or_without_a_code_is_not_lost():
    no_code = lone(3, flags=SLIP)
    no_code.observations["code_m"] = np.nan
    encoder = encode.MsmEncoder()
    data = encoder.encode(lone(0, lock_s=60))
    encoder.skip(lone(1, flags=SLIP))
    data += (
        encoder.encode(lone(2))
        + encoder.encode(lone(2.5))
        + encoder.encode(no_code)
        + encoder.encode(lone(4))
    )
    assert column(wire.epochs(data, START_NS), "flags").tolist() == [0, SLIP, 0, SLIP]


def test_missing_values_stay_missing():
    epoch = lone(0)
    for field in "phase_cycles", "doppler_hz", "cn0_dbhz":
        epoch.observations[field] = np.nan
    (row,) = through_msm([epoch])[0].observations
    assert np.isnan([row["phase_cycles"], row["doppler_hz"], row["cn0_dbhz"]]).all()
    assert row["code_m"] == pytest.approx(2.2e7, abs=0.001)
    assert encode.MsmEncoder().encode(Epoch(START_NS, np.zeros(0, OBSERVATION))) == b""


@pytest.mark.parametrize(
    "name",
    [
        "ubx/f9p_allgnss_35s.ubx",
        "rtcm3/leica_msm5_in_ubx_nmea.log",
        "rinex/KMS300DNK_R_20221591000_01H_MN.rnx.gz",
    ],
)
def test_convbin_reads_the_original_ephemerides(name, tmp_path):
    originals = {wire.identity(e): e for e in wire.ephemerides(wire.capture(name))}
    time_ns = int(np.median([e.toe_ns for e in originals.values()]))
    data = b"".join(map(encode.ephemeris, originals.values()))
    assert all(RTCMReader.parse(frame) for frame in wire.frames(data, RtcmDriver)[::10])
    for records in wire.convbin(tmp_path, data, "rtcm3", time_ns), wire.decode(data)[0]:
        found = wire.only(Ephemeris, records)
        assert len(found) == len(originals) > 30
        for again in found:
            assert wire.same_ephemeris(again, originals[wire.identity(again)]), again


def test_pyrtcm_reads_the_station_messages():
    position = StationPosition((-3959400.6312, 3385704.5334, 3667523.1116), 17)
    m = RTCMReader.parse(encode.station(position))
    assert (m.DF002, m.DF003, m.DF022, m.DF023, m.DF024) == (1005, 17, 1, 1, 1)
    assert position.ecef_m == pytest.approx((m.DF025, m.DF026, m.DF027), abs=1e-6)
    m = RTCMReader.parse(encode.biases(GlonassBiases(True, (-1.5, None, 0.02, None), 17)))
    assert (m.DF002, m.DF003, m.DF421, m.DF423, m.DF425) == (1230, 17, 1, -1.5, 0.02)
    fields = vars(
        RTCMReader.parse(encode.equipment(StationEquipment("SEPT POLARX5", "ADVNULLANTENNA", 17)))
    )
    texts = ["".join(v for k, v in fields.items() if k.startswith(n)) for n in ("DF228", "DF030")]
    assert texts == ["SEPT POLARX5", "ADVNULLANTENNA"]
