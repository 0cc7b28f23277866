"""Hours of simulated flight through the real daemon, as fast as it takes them, with link faults."""

import json
import random
import time
from dataclasses import dataclass, field
from pathlib import Path

from rtkd.model.time import SECOND_NS, from_calendar
from rtkd.simulation.streams import chunks
from tests.support.live import errors_m, flight
from tests.support.peers import CHUNKED, free_port

WRONG_M = 0.1
FAULTS = "unplug", "hang up", "silence", "noise", "broker", "unread output"

_WEEK_END_NS = from_calendar(2025, 6, 15)  # and UTC midnight 18 s later
_FAULT_S = 40  # of data
_SAMPLES = 24


@dataclass
class Result:
    epochs: int = 0  # solutions that reached the broker
    fixed: int = 0
    wrong_fixes: int = 0
    worst_fix_m: float = 0.0
    weeks: int = 0
    errors: int = 0
    faults: list[str] = field(default_factory=list)
    memory_mb: list[float] = field(default_factory=list)  # resident, at 24 even steps


def resident_mb(pid, key="VmRSS"):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition(f"{key}:")[2].split()[0]) * 1024 / 1e6


class _Faults:
    """Begins and ends each kind. The data waits while a link comes back, as time is compressed."""

    def __init__(self, daemon, rover, caster, output, rng):
        self.daemon, self.rover, self.caster, self.output = daemon, rover, caster, output
        self.kind, self._rng = None, rng

    def begin(self, kind):
        self.kind, self._log = kind, self.daemon.log
        if kind == "unplug":
            self.rover.close()
        elif kind == "hang up":
            self.caster.drop_clients()
        elif kind == "broker":
            self.daemon.broker.close()
        self.caster.silent, self.output.reads = kind == "silence", kind != "unread output"

    def spoil(self, data):
        if self.kind != "noise" or self._rng.random() < 0.5:
            return data
        at = self._rng.randrange(len(data))
        return data[:at] + self._rng.randbytes(self._rng.randrange(30)) + data[at + 5 :]

    def end(self):
        kind, self.kind = self.kind, None
        self.caster.silent, self.output.reads = False, True
        if kind == "unplug":
            self.rover.plug()
            self._await(self.rover)
        elif kind == "broker":
            self.daemon.broker.start()
            self._await(self.daemon.broker)
        self.daemon.wait(lambda: self.caster.clients, timeout_s=120)

    def _await(self, peer):
        line = f"{peer.url}: connected"
        if peer is self.rover:  # it counts as connected again only once it has sent something
            self.daemon.wait(lambda: peer.write(b"\n") or line in self.daemon.log[len(self._log) :])
        self.daemon.wait(lambda: line in self.daemon.log[len(self._log) :])


def soak(rig, hours, faults, seed, systems="GE"):
    """The week ends half-way through. Every output and the recorder are on."""
    duration_s, rng = hours * 3600, random.Random(seed)
    start_ns = _WEEK_END_NS - round(duration_s / 2) * SECOND_NS
    scenario = flight(duration_s, 1.0, start_ns=start_ns, seed=seed, systems=systems)
    output, settings = rig.pty(), rig.directory / "rtkd.toml"
    settings.write_text(f'record_directory = "{rig.directory}/flights"\nrecord_limit_mb = 2')
    arguments = "--config", settings, "--nmea", output.url, "--page", free_port()
    daemon, rover, caster = rig.pair(*arguments, caster=rig.caster(CHUNKED))

    slots = sorted(rng.sample(range(1, int(duration_s / _FAULT_S / 2) - 1), faults))
    kinds = [FAULTS[count % len(FAULTS)] for count in range(faults)]
    rng.shuffle(kinds)
    plan = [(slot * 2 * _FAULT_S, kind) for slot, kind in zip(slots, kinds, strict=True)]
    result, weeks = Result(faults=kinds), set()
    fault, end_s = _Faults(daemon, rover, caster, output, rng), 0
    arrived = daemon.broker.messages["rtkd/rover/solution"]

    def score():
        solved = [json.loads(arrived.pop(0)) for _ in range(len(arrived))]
        fixed = [solution for solution in solved if solution["status"] == "fixed"]
        distances_m = errors_m(scenario, fixed) if fixed else [0.0]
        result.epochs += len(solved)
        result.fixed += len(fixed)
        result.wrong_fixes += sum(bool(distance_m > WRONG_M) for distance_m in distances_m)
        result.worst_fix_m = max(result.worst_fix_m, *distances_m)
        result.memory_mb.append(resident_mb(daemon.process.pid))
        weeks.update(solution["gps_week"] for solution in solved)
        output.pieces.clear()

    for time_s, source, data in chunks(scenario):
        if fault.kind and time_s >= end_s:
            fault.end()
        elif plan and time_s >= plan[0][0]:
            end_s = time_s + _FAULT_S
            fault.begin(plan.pop(0)[1])
        if time_s >= (len(result.memory_mb) + 1) * duration_s / _SAMPLES:
            score()
        count = len(arrived)
        (rover if source == "rover" else caster).write(fault.spoil(data))
        # In step with the daemon, or the base would run ahead of a rover that waits in a buffer.
        deadline_s = time.monotonic() + (
            0.005 if fault.kind in ("unplug", "broker", "noise") else 1
        )
        while source == "rover" and len(arrived) == count and time.monotonic() < deadline_s:
            assert daemon.process.poll() is None, daemon.log
            time.sleep(0.0003)
    score()
    daemon.stop()
    result.weeks, result.errors = len(weeks), daemon.log.count("Traceback")
    return result
