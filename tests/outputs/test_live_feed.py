"""The feeds of the real daemon, on pseudo-terminals and sockets."""

import itertools
import re
import socket

import pytest
from pymavlink.dialects.v20 import ardupilotmega as dialect

from rtkd.simulation.scenario import Receiver, Scenario
from rtkd.simulation.streams import chunks
from tests.support.live import Rig
from tests.support.solutions import sentences

PARKED = Scenario(duration_s=600, rover=Receiver(rate_hz=5))
PX4_EPOCH = re.compile(
    rb"\$GNGST,([\d.]+),[^$#]*\r\n\$GNGSA,[^$#]*\r\n#AGRICA,[^$#]*\*\w{8}\r\n"
    rb"\$GNGGA,\1,[^$#]*\r\n\$GNRMC,\1,[^$#]*\*\w\w\r\n"
)


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


def test_fault_20_a_full_output_buffer_loses_only_whole_epochs(rig):
    autopilot = rig.pty(reads=False)
    daemon, rover, caster = rig.pair("--nmea", autopilot.url + "?baud=460800&profile=px4&rate=20")
    rig.play(chunks(PARKED), 1, rover=rover, base=caster)
    daemon.wait(lambda: daemon.health and daemon.link("nmea")["dropped"] > 20)
    in_kernel = daemon.link("nmea")["bytes_out"]
    autopilot.reads = True
    daemon.wait(lambda: autopilot.received[in_kernel:].count(b"RMC") > 20)

    stream = autopilot.received
    epochs = list(PX4_EPOCH.finditer(stream))
    assert b"".join(epoch[0] for epoch in epochs) == stream[: epochs[-1].end()]
    assert all(len(sentences(epoch[0])) == 4 for epoch in epochs)
    # Beyond what the kernel held, at most the cut epoch precedes the jump to the present.
    late = [epoch for epoch in epochs if epoch.end() > in_kernel]
    before = [epoch for epoch in epochs if epoch.end() <= in_kernel][-1]
    assert float(late[1][1]) - float(before[1]) > 0.9
    assert all(float(a[1]) < float(b[1]) for a, b in itertools.pairwise(late))


def test_an_autopilot_on_mavlink_gives_the_corrections_and_gets_the_fix(rig):
    port = rig.pty()
    link = dialect.MAVLink(port, 9, 1)

    class GroundStation:
        sequence = 0

        def write(self, data):
            link.heartbeat_send(dialect.MAV_TYPE_QUADROTOR, dialect.MAV_AUTOPILOT_PX4, 0, 0, 0)
            for at in range(0, len(data), 170):
                self.sequence = (self.sequence + 1) % 32
                piece = data[at : at + 170]
                link.gps_rtcm_data_send(self.sequence << 3, len(piece), piece.ljust(180, b"\0"))

    rover = rig.pty()
    daemon = rig.daemon("--rover", rover.url, "--base", port.url, "--mavlink", port.url)
    daemon.wait_ready(rover, port)
    rig.play(chunks(PARKED), 3, rover=rover, base=GroundStation())

    def fixes():
        messages = dialect.MAVLink(None).parse_buffer(port.received) or []
        return [m for m in messages if m.get_type() == "HIL_GPS" and m.fix_type == 6]

    assert daemon.wait(fixes)[0].get_srcSystem() == 9


def test_the_ardupilot_feed_runs_with_no_receiver_at_all(rig):
    listener = rig.own(socket.socket(type=socket.SOCK_DGRAM))
    listener.bind(("127.0.0.1", 0))
    listener.settimeout(60)
    url = f"udp://127.0.0.1:{listener.getsockname()[1]}?profile=ardupilot"
    rig.daemon("--rover", rig.pty(plugged=False).url, "--nmea", url).wait_ready()
    bursts = [sentences(listener.recv(2000)) for _ in range(5)]
    assert {(burst["GGA"].quality, burst["RMC"].status) for burst in bursts} == {(0, "V")}
    assert all(a["RMC"].time < b["RMC"].time for a, b in itertools.pairwise(bursts))
