"""Every capture with observations and ephemerides gives a steady position at the right place."""

import datetime
import functools
import gzip
import io
import itertools
import math

import numpy as np
import pytest
from pyubx2 import NMEA_PROTOCOL, UBX_PROTOCOL, UBXReader

from rtkd.engine.engine import Engine
from rtkd.engine.settings import EngineSettings
from rtkd.gnss.frames import ecef_from_geodetic
from rtkd.inputs.merge import merged
from rtkd.model.epoch import Epoch, StationPosition
from tests.support.needs import data
from tests.support.novatel_logs import edie_messages

EPOCHS = 90
# Files, the systems that can stand alone in them, and where the reference position comes from.
CAPTURES = {
    "ubx/f9p_allgnss_35s.ubx": ("GREC", "logged"),
    "ubx/f9_l1l2_74s.ubx": ("RE", None),
    "ubx/gpsgal_l1_coldstart_9min.ubx.gz": ("GE", "logged"),
    "ubx/m8_gpsglo_95s.ubx": ("G", None),
    "ubx/neo_f9p_l1l5_SIMULATED_RF.ubx": ("GE", "logged"),
    "../imu/walk/gnss_1730.ubx": ("GEC", "logged"),
    "novatel/oem729_rangecmp_eph.gps": ("GREC", None),
    "novatel/oemv_200911218.gps": ("GR", "logged"),
    "novatel/range_rcvr2.gps": ("G", "logged"),
    "novatel/range_rcvr2.asc": ("G", "logged"),
    "novatel/rangecmp_rcvr1.gps": ("G", "logged"),
    "novatel/rangecmp_rcvr1.asc": ("G", "logged"),
    "novatel/rangecmp_rcvr1_expanded.asc": ("G", "logged"),
    "rtcm3/oem729_msm7_alleph.rtcm3": ("GREC", "station"),
    "rtcm3/m8t_reach_mixed.rtcm3": ("G", "station"),
    "rtcm3/GMSD7_20121014.rtcm3": ("G", None),
    "rtcm3/testglo.rtcm3": ("GR", "station"),
    "rtcm3/leica_msm5_in_ubx_nmea.log": ("GREC", "station"),
    "rtcm3/netr9_msm4_week_rollover.rtcm3": ("GREC", "station"),
    "ntrip/body_plain.rtcm3": ("GREC", "station"),
    "rinex/delf0010.21d rinex/cbw10010.21n.gz rinex/dlf10010.21g": ("R", "station"),
    "rinex/16dBatt_no_interference_coldstart.obs.gz "
    "rinex/16dBatt_no_interference_coldstart.nav.gz": ("GE", "station"),
    "rinex/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz rinex/ESBC00DNK_R_20201770000_01D_MN.rnx.gz": (
        "GREC",
        "station",
    ),
    "rinex/KMS300DNK_R_20221591000_01H_30S_MO.crx rinex/KMS300DNK_R_20221591000_01H_MN.rnx.gz": (
        "GREC",
        "station",
    ),
}
# Attenuated, obstructed or carried by hand. RTKLIB scatters by 50 m on the M8's, too.
NOISY = "f9_l1l2_74s", "coldstart", "m8_gpsglo", "walk"
DATES = {
    "rtcm3/m8t_reach_mixed.rtcm3": datetime.date(2019, 5, 29),
    "rtcm3/GMSD7_20121014.rtcm3": datetime.date(2012, 10, 14),
    "rtcm3/testglo.rtcm3": datetime.date(2009, 12, 18),
}


@functools.lru_cache(maxsize=1)
def first_records(names):
    rover, *nav = (data(f"captures/{name}") for name in names.split())
    records, epochs = [], 0
    for _, record in merged(rover, nav=nav, date=DATES.get(names)):
        records.append(record)
        epochs += isinstance(record, Epoch) and len(record.observations) > 4
        if epochs == (257 if "GMSD7" in names else EPOCHS):  # its ephemerides trickle in
            break
    return records


def positions(names, systems):
    engine = Engine(EngineSettings(systems=systems))
    solutions = [s for record in first_records(names) for s in engine.add_rover(record)]
    return np.array([s.ecef_m for s in solutions if s.status == "single"]).reshape(-1, 3), solutions


def ecef(lat_deg, lon_deg, height_m):
    return ecef_from_geodetic(math.radians(lat_deg), math.radians(lon_deg), height_m)


def logged_by_ublox(raw):
    raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    nav_pvt = b"\x01\x07"  # parsing all the rest is slow
    reader = UBXReader(
        io.BytesIO(raw), protfilter=UBX_PROTOCOL | NMEA_PROTOCOL, parsing=False, quitonerror=0
    )
    for frame, _ in reader:
        if frame[2:4] == nav_pvt and (pvt := UBXReader.parse(frame)).fixType == 3:
            yield ecef(pvt.lat, pvt.lon, pvt.height / 1000)
        elif frame[3:6] == b"GGA":
            gga = next(iter(UBXReader(io.BytesIO(frame))))[1]
            if gga.quality:
                yield ecef(gga.lat, gga.lon, gga.alt + gga.sep)


def logged_by_novatel(raw):
    for log in edie_messages(raw[:100_000]):
        if log.name == "BESTXYZ" and not int(log.solution_status):
            yield log.x, log.y, log.z
        elif log.name == "BESTPOS" and not int(log.solution_status):
            values = log.get_field_values()
            yield ecef(values[2], values[3], values[4] + values[5])


@functools.cache
def reference(names):
    source = CAPTURES[names][1]
    if source == "station":
        return next(r.ecef_m for r in first_records(names) if isinstance(r, StationPosition))
    if source is None:  # then each system is held against all together
        return np.median(positions(names, "GREJC")[0], axis=0)
    read = logged_by_novatel if names.startswith("novatel") else logged_by_ublox
    logged = read(data(f"captures/{names}").read_bytes())
    return np.median(list(itertools.islice(logged, EPOCHS)), axis=0)


CASES = [
    (names, systems) for names, (alone, _) in CAPTURES.items() for systems in ("GREJC", *alone)
]


@pytest.mark.parametrize(("names", "systems"), CASES)
def test_the_position_is_steady_and_right(names, systems):
    found, solutions = positions(names, systems)
    assert len(found) >= 0.25 * len(solutions) > 0
    middle = np.median(found, axis=0)
    error_m = math.dist(middle, reference(names))
    scatter_m = np.percentile(np.linalg.norm(found - middle, axis=1), 95)
    if not any(word in names for word in NOISY):
        assert error_m < 15
        assert scatter_m < 10
        return
    sigma_m = np.median([math.hypot(*s.sigma_ned_m) for s in solutions if s.status == "single"])
    assert error_m < (15 if CAPTURES[names][1] else 2 * sigma_m)
    assert scatter_m < 5 * sigma_m


def test_a_kinematic_file_starts_at_its_headers_position():
    names = "rinex/14601736.18o rinex/14601736.18n"
    start = next(r for r in first_records(names) if isinstance(r, StationPosition))
    assert math.dist(positions(names, "G")[0][0], start.ecef_m) < 15
