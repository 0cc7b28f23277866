"""Files: replayed as an input, appended to as an output. Threads do the disk's work."""

import asyncio
import itertools
import math
import os
import stat
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from rtkd.links.channel import READ_SIZE
from rtkd.links.link import Link
from rtkd.links.retry import describe
from rtkd.links.url import Url
from rtkd.model.errors import InputError

BACKLOG_BURSTS = 4096
_READ_AHEAD_PIECES = 16
_LONGEST_PAUSE_S = 60.0  # a longer gap in the data is a damaged time tag or joined files

TimedPieces = Iterator[tuple[int | None, bytes]]  # bytes, and the GPS time at which they are due


class ReplayClock:
    """Keeps the files of one run in the order of their data's times, at any speed."""

    def __init__(self) -> None:
        self.start_ns: int | None = None
        self._anchor = 0, 0.0  # a data time, and when it was due on the monotonic clock
        self._next_ns: dict[object, float] = {}
        self._moved = asyncio.Event()

    def start(self, time_ns: int) -> None:
        """Say which data time it is now. Only the first call counts."""
        if self.start_ns is None:
            self.start_ns = time_ns
            self._anchor = time_ns, time.monotonic()
            self._wake()

    async def started(self) -> None:
        """Wait for `start`."""
        while self.start_ns is None:
            await self._moved.wait()

    def announce(self, file: object, time_ns: float) -> None:
        """Hold other files back behind this time. Infinity holds none."""
        self._next_ns[file] = time_ns
        self._wake()

    async def turn(self, file: object, time_ns: int, speed: float) -> None:
        """Wait until `time_ns` is due and no other file has anything earlier."""
        self.start(time_ns)
        self.announce(file, time_ns)
        while time_ns > min(self._next_ns.values()):
            await self._moved.wait()
        anchor_ns, anchor_s = self._anchor
        wait_s = anchor_s + (time_ns - anchor_ns) / 1e9 / speed - time.monotonic() if speed else 0
        if wait_s > _LONGEST_PAUSE_S:
            self._anchor, wait_s = (time_ns, time.monotonic()), 0
        await asyncio.sleep(wait_s)

    def _wake(self) -> None:
        self._moved.set()
        self._moved = asyncio.Event()


def _untimed_pieces(path: Path) -> TimedPieces:
    with path.open("rb", buffering=0) as file:
        while data := file.read(READ_SIZE):
            yield None, data


class FileSource(Link):
    """Read once. Its owner, who can decode the data, sets `pieces` so that it is paced."""

    def __init__(self, url: Url) -> None:
        super().__init__(url, reads=True, writes=False)
        self.speed = url.number("speed", 1, 0, 1e6)
        self.pieces: Callable[[Path], TimedPieces] = _untimed_pieces
        self.clock = ReplayClock()
        self.follows = False  # wait for the rover to start the clock
        self.failure: str | None = None
        try:
            status = os.stat(url.path)
        except OSError as error:
            raise InputError(f"{url.path}: {error.strerror}") from None
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{url.path} is a directory")
        if stat.S_ISREG(status.st_mode) and not status.st_size:
            raise InputError(f"{url.path} is empty")
        self._read_ahead = _READ_AHEAD_PIECES if stat.S_ISREG(status.st_mode) else 1

    async def _serve(self) -> None:
        self.clock.announce(self, -math.inf)
        try:
            if self.follows:
                await self.clock.started()
            self._opened()
            pieces = self.pieces(Path(self.url.path))
            while batch := await asyncio.to_thread(
                list, itertools.islice(pieces, self._read_ahead)
            ):
                for time_ns, data in batch:
                    if time_ns is not None:
                        await self.clock.turn(self, time_ns, self.speed)
                    self._received(data)
        except Exception as error:  # reading it again would only repeat the past
            self.failure = describe(error)
            self._report(self.failure)
        finally:
            self.clock.announce(self, math.inf)


class FileSink(Link):
    """Appends bursts to a file or a named pipe."""

    def __init__(self, url: Url) -> None:
        super().__init__(url, reads=False, writes=True)
        self._backlog: deque[bytes] = deque(maxlen=BACKLOG_BURSTS)
        self._queued = asyncio.Event()

    def send(self, burst: bytes) -> None:
        """Bursts wait while the file first opens, so that it holds the run from its start."""
        self.dropped += len(self._backlog) == BACKLOG_BURSTS
        self._backlog.append(burst)
        self._queued.set()

    async def _serve(self) -> None:
        flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND
        fd = await asyncio.to_thread(os.open, self.url.path, flags, 0o666)
        loop = asyncio.get_running_loop()
        writing = loop.run_in_executor(None, self._drain, fd)
        try:
            await asyncio.shield(writing)
            self._opened()
            while True:
                await self._queued.wait()
                self._queued.clear()
                writing = loop.run_in_executor(None, self._drain, fd)
                await asyncio.shield(writing)
        except asyncio.CancelledError:
            if (await asyncio.wait([writing], timeout=1))[0]:
                writing = loop.run_in_executor(None, self._drain, fd)
                await asyncio.wait([writing], timeout=1)
            raise
        finally:
            writing.add_done_callback(lambda _: os.close(fd))

    def _drain(self, fd: int) -> None:
        while self._backlog:
            burst = self._backlog.popleft()
            while burst:
                count = os.write(fd, burst)
                self.bytes_out += count
                burst = burst[count:]
