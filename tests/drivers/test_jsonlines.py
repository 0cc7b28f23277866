import json
import math
import random

import pytest
from pymavlink.dialects.v20 import common

from rtkd.model.inertial import ClockPair, ImuSample, InsState
from rtkd.model.time import from_calendar, from_week
from tests.support.imu_streams import decode

TIME = {"gps_week": 2380, "gps_tow_s": 1000.25}
TIME_NS = from_week(2380, 1000.25)
IMU = {"type": "imu", "schema": 1, **TIME, "accel_mps2": [0, 1, -9.8], "gyro_radps": [0.1, 0, 0]}
SAMPLE = ImuSample((0, 1, -9.8), (0.1, 0, 0), TIME_NS)
STATE = {
    "lat_deg": 40.1,
    "lon_deg": -105.1,
    "height_ellipsoid_m": 1600,
    "velocity_ned_mps": (1, 2, 3),
    "attitude_deg": (4, 5, 6),
    "sigma_ned_m": (0.1, 0.2, 0.3),
}
INS = {"type": "ins", "schema": 1, **TIME, **STATE}


def line(record, **changes):
    fields = {key: value for key, value in (record | changes).items() if value is not None}
    return json.dumps(fields).encode() + b"\n"


@pytest.mark.parametrize("largest_chunk", [None, 1, 50])
def test_each_kind_of_record(largest_chunk):
    clock = {"type": "clock", "schema": 1, "device_time_s": 12.5, **TIME}
    records, _ = decode(line(IMU) + line(clock) + line(INS).rstrip(), largest_chunk)
    assert records == [
        SAMPLE,
        ClockPair(12_500_000_000, TIME_NS),
        InsState(time_ns=TIME_NS, aligned=True, **STATE),
    ]


def test_other_units_and_clocks():
    record = {"type": "imu", "schema": 1, "accel_g": [0, 0, -1], "gyro_dps": [180, 0, 0]}
    data = line(record, device_time_s=0.005) + line(record, unix_time_s=1_717_243_200.125)
    (by_device, by_utc), _ = decode(data)
    assert by_device == ImuSample((0, 0, -9.80665), (math.pi, 0, 0), None, 5_000_000)
    assert by_utc.time_ns == from_calendar(2024, 6, 1, 12, 0, 18.125)


def test_key_order_unknown_fields_and_windows_files_do_not_matter():
    backwards = line(dict(reversed(IMU.items())), temperature_c=21, mag={"x": 1})
    assert decode(b"\xef\xbb\xbf" + backwards.replace(b"\n", b"\r\n") * 2, 1)[0] == [SAMPLE] * 2


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (line(IMU, schema=2), "schema"),
        (line(IMU, type=None), "type"),
        (line(IMU, accel_mps2=None, accel=[0, 0, 1]), "accel_mps2 or accel_g"),
        (line(IMU, gps_week=None), "gps_week with gps_tow_s"),
        (line(IMU, gps_week=None, gps_tow_s=None), "device_time_s"),
        (line(IMU, gps_tow_s=1_000_250), "gps_tow_s"),
        (line(IMU, gyro_radps=[1, 2]), "gyro_radps"),
        (line(IMU, gyro_radps=[math.nan, 0, 0]), "malformed"),
        (line(INS, lat_deg=91), "lat_deg"),
        (line(INS, sigma_ned_m=[0, 0, 0]), "sigma_ned_m"),
    ],
)
def test_a_bad_record_is_named_and_costs_only_itself(data, words):
    records, decoder = decode(data * 3 + line(IMU))
    assert records == [SAMPLE]
    assert decoder.tally.undecoded["JSON other"] == 3
    (complaint,) = decoder.complaints()
    assert words in complaint


def test_records_share_a_port_and_survive_cuts_and_noise():
    rng, link = random.Random(0), common.MAVLink(None, 1, 1)
    heartbeat = link.heartbeat_encode(2, 3, 0, 0, 4).pack(link)
    good = line(IMU)
    data = b"".join(
        good + good[: rng.randrange(len(good) - 2)] + heartbeat + rng.randbytes(20)
        for _ in range(200)
    )
    records, decoder = decode(data, 100)
    assert records == [SAMPLE] * 200
    assert decoder.tally.messages["MAVLink HEARTBEAT"] == 200


def test_foreign_json_is_a_complaint_only_when_it_stands_alone():
    foreign = b'{"class":"DEVICE"}\n'
    assert "type" in decode(foreign)[1].complaints()[0]
    assert decode(foreign + b"$GPGLL,,,,,,V,N*64\r\n")[1].complaints() == []


def test_an_endless_record_is_given_up():
    records, decoder = decode(b'{"type":"' + b"x" * 20_000 + line(IMU), 1000)
    assert records == [SAMPLE]
    assert decoder.tally.damaged["JSON"] == 1
