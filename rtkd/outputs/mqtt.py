"""Solutions, health and presence on an MQTT broker."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable, Mapping

import aiomqtt

from rtkd.model.solution import Solution
from rtkd.outputs.record import encode, to_json

QUEUE_LIMIT = 64  # solutions; a fresh one is worth more than a backlog

_RETRY_S = 0.5, 10.0  # first and longest
_STEADY_S = 10.0  # a connection that lasts this long resets the retry delay
_FAREWELL_S = 1.0


class Publisher:
    """Publishes under `rtkd/<id>/`. Only `run` ever waits for the broker."""

    def __init__(self, name: str, connect: Callable[[aiomqtt.Will], aiomqtt.Client]) -> None:
        self.connected = False
        self.detail = "connecting"
        self.connections = 0
        self.sent = 0
        self.dropped = 0
        self._prefix = f"rtkd/{name}/"
        self._connect = connect
        self._solutions: deque[Solution] = deque(maxlen=QUEUE_LIMIT)
        self._health: bytes | None = None
        self._waiting = asyncio.Event()

    def submit(self, solution: Solution) -> None:
        """Queue a solution, in place of the oldest if the queue is full."""
        self.dropped += len(self._solutions) == QUEUE_LIMIT
        self._solutions.append(solution)
        self._waiting.set()

    def submit_health(self, health: Mapping[str, object]) -> None:
        """Queue a health report, in place of one that is still unsent."""
        self._health = encode(health)
        self._waiting.set()

    async def run(self) -> None:
        """Publish and reconnect until cancelled."""
        clock = asyncio.get_running_loop().time
        delay_s = _RETRY_S[0]
        while True:
            began_s = clock()
            try:
                await self._session()
            except (aiomqtt.MqttError, OSError, TimeoutError) as error:
                self.detail = _plain_words(error, self.connected)
            if self.connected and clock() - began_s >= _STEADY_S:
                delay_s = _RETRY_S[0]
            self.connected = False
            await asyncio.sleep(delay_s)
            delay_s = min(2 * delay_s, _RETRY_S[1])
            self._drop_all_but_newest()

    async def _session(self) -> None:
        status = self._prefix + "status"
        async with self._connect(aiomqtt.Will(status, "offline", qos=1, retain=True)) as client:
            await client.publish(status, "online", qos=1, retain=True)
            self.connected, self.detail = True, "connected"
            self.connections += 1
            try:
                while True:
                    await self._waiting.wait()
                    self._waiting.clear()
                    await self._drain(client)
            except asyncio.CancelledError:
                # Leaving in good order cancels the will, so it has to be said.
                with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
                    async with asyncio.timeout(_FAREWELL_S):
                        await self._drain(client)
                        await client.publish(status, "offline", qos=1, retain=True)
                raise

    async def _drain(self, client: aiomqtt.Client) -> None:
        while self._health is not None or self._solutions:
            if self._health is not None:
                # Acknowledged, so a frozen broker stops us within a second's worth of solutions
                # and not after megabytes of them have filled the socket.
                health, self._health = self._health, None
                await client.publish(self._prefix + "health", health, qos=1)
            if self._solutions:
                await client.publish(self._prefix + "solution", to_json(self._solutions.popleft()))
                self.sent += 1

    def _drop_all_but_newest(self) -> None:
        while len(self._solutions) > 1:
            self._solutions.popleft()
            self.dropped += 1


def _plain_words(error: Exception, was_connected: bool) -> str:
    text = str(error)
    if "timed out" in text.lower():
        return "the broker does not answer"
    if was_connected:
        return "the connection to the broker was lost"
    if "Not authorized" in text or "Bad user name" in text:
        return "the broker refused the user name or password"
    return f"cannot connect to the broker: {text}"
