"""A simulated flight through the real daemon, watched from outside as a user's programs would.

The rover's UBX goes down a pseudo-terminal and the base's RTCM over TCP. The daemon runs as its own
process, and answers on an embedded MQTT broker and an NMEA socket, all on loopback.
"""

import asyncio
import contextlib
import json
import logging
import os
import socket
import sys
import tty
import warnings
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import aiomqtt
import numpy as np

from rtkd.model.errors import InputError
from rtkd.model.time import from_week
from rtkd.simulation.scenario import Outage, Receiver, Scenario, Slip
from rtkd.simulation.simulation import to_ned, truth
from rtkd.simulation.streams import chunks
from rtkd.simulation.trajectories import flight, static

RATE_HZ = 5.0
WRONG_M = 0.1

_HOST = "127.0.0.1"
_ID = "demo"
_START_WITHIN_S = 900.0  # the first start compiles, which is slow on a small board
_ANSWER_WITHIN_S = 10.0
_SHOW_EVERY = 25  # epochs


class Report(NamedTuple):
    """What the listeners received, against the truth."""

    epochs: int
    solutions: int
    fixed: int
    wrong: int
    rtk_sentences: int  # GGA with quality 4
    horizontal_rms_m: float
    vertical_rms_m: float


def scenario(duration_s: float, seed: int) -> Scenario:
    """An aeroplane 2 km from its base, with a silent cycle slip and a second without satellites."""
    rover = Receiver(
        trajectory=flight(),
        rate_hz=RATE_HZ,
        slips=(Slip(0.3 * duration_s),),
        outages=(Outage(0.6 * duration_s, 0.6 * duration_s + 1.0),),
    )
    base = Receiver(trajectory=static((-2000.0, 500.0, 0.0)))
    return Scenario(seed=seed, duration_s=duration_s, rover=rover, base=base)


@dataclass
class _Listeners:
    """An MQTT subscriber and an NMEA reader, which show a sample of what they get."""

    show: Callable[[str], None]
    solutions: list[dict[str, Any]] = field(default_factory=list)
    qualities: list[str] = field(default_factory=list)
    ready: bool = False  # the daemon says that all its links are up
    log: list[str] = field(default_factory=list)

    async def subscribe(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            topic, payload = message.topic.value, bytes(message.payload)
            if topic.endswith("/health"):
                links = json.loads(payload)["links"]
                self.ready |= all(link["state"] == "connected" for link in links)
            elif topic.endswith("/status"):
                self.show(f"MQTT {topic} {payload.decode()}")
            else:
                self._note(topic, json.loads(payload))

    async def read_nmea(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer):
            async for line in reader:
                if line[3:6] == b"GGA":
                    if len(self.qualities) % _SHOW_EVERY == 0:
                        self.show(f"NMEA {line.decode().strip()}")
                    self.qualities.append(line.decode().split(",")[6])

    async def read_log(self, reader: asyncio.StreamReader | None) -> None:
        while reader and (line := await reader.readline()):
            self.log.append(line.decode(errors="replace").strip())

    def _note(self, topic: str, solution: dict[str, Any]) -> None:
        changed = not self.solutions or self.solutions[-1]["status"] != solution["status"]
        if changed or len(self.solutions) % _SHOW_EVERY == 0:
            place = ["lat_deg", "lon_deg", "height_msl_m", "satellites"]
            names = ["status", *(place if solution["ecef_m"] else ["reason"])]
            self.show(f"MQTT {topic} {json.dumps({name: solution[name] for name in names})}")
        self.solutions.append(solution)


async def fly(flown: Scenario, speed: float, show: Callable[[str], None]) -> Report:
    """Play `flown` at `speed` times real time, and leave nothing running."""
    heard = _Listeners(show)
    async with contextlib.AsyncExitStack() as stack:
        mqtt_port = await stack.enter_async_context(_broker())
        client = await stack.enter_async_context(aiomqtt.Client(_HOST, mqtt_port))
        await client.subscribe(f"rtkd/{_ID}/#")
        stack.callback(asyncio.create_task(heard.subscribe(client)).cancel)
        corrections: list[asyncio.StreamWriter] = []

        hang_up = stack.enter_context(contextlib.ExitStack())  # only after the daemon has stopped

        def connected(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            corrections.append(writer)
            hang_up.callback(writer.close)

        base_port = await _serve(stack, connected)
        nmea_port = await _serve(stack, heard.read_nmea)
        receiver, terminal = os.openpty()
        tty.setraw(terminal)
        stack.callback(os.close, terminal)
        loop = asyncio.get_running_loop()
        cable, _ = await loop.connect_write_pipe(asyncio.Protocol, os.fdopen(receiver, "wb", 0))
        stack.callback(cable.abort)
        arguments = [
            *("run", "--id", _ID, "--rover", f"serial://{os.ttyname(terminal)}"),
            *("--base", f"tcp://{_HOST}:{base_port}", "--mqtt", f"mqtt://{_HOST}:{mqtt_port}"),
            *("--nmea", f"tcp://{_HOST}:{nmea_port}", "--state-file="),
        ]
        show(f"$ rtkd {' '.join(arguments)}")
        show("Starting the daemon. The first time it compiles for up to a minute.")
        daemon = await stack.enter_async_context(_daemon(arguments))
        stack.callback(asyncio.create_task(heard.read_log(daemon.stderr)).cancel)

        async def until(condition: Callable[[], bool], limit_s: float, what: str) -> None:
            deadline_s = loop.time() + limit_s
            while not condition():
                if daemon.returncode is not None or loop.time() > deadline_s:
                    last = heard.log[-1] if heard.log else "it logged nothing"
                    raise InputError(f"the daemon did not {what}: {last}")
                await asyncio.sleep(0.005)

        def answered() -> bool:
            return len(heard.solutions) >= epochs

        await until(lambda: heard.ready and bool(corrections), _START_WITHIN_S, "start")
        show(f"Flying {flown.duration_s:g} simulated seconds at {speed:g} times real time.")
        start_s, epochs = loop.time(), 0
        for arrival_s, source, data in chunks(flown):
            await asyncio.sleep(start_s + arrival_s / speed - loop.time())
            if source == "base":
                corrections[-1].write(data)
                continue
            cable.write(data)
            epochs += 1
            # A slow machine slows the flight, rather than losing its epochs.
            await until(answered, _ANSWER_WITHIN_S, "answer")
    return _report(flown, epochs, heard)


def _report(flown: Scenario, epochs: int, heard: _Listeners) -> Report:
    fixed = [solution for solution in heard.solutions if solution["status"] == "fixed"]
    if not fixed:
        raise InputError(f"the daemon never fixed: {heard.solutions[-1]['reason']}")
    true_m = truth(flown, [from_week(s["gps_week"], s["gps_tow_s"]) for s in fixed]).ecef_m
    errors_m = to_ned(np.array([solution["ecef_m"] for solution in fixed]) - true_m, true_m)
    north_m2, east_m2, down_m2 = (errors_m**2).mean(axis=0).tolist()
    return Report(
        epochs,
        len(heard.solutions),
        len(fixed),
        int((np.linalg.norm(errors_m, axis=1) > WRONG_M).sum()),
        heard.qualities.count("4"),
        (north_m2 + east_m2) ** 0.5,
        down_m2**0.5,
    )


async def _serve(stack: contextlib.AsyncExitStack, connected: Callable[..., Any]) -> int:
    """Listen on a free port until `stack` closes."""
    server = await asyncio.start_server(connected, _HOST, 0)
    stack.callback(server.close)
    return int(server.sockets[0].getsockname()[1])


@contextlib.asynccontextmanager
async def _broker() -> AsyncIterator[int]:
    """An embedded broker, and its port."""
    try:
        from amqtt.broker import Broker
    except ImportError:
        raise InputError("the demo needs amqtt: pip install 'rtkd[demo]'") from None
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with socket.create_server((_HOST, 0)) as probe:
        port = probe.getsockname()[1]
    listeners = {"default": {"type": "tcp", "bind": f"{_HOST}:{port}"}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    with warnings.catch_warnings(action="ignore"):
        broker = Broker({"listeners": listeners, "plugins": plugins})
    await broker.start()
    try:
        yield port
    finally:
        await broker.shutdown()


@contextlib.asynccontextmanager
async def _daemon(arguments: list[str]) -> AsyncIterator[asyncio.subprocess.Process]:
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "rtkd", *arguments, stderr=asyncio.subprocess.PIPE
    )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.terminate()
            try:
                await asyncio.wait_for(process.wait(), _ANSWER_WITHIN_S)
            except TimeoutError:
                process.kill()
