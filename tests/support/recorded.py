"""Reading recorded bytes in tests, and comparing the records that come out."""

import dataclasses
import gzip
import itertools
import tracemalloc

import numpy as np
import pytest

from rtkd.inputs.stream import StreamDecoder
from rtkd.model.driver import Context
from rtkd.model.ephemeris import Ephemeris
from rtkd.model.epoch import Epoch
from rtkd.model.signal import satellite_name, signal_name
from tests.support.needs import data


def capture(name):
    """The bytes of a file under captures/, unzipped."""
    raw = data(f"captures/{name}").read_bytes()
    return gzip.decompress(raw) if name.endswith(".gz") else raw


def decode(raw, cuts=(), context=None):
    """The records of some bytes fed in pieces, and the decoder."""
    decoder = StreamDecoder(context or Context())
    edges = [0, *sorted(cuts), len(raw)]
    records = [r for a, b in itertools.pairwise(edges) for r in decoder.feed(raw[a:b])]
    return records + decoder.finish(), decoder


def only(kind, records):
    return [record for record in records if isinstance(record, kind)]


def fingerprints(records):
    """Hashable values that are equal exactly when the records are."""
    return [
        (r.time_ns, *(r.observations[name].tobytes() for name in r.observations.dtype.names))
        if isinstance(r, Epoch)
        else repr(r)
        for r in records
    ]


def signals(epoch):
    """An epoch's rows by names such as ("G07", "1C")."""
    return {
        (satellite_name(int(row["satellite"])), signal_name(int(row["signal"]))): row
        for row in epoch.observations
    }


def by_issue(records):
    """Ephemerides by satellite, reference time and message."""
    return {(e.satellite, e.toe_ns, getattr(e, "fnav", False)): e for e in only(Ephemeris, records)}


def assert_same_ephemeris(ours, theirs, rel, skip=()):
    for field in dataclasses.fields(ours):
        if field.name not in skip:
            mine, other = getattr(ours, field.name), getattr(theirs, field.name)
            exact = isinstance(mine, int)
            expected = other if exact else pytest.approx(other, rel=rel, abs=1e-22)
            assert mine == expected, f"{satellite_name(ours.satellite)} {field.name}"


def retained_bytes(feed, filler):
    """The memory still held after twenty feeds of `filler`."""
    tracemalloc.start()
    try:
        for _ in range(20):
            feed(filler)
        return tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()


def damaged(raw, seed, count):
    """Some bytes with flips, cuts and insertions, and the places of those."""
    rng = np.random.default_rng(seed)
    places = sorted(rng.integers(0, len(raw), count).tolist(), reverse=True)
    result = bytearray(raw)
    for place in places:
        kind = rng.integers(3)
        if kind == 0:
            result[place] ^= int(rng.integers(1, 256))
        elif kind == 1:
            del result[place]
        else:
            result[place:place] = rng.bytes(int(rng.integers(1, 40)))
    return bytes(result), places
