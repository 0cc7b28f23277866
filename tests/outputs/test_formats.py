import csv
import io
import json
import math
import re
import subprocess

import numpy as np
import pytest

from rtkd.model.time import SECOND_NS, from_calendar, from_utc
from rtkd.outputs.formats import FORMATS
from rtkd.outputs.record import to_json
from tests.support import needs
from tests.support.solutions import START_NS, no_solution, solution, written


def test_the_record_has_the_contracts_fields():
    expected = {
        "schema": 1,
        "gps_week": 2304,
        "gps_tow_s": 563714.0,
        "utc": "2024-03-09T12:34:56.000Z",
        "status": "fixed",
        "ecef_m": [4277539.0123, 642767.4567, 4672148.8912],
        "lat_deg": 47.397712345,
        "lon_deg": -8.545654321,
        "height_ellipsoid_m": 535.4364,
        "height_msl_m": 488.1006,
        "velocity_ned_mps": [3.0, -4.0, -1.25],
        "sigma_ned_m": [0.008, 0.006, 0.015],
        "baseline_ned_m": [120.5, -33.25, -10.0],
        "satellites": 16,
        "ratio": 12.35,
        "adop_cycles": 0.05,
        "correction_age_s": 1.2,
    }
    record = json.loads(to_json(solution()))
    assert {name: record[name] for name in expected} == expected


def test_unknown_values_are_null_and_numpy_scalars_are_numbers():
    odd = solution(
        ratio=math.inf,
        hdop=np.float32(0.5),
        station_id=np.int64(3),
        sigma_ned_m=(math.nan, np.float64(1.0), 2.0),
    )
    record = json.loads(to_json(odd), parse_constant=pytest.fail)
    assert (record["ratio"], record["hdop"], record["station_id"]) == (None, 0.5, 3)
    assert record["sigma_ned_m"] == [None, 1.0, 2.0]
    empty = json.loads(to_json(no_solution()))
    assert empty.keys() == record.keys()
    assert (empty["ecef_m"], empty["satellites"], empty["reason"]) == (None, 0, "no ephemerides")


def test_utc_rounds_into_the_next_year():
    time_ns = from_utc(from_calendar(2024, 12, 31, 23, 59, 59.9996))
    assert json.loads(to_json(solution(time_ns=time_ns)))["utc"] == "2025-01-01T00:00:00.000Z"


def test_csv_holds_the_records_values_under_its_header():
    full = solution(attitude_deg=(1.0, 2.0, 3.0), reason='a, "b"', ratio=math.nan)
    text = written("csv", [full, no_solution()]).decode()
    rows = list(csv.DictReader(io.StringIO(text), restkey="extra", restval="missing"))
    flat = []
    for value in json.loads(to_json(full)).values():
        flat += value if isinstance(value, list) else [value]
    assert [cell for cell in rows[0].values() if cell] == [str(v) for v in flat if v is not None]
    assert (rows[0]["velocity_down_mps"], rows[0]["attitude_yaw_deg"]) == ("-1.25", "3.0")
    assert rows[0]["sigma_pitch_deg"] == rows[1]["ecef_z_m"] == ""
    assert rows[1]["sigma_attitude_yaw_deg"] == ""


@pytest.mark.parametrize("name", ["pos", "nmea"])
def test_rtklib_reads_place_time_and_quality(name, tmp_path):
    statuses = "fixed", "float", "dgnss", "single"
    solutions = [
        solution(time_ns=START_NS + n * SECOND_NS, status=status)
        for n, status in enumerate(statuses)
    ]
    path = tmp_path / f"flight.{name}"
    # RTKLIB has no date for the first GGA, which comes before the first RMC.
    lead_in = [no_solution(START_NS - 2 * SECOND_NS), solution(time_ns=START_NS - SECOND_NS)]
    path.write_bytes(written(name, lead_in + solutions))
    subprocess.run([needs.program("pos2kml"), "-gpx", "-a", "-tu", path], check=True)
    waypoints = re.findall(r"<wpt.*?</wpt>", path.with_suffix(".gpx").read_text(), re.DOTALL)[-4:]
    assert [re.search("<fix>(.*)</fix>", w)[1] for w in waypoints] == ["fix", "float", "dgps", "3d"]
    lat, lon, height = re.search(r'lat="(.*?)" lon="(.*?)">\s*<ele>(.*?)<', waypoints[1]).groups()
    assert (float(lat), float(lon)) == pytest.approx((47.397712345, -8.545654321), abs=2e-9)
    assert float(height) == pytest.approx(535.4364, abs=1e-3)
    assert "2024-03-09T12:34:57.00Z" in waypoints[1]


def test_pos_covariances_are_signed_roots_with_up_positive():
    cells = FORMATS["pos"]().line(solution()).split()
    ne, eu, un = (float(cell) * abs(float(cell)) for cell in cells[10:13])
    expected = 0.5 * 0.008 * 0.006, 0.25 * 0.006 * 0.015, -0.1 * 0.015 * 0.008
    assert (ne, eu, un) == pytest.approx(expected, rel=0.03)


def test_with_a_moving_base_nmea_rates_the_position_and_pos_the_baseline_as_rtklib_does():
    moving = solution(absolute_status="single")
    assert written("pos", [moving]).splitlines()[-1].split()[5] == b"1"
    assert b",W,1,16," in written("nmea", [moving])
    record = json.loads(to_json(moving))
    assert (record["status"], record["absolute_status"]) == ("fixed", "single")
