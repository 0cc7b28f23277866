"""Ephemerides as stored in the state file and in flight recordings."""

import zlib
from collections.abc import Iterable

import msgspec

from rtkd.model.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, Klobuchar
from rtkd.model.errors import InputError

VERSION = 1

Navigation = Ephemeris | Klobuchar

_ENCODER = msgspec.json.Encoder(enc_hook=lambda value: value.item())  # for numpy's scalars


class _Content(msgspec.Struct):
    kepler: list[KeplerEphemeris]
    glonass: list[GlonassEphemeris]
    klobuchar: list[Klobuchar]


class _Envelope(msgspec.Struct):
    version: int
    crc32: int = 0  # of `content` as written: one wrong digit would be a plausible wrong orbit
    content: msgspec.Raw = msgspec.Raw()


def encode(records: Iterable[Navigation]) -> bytes:
    """One JSON document."""
    content = _Content([], [], [])
    for record in records:
        if isinstance(record, KeplerEphemeris):
            content.kepler.append(record)
        elif isinstance(record, GlonassEphemeris):
            content.glonass.append(record)
        else:
            content.klobuchar.append(record)
    raw = _ENCODER.encode(content)
    return _ENCODER.encode(_Envelope(VERSION, zlib.crc32(raw), msgspec.Raw(raw)))


def decode(data: bytes) -> list[Navigation]:
    """The inverse of `encode`. Raises InputError with a clause such as `it is damaged`."""
    try:
        envelope = msgspec.json.decode(data, type=_Envelope)
        if envelope.version != VERSION:
            raise InputError(f"it has version {envelope.version}, and this rtkd reads {VERSION}")
        if zlib.crc32(envelope.content) != envelope.crc32:
            raise InputError("it is damaged")
        content = msgspec.json.decode(envelope.content, type=_Content)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise InputError("it is damaged") from None
    return [*content.kepler, *content.glonass, *content.klobuchar]
