"""A scenario as the bytes that real equipment would send."""

from collections.abc import Iterator
from typing import NamedTuple

from rtkd.model.ephemeris import GlonassEphemeris, KeplerEphemeris
from rtkd.model.epoch import Epoch, StationPosition
from rtkd.simulation.scenario import Scenario
from rtkd.simulation.simulation import Source, events
from rtkd_drivers.rtcm import encode as rtcm
from rtkd_drivers.ublox import encode as ublox


class Chunk(NamedTuple):
    """The whole frames of one record, and when they arrive."""

    arrival_s: float
    source: Source
    data: bytes


def chunks(scenario: Scenario) -> Iterator[Chunk]:
    """The rover's epochs as UBX, and the base's epochs, position and ephemerides as RTCM 3."""
    msm = rtcm.MsmEncoder()
    for arrival_s, source, record in events(scenario):
        match record:
            case Epoch():
                data = msm.encode(record) if source == "base" else ublox.rawx(record)
            case StationPosition():
                data = rtcm.station(record)
            case KeplerEphemeris() | GlonassEphemeris():
                data = rtcm.ephemeris(record)
            case _:
                continue
        yield Chunk(arrival_s, source, data)
