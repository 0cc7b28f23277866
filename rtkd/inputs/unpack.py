"""Undoes whatever a file was wrapped in, known by its first bytes and streamed."""

import bz2
import codecs
import contextlib
import importlib.util
import lzma
import os
import subprocess
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from io import BufferedReader
from pathlib import Path
from typing import IO, Any, cast

from rtkd.model.errors import InputError

Chunks = Generator[bytes, None, None]
Warn = Callable[[str], None]

CHUNK_BYTES = 1 << 16
_HEAD_BYTES = 256
_DEEPEST = 5
_ZIP = b"PK\x03\x04"
_INSTALL = "pip install 'rtkd[hatanaka]'"
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def members(file: BufferedReader, warn: Warn) -> Iterator[Chunks]:
    """The plain contents of a file: one stream, or one for each member of a zip archive.

    Damage ends a stream with a warning, and what came before it is kept.
    """
    if not file.peek(len(_ZIP)).startswith(_ZIP):
        yield _plain(_chunks(file), warn)
        return
    try:
        archive = zipfile.ZipFile(file)
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        warn("the zip archive is cut short; only its first file was read")
        file.seek(0)
        yield _plain(_chunks(file), warn)
        return
    with archive:
        for name in sorted(archive.namelist()):
            if not name.endswith("/") and not name.startswith("__MACOSX/"):
                yield _plain(_zip_member(archive, name, warn), warn)


def _chunks(file: IO[bytes]) -> Chunks:
    while chunk := file.read(CHUNK_BYTES):
        yield chunk


def _joined(head: bytes, rest: Chunks) -> Chunks:
    with contextlib.closing(rest):
        yield head
        yield from rest


def _plain(chunks: Chunks, warn: Warn) -> Chunks:
    for _ in range(_DEEPEST):
        head = b""
        while len(head) < _HEAD_BYTES and (chunk := next(chunks, None)) is not None:
            head += chunk
        chunks = _joined(head.removeprefix(codecs.BOM_UTF8), chunks)
        if head.startswith(b"\x1f\x8b\x08"):
            chunks = _expanded(chunks, "gzip", lambda: _Inflater(zlib.MAX_WBITS | 16), warn)
        elif head.startswith(b"BZh") and head[4:10] == b"1AY&SY":
            chunks = _expanded(chunks, "bzip2", bz2.BZ2Decompressor, warn)
        elif head.startswith(b"\xfd7zXZ\0"):
            chunks = _expanded(chunks, "xz", lzma.LZMADecompressor, warn)
        elif head.startswith(_ZIP):
            chunks = _first_zip_member(chunks)
        elif head.startswith(b"\x1f\x9d"):
            chunks = _uncompressed(chunks, warn)
        elif encoding := _wide_encoding(head):
            text = codecs.iterdecode(chunks, encoding, "replace")
            chunks = (part.encode() for part in text)
        elif b"CRINEX VERS" in head[:_HEAD_BYTES]:
            chunks = _hatanaka(chunks, warn)
        else:
            break
    yield from chunks


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16, which Windows PowerShell writes when output is redirected to a file."""
    for encoding in "utf-16-le", "utf-16-be":
        text = head[:64].decode(encoding, "replace").removeprefix("\ufeff")
        if len(text) > 16 and text.isascii() and "".join(text.split()).isprintable():
            return encoding
    return None


class _Inflater:
    """zlib's decompressor, with the interface that bz2's and lzma's share."""

    def __init__(self, window_bits: int) -> None:
        self._inner = zlib.decompressobj(window_bits)
        self.eof = False
        self.needs_input = True
        self.unused_data = b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        plain = self._inner.decompress(self._inner.unconsumed_tail + data, max_length)
        self.eof, self.unused_data = self._inner.eof, self._inner.unused_data
        self.needs_input = len(plain) < max_length
        return plain


def _expanded(chunks: Chunks, kind: str, begin: Callable[[], Any], warn: Warn) -> Chunks:
    decompressor = begin()
    for chunk in chunks:
        while chunk or not (decompressor.needs_input or decompressor.eof):
            if decompressor.eof:  # archives may be joined end to end, or padded with zeros
                if not (chunk := chunk.lstrip(b"\0")):
                    break
                decompressor = begin()
            try:
                plain = decompressor.decompress(chunk, CHUNK_BYTES)
            except _DAMAGE:
                warn(f"the {kind} data is damaged; it was read up to the damage")
                return
            yield plain
            chunk = decompressor.unused_data if decompressor.eof else b""
    if not decompressor.eof:
        warn(f"the {kind} data is cut short; it was read up to the cut")


def _zip_member(archive: zipfile.ZipFile, name: str, warn: Warn) -> Chunks:
    try:
        with archive.open(name) as member:
            yield from _chunks(member)
    except (RuntimeError, NotImplementedError) as error:
        raise InputError(f"{name!r} is encrypted or packed by an unknown method") from error
    except _DAMAGE:
        warn(f"{name!r} in the zip archive is damaged; it was read up to the damage")


def _first_zip_member(chunks: Chunks) -> Chunks:
    """Read from the front of a zip archive, without the directory at its end."""
    head = next(chunks)
    start = 30 + int.from_bytes(head[26:28], "little") + int.from_bytes(head[28:30], "little")
    data = _joined(head[start:], chunks)
    if head[8:10] == zipfile.ZIP_STORED.to_bytes(2, "little"):
        return data
    return _expanded(data, "zip", lambda: _Inflater(-zlib.MAX_WBITS), lambda _: None)


def _uncompressed(chunks: Chunks, warn: Warn) -> Chunks:
    """Unix `compress`. The library pushes its output, so it runs in a thread behind a pipe."""
    try:
        import ncompress
    except ImportError:
        raise InputError(f"a .Z file needs an optional package: {_INSTALL}") from None

    def expand(packed: IO[bytes], descriptor: int) -> None:
        with contextlib.suppress(BrokenPipeError), open(descriptor, "wb") as sink:
            try:
                ncompress.decompress(cast(Any, packed), sink)
            except (ValueError, RuntimeError):
                warn("the .Z data is damaged; it was read up to the damage")

    with tempfile.TemporaryFile() as packed:
        packed.writelines(chunks)
        packed.seek(0)
        reading, writing = os.pipe()
        thread = threading.Thread(target=expand, args=(packed, writing), daemon=True)
        thread.start()
        try:
            with open(reading, "rb") as source:
                yield from _chunks(source)
        finally:
            thread.join()


def _hatanaka(chunks: Chunks, warn: Warn) -> Chunks:
    """Compact RINEX, through the package's own program: its functions hold whole files."""
    package = importlib.util.find_spec("hatanaka")
    if package is None or package.origin is None:
        raise InputError(f"Hatanaka-compressed RINEX needs an optional package: {_INSTALL}")
    program = Path(package.origin).with_name("bin") / "crx2rnx"

    def supply(sink: IO[bytes]) -> None:
        with contextlib.suppress(BrokenPipeError), sink:
            sink.writelines(chunks)

    pipe = subprocess.PIPE
    # -s skips to the next whole epoch after damage.
    process = subprocess.Popen(
        [program, "-", "-s"], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
    )
    assert process.stdin is not None and process.stdout is not None
    thread = threading.Thread(target=supply, args=(process.stdin,), daemon=True)
    thread.start()
    try:
        yield from _chunks(process.stdout)
        if process.wait():
            warn("the Hatanaka data is cut short or damaged; whole epochs were read")
    finally:
        process.kill()
        process.stdout.close()
        process.wait()
        thread.join()
