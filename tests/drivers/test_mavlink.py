import random
from collections import Counter

import numpy as np
import pytest
from pymavlink import mavutil
from pymavlink.dialects.v10 import ardupilotmega as version_1
from pymavlink.dialects.v20 import ardupilotmega as version_2

from rtkd.model.driver import Context
from rtkd.model.epoch import Epoch
from rtkd.model.inertial import ClockPair, ImuSample
from rtkd.model.time import from_calendar
from rtkd_drivers.mavlink import catalogue
from tests.support import needs
from tests.support.imu_streams import decode

G = 9.80665
NOON_UNIX_US = 1_717_243_200_000_000  # 2024-06-01 12:00 UTC
NOON_GPS_NS = from_calendar(2024, 6, 1, 12, 0, 18)


def sender(dialect=version_2, component=1, system=1, signed=False):
    link = dialect.MAVLink(None, system, component)
    if signed:
        link.signing.secret_key, link.signing.sign_outgoing = bytes(32), True
    return link


def highres(link, ms, z=-9.75, **extension):
    values = ms * 1000, 0.5, 0.25, z, 0.125, -0.25, 0.5, *[0] * 7, 63
    return link.highres_imu_encode(*values, **extension).pack(link)


def scaled(link, ms):
    return link.scaled_imu_encode(ms, 10, 20, -1000, 1, 2, -3, 0, 0, 0).pack(link)


def raw(link, ms, **extension):
    return link.raw_imu_encode(ms * 1000, 11, 21, -1001, 4, 5, -6, 0, 0, 0, **extension).pack(link)


def milliseconds(data):
    return [sample.device_ns // 1_000_000 for sample in decode(data)[0]]


@pytest.mark.parametrize("name", ["copter_2015_v1", "ardusub_2023_v2"])
def test_real_tlogs_agree_with_pymavlink_and_show_gravity(name):
    path = needs.data(f"captures/mavlink/{name}.tlog")
    log = mavutil.mavlink_connection(str(path), dialect="ardupilotmega")
    messages = list(iter(log.recv_msg, None))
    log.close()
    records, decoder = decode(path.read_bytes(), 5000)
    kinds = Counter(message.get_type() for message in messages)
    assert decoder.tally.messages.total() == len(messages) - kinds["BAD_DATA"]
    # A tlog's time stamps, and the insides of bad frames, can look like a frame by chance.
    assert 0 < decoder.tally.damaged.total() <= kinds["BAD_DATA"] + len(messages) / 5000

    samples = [record for record in records if isinstance(record, ImuSample)]
    expected = [message for message in messages if message.get_type() == "RAW_IMU"]
    assert [sample.device_ns for sample in samples] == [m.time_usec * 1000 for m in expected]
    accel = np.array([sample.accel_mps2 for sample in samples])
    gyro = np.array([sample.gyro_radps for sample in samples])
    assert accel / G * 1000 == pytest.approx(np.array([(m.xacc, m.yacc, m.zacc) for m in expected]))
    assert gyro * 1000 == pytest.approx(np.array([(m.xgyro, m.ygyro, m.zgyro) for m in expected]))
    assert np.median(accel[:, 2]) == pytest.approx(-G, abs=0.3)
    assert 0.1 < np.abs(gyro).max() < 6

    # Each pair falls within seconds of the ground station's own clock, and none is the station's.
    pairs = [record for record in records if isinstance(record, ClockPair)]
    stated = [m for m in messages if m.get_type() == "SYSTEM_TIME" and m.get_srcSystem() == 1]
    stated = [message for message in stated if message.time_unix_usec]
    assert len(pairs) == len(stated)
    for pair, message in zip(pairs, stated, strict=True):
        assert pair.time_ns / 1e9 + 315_964_800 - 17 == pytest.approx(message._timestamp, abs=5)


def test_the_catalogue_agrees_with_pymavlink():
    common = catalogue.CRC_EXTRA.keys() & version_2.mavlink_map.keys()
    assert len(common) > 250
    assert all(catalogue.CRC_EXTRA[i] == version_2.mavlink_map[i].crc_extra for i in common)


@pytest.mark.parametrize("link", [sender(version_1), sender(), sender(signed=True)])
def test_each_imu_message_in_each_framing(link):
    for frame, accel_mps2, gyro_radps in [
        (highres(link, 1500), (0.5, 0.25, -9.75), (0.125, -0.25, 0.5)),
        (scaled(link, 1500), (0.01 * G, 0.02 * G, -G), (0.001, 0.002, -0.003)),
        (raw(link, 1500), (0.011 * G, 0.021 * G, -1.001 * G), (0.004, 0.005, -0.006)),
    ]:
        (sample,), decoder = decode(frame, 1)
        assert sample.accel_mps2 + sample.gyro_radps == pytest.approx(accel_mps2 + gyro_radps)
        assert (sample.device_ns, sample.time_ns, sample.z_up) == (1_500_000_000, None, False)
        assert decoder.tally.unframed_bytes == 0


def test_the_same_motion_in_several_messages_counts_once():
    link = sender()
    ticks = range(1000, 3000, 20)
    data = b"".join(
        scaled(link, ms) + raw(link, ms) + raw(link, ms, id=1) + highres(link, ms) for ms in ticks
    )
    assert milliseconds(data) == list(ticks)
    assert {sample.accel_mps2[2] for sample in decode(data)[0][3:]} == {-9.75}


def test_a_fast_stream_wins_over_a_fine_slow_one():
    link = sender()
    data = b"".join(
        (highres(link, ms) if ms % 500 == 0 else b"") + raw(link, ms)
        for ms in range(1000, 3000, 10)
    )
    assert milliseconds(data) == list(range(1000, 3000, 10))


def test_another_stream_takes_over_when_one_stops_and_a_reboot_shows():
    link = sender()
    data = b"".join(highres(link, ms) + scaled(link, ms) for ms in range(9000, 9200, 20))
    data += b"".join(scaled(link, ms) for ms in [*range(9200, 9400, 20), 100, 120])
    assert milliseconds(data) == [*range(9000, 9200, 20), *range(9300, 9400, 20), 100, 120]


def test_only_one_vehicle_is_followed_and_the_autopilot_wins():
    gimbal, autopilot, neighbour = sender(component=154), sender(), sender(system=2)
    data = raw(gimbal, 7) + raw(autopilot, 5000) + raw(gimbal, 17) + raw(neighbour, 90_000)
    for link, boot_ms in (neighbour, 90_000), (autopilot, 5005):
        data += link.system_time_encode(NOON_UNIX_US, boot_ms).pack(link)
    data += autopilot.system_time_encode(0, 5006).pack(autopilot) + raw(autopilot, 5010)
    records = decode(data)[0]
    assert [record.device_ns // 1_000_000 for record in records] == [7, 5000, 5005, 5010]
    assert records[2] == ClockPair(5_005_000_000, NOON_GPS_NS)


def test_a_unix_stamp_becomes_gps_time_and_nan_is_dropped():
    link = sender()
    (sample,), _ = decode(highres(link, 5, z=float("nan")) + highres(link, NOON_UNIX_US // 1000))
    assert (sample.time_ns, sample.device_ns) == (NOON_GPS_NS, None)


def test_damage_costs_only_its_own_frame():
    rng, link = random.Random(0), sender()
    frames = [bytearray(highres(link, ms)) for ms in range(10, 3010, 10)]
    hit = set(rng.sample(range(len(frames)), 60))
    for index in hit:
        frames[index][rng.randrange(len(frames[index]))] ^= 1 << rng.randrange(8)
    kept = [10 * index + 10 for index in range(len(frames)) if index not in hit]
    assert milliseconds(b"".join(frames)) == kept


def fragment_sets(stream, size):
    """GPS_RTCM_DATA frames as a ground station sends them, by set."""
    link, sets = sender(component=190, system=255), []
    for sequence, at in enumerate(range(0, len(stream), size)):
        block = stream[at : at + size]
        parts = [block[start : start + 180] for start in range(0, len(block) + 1, 180)][:4]
        flags = [(len(parts) > 1) | n << 1 | sequence % 32 << 3 for n in range(len(parts))]
        sets.append(
            [
                link.gps_rtcm_data_encode(flag, len(part), part.ljust(180, b"\0")).pack(link)
                for flag, part in zip(flags, parts, strict=True)
            ]
        )
    return sets


def epochs(data):
    records, _ = decode(data, 300, Context(reference_ns=from_calendar(2018, 10, 4)))
    return {r.time_ns: r.observations["code_m"].tolist() for r in records if isinstance(r, Epoch)}


@pytest.fixture
def rtcm():
    return needs.data("pairs/galway-static/base.rtcm3").read_bytes()[:30_000]


@pytest.mark.parametrize("size", [100, 180, 360, 500, 720])
@pytest.mark.parametrize("order", ["sent", "reversed", "doubled"])
def test_corrections_come_out_as_they_went_in(rtcm, size, order):
    sets = fragment_sets(rtcm, size)
    if order == "reversed":
        sets = [frames[::-1] for frames in sets]
    elif order == "doubled":  # as over two radios
        sets = [[f for f in frames for _ in range(1 + (len(frames) > 1))] for frames in sets]
    assert len(epochs(rtcm)) > 40
    assert epochs(b"".join(map(b"".join, sets))) == epochs(rtcm)


def test_a_lost_fragment_costs_only_the_epochs_near_it(rtcm):
    sets = fragment_sets(rtcm, 500)
    del sets[20][1]
    whole, lossy = epochs(rtcm), epochs(b"".join(map(b"".join, sets)))
    assert 1 <= sum(lossy.get(time_ns) != codes for time_ns, codes in whole.items()) <= 2
