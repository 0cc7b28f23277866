"""A recorded file of any format, read as a stream of records."""

import contextlib
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from rtkd.inputs import unpack
from rtkd.inputs.stream import StreamDecoder
from rtkd.model.driver import Context, Record, Tally
from rtkd.model.errors import InputError

STANDARD_INPUT = "-"
_NAMES_SHOWN = 6
_LIVE = "for a live link use `rtkd run`"


class InputFile:
    """A file that can be read many times over. A pipe is first copied to a temporary file.

    `tally` and `position` describe the reading that began last.
    """

    def __init__(self, path: str | Path) -> None:
        self.name = "standard input" if path == STANDARD_INPUT else str(path)
        self.path = self._regular_file(path)
        self.size = self.path.stat().st_size
        if not self.size:
            raise InputError(f"{self.name} is empty")
        self.position = 0
        self.tally = Tally()
        self._decoders: list[StreamDecoder] = []  # one for each file of an archive
        self._troubles: dict[str, None] = {}

    def troubles(self) -> list[str]:
        """What was cut short, and what could have served but cannot be used."""
        complaints = (text for decoder in self._decoders for text in decoder.complaints())
        return [*complaints, *self._troubles]

    def _regular_file(self, path: str | Path) -> Path:
        try:
            mode = os.fstat(0).st_mode if path == STANDARD_INPUT else os.stat(path).st_mode
        except OSError as error:
            scheme, is_url, _ = self.name.partition("://")  # the rest may hold a password
            if is_url:
                raise InputError(f"{scheme}://... is not a file; {_LIVE}") from None
            raise InputError(f"{self.name}: {error.strerror}") from None
        if stat.S_ISDIR(mode):
            raise InputError(f"{self.name} is a directory, not a file")
        if stat.S_ISCHR(mode) and path != os.devnull:
            raise InputError(f"{self.name} is a device, not a file; {_LIVE}")
        if stat.S_ISREG(mode) and path != STANDARD_INPUT:
            return Path(path)
        self._copy = tempfile.NamedTemporaryFile(prefix="rtkd-")  # noqa: SIM115 (lives as long as self)
        with sys.stdin.buffer if path == STANDARD_INPUT else open(path, "rb") as pipe:
            shutil.copyfileobj(pipe, self._copy)
        self._copy.flush()
        return Path(self._copy.name)

    def holds_several(self) -> bool:
        """Whether this is an archive of more than one file."""
        with self.path.open("rb") as file:
            return sum(1 for _ in unpack.members(file, self.warn)) > 1

    def records(self, context: Context) -> Iterator[Record]:
        """Decode the file from its start."""
        tally = self.tally = Tally()
        decoders = self._decoders = []
        with self.path.open("rb") as file:
            try:
                for chunks in unpack.members(file, self.warn):
                    decoder = StreamDecoder(context, tally)
                    decoders.append(decoder)
                    with contextlib.closing(chunks):  # stops its threads before the file closes
                        for chunk in chunks:
                            self.position = file.tell()
                            yield from decoder.feed(chunk)
                    yield from decoder.finish()
            except InputError as error:
                raise InputError(f"{self.name}: {error}") from None

    def warnings(self) -> list[str]:
        """What was wrong with the bytes read so far."""
        damage = [
            f"skipped {count} damaged {protocol} {'record' if protocol == 'RINEX' else 'frame'}"
            + "s" * (count > 1)
            for protocol, count in real_damage(self.tally).items()
        ]
        return [f"{self.name}: {text}" for text in (*self.troubles(), *damage)]

    def contents(self) -> str:
        """A clause on what was found, for the message about what was not."""
        if causes := self.troubles():
            return causes[0]
        kinds = [name for name, _ in (self.tally.messages | self.tally.undecoded).most_common()]
        if not kinds:
            return "its format is not one that rtkd reads"
        more = " and more" if len(kinds) > _NAMES_SHOWN else ""
        return f"it holds {', '.join(kinds[:_NAMES_SHOWN])}{more}"

    def warn(self, text: str) -> None:
        """Note something about this file for the user, once."""
        self._troubles[text] = None


def real_damage(tally: Tally) -> dict[str, int]:
    """Damaged frames by protocol, without the chance syncs of protocols that never came intact."""
    intact = {kind.partition(" ")[0] for kind in tally.messages}
    return {p: count for p, count in tally.damaged.items() if count and (p in intact or not intact)}


def read_records(path: str | Path, context: Context | None = None) -> Iterator[Record]:
    """The records of a file of any format and compression."""
    return InputFile(path).records(context or Context())
