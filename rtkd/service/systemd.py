"""systemd's notification protocol (sd_notify(3)). Outside a service it does nothing."""

import asyncio
import contextlib
import os
import socket

_PINGS_PER_TIMEOUT = 4


class Notifier:
    """Tells the service manager that the daemon is ready, alive or stopping."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._status: str | None = None

    def ready(self) -> None:
        """The kernels are compiled. A receiver or a fix is not required."""
        self._send("READY=1")

    def status(self, text: str) -> None:
        """The line that `systemctl status` shows."""
        if text != self._status:
            self._status = text
            self._send("STATUS=" + " ".join(text.split()))  # a line end would begin another field

    def stopping(self) -> None:
        """A clean stop has begun."""
        self._send("STOPPING=1")

    async def run(self) -> None:
        """Feed the watchdog until cancelled. It starves only if the event loop stops turning."""
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        if not (ours and timeout_us.isdecimal() and int(timeout_us)):
            await asyncio.Event().wait()
        while True:
            self._send("WATCHDOG=1")
            await asyncio.sleep(int(timeout_us) / 1e6 / _PINGS_PER_TIMEOUT)

    def _send(self, message: str) -> None:
        if self._address:
            with (
                contextlib.suppress(OSError),
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender,
            ):
                sender.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
