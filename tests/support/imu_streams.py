"""Decoding helpers for the tests of the IMU drivers."""

import random

from rtkd.inputs.stream import StreamDecoder
from rtkd.model.driver import Context


def decode(data, largest_chunk=None, context=None):
    """The records of a stream and its decoder, fed whole or in seeded random chunks."""
    decoder, records, at = StreamDecoder(context or Context()), [], 0
    rng = random.Random(largest_chunk)
    while at < len(data):
        size = rng.randint(1, largest_chunk) if largest_chunk else len(data)
        records += decoder.feed(data[at : at + size])
        at += size
    return records + decoder.finish(), decoder
