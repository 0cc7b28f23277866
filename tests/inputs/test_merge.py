"""The order in which recorded files reach the engine."""

import datetime
import gzip
import zipfile
from collections import Counter

import numpy as np
import pytest

from rtkd.gnss.ephemerides import Ephemerides
from rtkd.inputs.files import InputFile, read_records
from rtkd.inputs.merge import merged
from rtkd.inputs.schedule import Schedule
from rtkd.inputs.timeline import Timeline, timed_inertial
from rtkd.model.ephemeris import Ephemeris
from rtkd.model.epoch import OBSERVATION, Epoch, StationPosition
from rtkd.model.errors import InputError
from rtkd.model.inertial import ClockPair, ImuSample
from rtkd.model.signal import GLONASS, GPS, UNKNOWN_CHANNEL
from rtkd.model.time import DAY_NS, SAME_EPOCH_NS, SECOND_NS, from_calendar, to_calendar
from tests.support.needs import data
from tests.support.recorded import fingerprints, only

ESBC = "captures/rinex/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"


def galway(name):
    return data(f"pairs/galway-static/{name}")


def fujisawa():
    names = "SEPT078M1.21O.gz", "3034078M1.21O.gz", "SEPT078M.21P.gz"
    return [data(f"pairs/fujisawa-static/{name}") for name in names]


def epoch_at(seconds):
    return Epoch(round(seconds * SECOND_NS), np.empty(0, OBSERVATION))


@pytest.mark.parametrize("delay_s", [0, 2.5])
def test_each_rover_epoch_follows_exactly_the_base_epochs_that_have_arrived(delay_s):
    order = list(merged(galway("rover.ubx"), galway("base.rtcm3"), base_delay_s=delay_s))
    epochs = [(role, record.time_ns) for role, record in order if isinstance(record, Epoch)]
    base_ns = np.array([time_ns for role, time_ns in epochs if role == "base"])
    given = 0
    for role, time_ns in epochs:
        given += role == "base"
        if role == "rover":
            assert given == np.sum(base_ns + round(delay_s * 1e9) <= time_ns + SAME_EPOCH_NS)
    assert (len(epochs) - given, given > 780) == (1205, True)


def test_ephemerides_come_two_minutes_early_and_no_more():
    def arrivals(records):
        time_ns, found = None, {}
        for record in records:
            time_ns = record.time_ns if isinstance(record, Epoch) else time_ns
            if isinstance(record, Ephemeris):
                found.setdefault(record, time_ns)
        return found

    start_ns = next(r for r in read_records(galway("rover.ubx")) if isinstance(r, Epoch)).time_ns
    sent = arrivals(read_records(galway("rover.ubx")))
    given = arrivals(record for _, record in merged(galway("rover.ubx")))
    leads_s = [((sent[e] or start_ns) - (given[e] or start_ns)) / SECOND_NS for e in sent]
    assert 119 < max(leads_s) < 121.1
    early = {e for e in sent if (sent[e] or start_ns) < start_ns + 119 * SECOND_NS}
    assert early
    assert all(given[e] is None for e in early)


def test_the_bases_position_and_channels_come_before_its_first_epoch():
    # MSM4 has no GLONASS channels, and here they and the position follow the first epoch.
    path = data("captures/rtcm3/netr9_msm4_week_rollover.rtcm3")
    before = []
    for role, record in merged(path, path):
        if role == "base" and isinstance(record, Epoch):
            break
        before += [record] * (role == "base")
    rows = record.observations[record.observations["satellite"] >> 6 == GLONASS]
    assert only(StationPosition, before)
    assert len(rows)
    assert UNKNOWN_CHANNEL not in rows["channel"]


def first_day(*arguments, **options):
    epochs = (r for _, r in merged(*arguments, **options) if isinstance(r, Epoch))
    return to_calendar(next(epochs).time_ns).date()


def test_the_week_comes_from_any_input_or_from_the_date():
    undated, day = galway("base.rtcm3"), datetime.date(2018, 10, 4)
    assert first_day(undated, galway("rover.ubx")) == day
    assert first_day(undated, nav=[galway("rover.ubx")]) == day
    for days in -3, 3:
        date = day + datetime.timedelta(days)
        assert first_day(undated, nav=[galway("rover.ubx")], date=date) == day
    with pytest.raises(InputError, match="--date"):
        merged(undated)


def test_a_date_that_the_data_contradicts_is_ignored_with_a_warning():
    file = InputFile(data("captures/rtcm3/oem729_msm7_alleph.rtcm3"))
    assert first_day(file, date=datetime.date(2020, 1, 1)) == datetime.date(2022, 12, 13)
    assert "--date is ignored" in file.warnings()[0]


def test_a_whole_days_ephemerides_are_each_there_when_needed():
    records = only(Ephemeris, read_records(data(ESBC)))
    schedule, store, start_ns = Schedule(records), Ephemerides(), from_calendar(2020, 6, 25)
    for time_ns in range(start_ns + 7 * SECOND_NS, start_ns + DAY_NS, 900 * SECOND_NS):
        for record in schedule.due(time_ns):
            store.add(record)
        store.at(time_ns)
        held = Counter((e.satellite, e.toe_ns) for e in store.records())
        for satellite in {e.satellite for e in records}:
            toes_ns = [e.toe_ns for e in records if e.satellite == satellite]
            if satellite >> 6 in (GPS, GLONASS):
                best_ns = min(toes_ns, key=lambda toe_ns: abs(toe_ns - time_ns))
            else:
                best_ns = max((t for t in toes_ns if t <= time_ns), default=0)
            assert held[satellite, best_ns] or abs(best_ns - time_ns) > 2 * 3600 * SECOND_NS


def test_a_zip_of_observations_and_navigation_needs_no_nav(tmp_path):
    rover, base, nav = fujisawa()
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.write(base, "station.21o.gz")
        archive.write(nav, "station.21p.gz")
        archive.writestr("README.txt", "Thank you for your order.\n")
    kept = (Epoch, Ephemeris)
    packed = only(kept, (record for _, record in merged(rover, tmp_path / "download.zip")))
    apart = only(kept, (record for _, record in merged(rover, base, [nav])))
    assert fingerprints(packed) == fingerprints(apart)


@pytest.mark.parametrize("second", [b"00.", b"10."])
def test_one_misdated_base_epoch_costs_only_itself(second, tmp_path):
    rover, base, nav = fujisawa()
    text = gzip.decompress(base.read_bytes())
    (tmp_path / "base").write_bytes(
        text.replace(b"> 2021 03 19 12 00 " + second, b"> 2027 03 19 12 00 " + second)
    )
    order = merged(rover, tmp_path / "base", [nav])
    assert sum(role == "base" and isinstance(record, Epoch) for role, record in order) == 59


def drained(records):
    timeline, given = Timeline(iter(records)), []
    while True:
        given += timeline.read_ahead(0)
        if timeline.next_ns is None:
            return given
        given += timeline.take()


def test_a_real_gap_and_a_long_run_of_samples_keep_their_order():
    samples = [ImuSample((0, 0, 9.8), (0, 0, 0), device_ns=n) for n in range(130_000)]
    records = [epoch_at(1), *samples[:70_000], epoch_at(900), *samples[70_000:], epoch_at(1800)]
    assert [id(record) for record in drained(records)] == [id(record) for record in records]


def imu_file(folder, start_ns, seconds):
    rows = (f"{start_ns + n * 10**8},0,0,-1,0,0,0" for n in range(10 * seconds))
    header = "gps_time_ns,ax_g,ay_g,az_g,gx_dps,gy_dps,gz_dps"
    (folder / "imu.csv").write_text("\n".join([header, *rows, ""]))
    return folder / "imu.csv"


def test_an_imu_file_is_woven_in_by_time(tmp_path):
    rover, _, nav = fujisawa()
    imu = imu_file(tmp_path, from_calendar(2021, 3, 19, 11, 59, 55.05), 100)
    timed = only((Epoch, ImuSample), (record for _, record in merged(rover, nav=[nav], imu=imu)))
    times_ns = [record.time_ns for record in timed]
    assert times_ns == sorted(times_ns)
    assert len(only(ImuSample, timed)) == 640


@pytest.mark.parametrize("hour", [11, 13])
def test_an_imu_file_of_another_time_is_refused(hour, tmp_path):
    rover, _, nav = fujisawa()
    with pytest.raises(InputError, match="rover and IMU do not overlap"):
        merged(rover, nav=[nav], imu=imu_file(tmp_path, from_calendar(2021, 3, 19, hour), 5))


def test_a_devices_clock_is_placed_by_its_clock_pairs():
    early, late = (ImuSample((0, 0, 9.8), (0, 0, 0), device_ns=ns) for ns in (5, 30))
    pair = ClockPair(device_ns=10, time_ns=1000)
    assert list(timed_inertial(iter([early, pair, late]))) == [(1000, pair), (1020, late)]


def test_samples_in_the_rovers_stream_stay_in_its_order():
    path = data("captures/ubx-imu/m8_rawx_esf_9s.ubx")
    given = only((Epoch, ImuSample), (record for _, record in merged(path)))
    sent = only((Epoch, ImuSample), read_records(path))
    assert len(only(ImuSample, given)) > 500
    assert fingerprints(given) == fingerprints(sent[: len(given)])
