"""The simulator's bytes, read by an independent program and by rtkd's own drivers."""

import subprocess

import numpy as np
import pytest

from rtkd.inputs.stream import StreamDecoder
from rtkd.model.driver import Context
from rtkd.model.time import from_calendar, from_week
from rtkd.simulation.scenario import Imu, Ins, Receiver, Scenario
from rtkd.simulation.simulation import events, truth
from rtkd.simulation.streams import chunks
from rtkd.simulation.trajectories import flight
from tests.support import needs


def solve_with_rtklib(scenario, folder, *options):
    streams = list(chunks(scenario))
    for source, kind in (("rover", "ubx"), ("base", "rtcm3")):
        raw = folder / f"{source}.{kind}"
        raw.write_bytes(b"".join(chunk.data for chunk in streams if chunk.source == source))
        convert = [needs.program("convbin"), "-r", kind, "-v", "3.03", "-od", "-os"]
        subprocess.run(
            [*convert, "-tr", "2025/06/11", "03:00:00", raw.name],
            cwd=folder,
            check=True,
            capture_output=True,
        )
    base_m = scenario.base.trajectory.position_m(np.zeros(1))[0]
    command = [needs.program("rnx2rtkp"), "-e", *options, "-r", *map(str, base_m)]
    text = subprocess.run(
        [*command, "rover.obs", "base.obs", "base.nav"], cwd=folder, capture_output=True, text=True
    ).stdout
    rows = np.array([line.split()[:6] for line in text.splitlines() if line[0] != "%"], float)
    true_m = truth(scenario, [from_week(int(week), tow_s) for week, tow_s in rows[:, :2]]).ecef_m
    return rows[:, 5], np.linalg.norm(rows[:, 2:5] - true_m, axis=1)


def flown(systems):
    # No clock offset, since RTKLIB prints times to the millisecond only.
    rover = Receiver(trajectory=flight(), clock_offset_s=0.0, clock_drift=0.0)
    start_ns = from_calendar(2025, 6, 11, 3, 5)
    return Scenario(seed=3, start_ns=start_ns, duration_s=40, systems=systems, rover=rover)


def test_rtklib_fixes_at_the_truth(tmp_path):
    quality, errors_m = solve_with_rtklib(flown("GREJC"), tmp_path, "-p", "2", "-sys", "G,R,E,J,C")
    assert (quality == 1).sum() >= 36
    assert errors_m[quality == 1].max() < 0.03


@pytest.mark.parametrize("systems", ["G", "R", "E", "JC"])
def test_rtklib_agrees_with_each_system_s_orbits_and_clocks(tmp_path, systems):
    (tmp_path / "models.conf").write_text(
        "pos1-ionoopt=brdc\npos1-tropopt=saas\nout-timeform=tow\n"
    )
    options = "-k", "models.conf", "-p", "0", "-m", "10", "-sys", ",".join(systems)
    quality, errors_m = solve_with_rtklib(flown(systems), tmp_path, *options)
    assert len(quality) >= 36
    assert np.median(errors_m) < 6.0


def test_inertial_records_survive_their_driver():
    scenario = Scenario(duration_s=0.2, imu=Imu(device_clock=True), ins=Ins())
    decoder = StreamDecoder(Context())
    data = b"".join(chunk.data for chunk in chunks(scenario) if chunk.source == "imu")
    sent = [event.record for event in events(scenario) if event.source == "imu"]
    assert len(sent) == 24
    assert decoder.feed(data) + decoder.finish() == sent
