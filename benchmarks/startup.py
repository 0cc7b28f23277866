"""Time to `rtkd --help`, and until the daemon tells systemd that it is ready, cold and warm."""

import os
import resource
import socket
import statistics
import subprocess
import tempfile
import time

import click

from tests.support.needs import RTKD
from tests.support.peers import free_port


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _help_s() -> tuple[float, float]:
    start_s, cpu_s = time.monotonic(), _children_cpu_s()
    subprocess.run([*RTKD, "--help"], check=True, stdout=subprocess.DEVNULL)
    return time.monotonic() - start_s, _children_cpu_s() - cpu_s


def _ready_s(directory: str) -> tuple[float, float]:
    """With a rover, NTRIP, MQTT and NMEA, all of them absent."""
    closed = f"127.0.0.1:{free_port()}"
    command = [*RTKD, "run", f"--rover=serial://{directory}/rover", f"--base=ntrip://{closed}/M"]
    command += [f"--mqtt=mqtt://{closed}", f"--nmea=serial://{directory}/nmea?profile=ardupilot"]
    address = f"{directory}/notify-{time.monotonic_ns()}"
    env = {"NOTIFY_SOCKET": address, "NUMBA_CACHE_DIR": directory, "STATE_DIRECTORY": directory}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address)
        manager.settimeout(600)
        start_s, cpu_s = time.monotonic(), _children_cpu_s()
        with subprocess.Popen(command, env=os.environ | env, stderr=subprocess.DEVNULL) as daemon:
            try:
                while manager.recv(4096) != b"READY=1":
                    pass
                ready_s = time.monotonic() - start_s
            finally:
                daemon.kill()
    return ready_s, _children_cpu_s() - cpu_s


@click.command(help=__doc__)
def main() -> None:
    with tempfile.TemporaryDirectory() as directory:
        rows = {
            "rtkd --help": (0.3, [_help_s() for _ in range(5)]),
            "ready with no cache": (60, [_ready_s(directory)]),
            "ready with a warm cache": (2, [_ready_s(directory) for _ in range(5)]),
        }
    missed = []
    for name, (limit_s, times_s) in rows.items():
        wall_s, cpu_s = map(statistics.median, zip(*times_s, strict=True))
        print(f"{name:26}{wall_s:7.2f} s ({cpu_s:.2f} s of CPU; limit {limit_s} s)")
        missed += [name] * (wall_s > limit_s)
    if missed:
        raise SystemExit(f"missed: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
