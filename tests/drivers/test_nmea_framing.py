"""NMEA sentences among other protocols."""

import functools
import operator
import re

import pytest

from rtkd.model.time import from_calendar
from tests.support import wire

RMC = "GNRMC,235959.00,A,5317.1,N,00903.5,W,0.0,,311226,,,A"


def sentence(text, end=b"\r\n"):
    return b"$%s*%02X%s" % (text.encode(), functools.reduce(operator.xor, text.encode()), end)


def test_a_capture_holds_what_a_plain_checksum_finds():
    data = wire.capture("ubx/f9p_allgnss_35s.ubx")
    wanted = [
        m
        for m in re.finditer(rb"\$([ -#%-)+-~]+)\*..", data)
        if sentence(m[1].decode(), b"") == m[0]
    ]
    messages = wire.decode(data)[1].tally.messages
    assert (
        sum(count for kind, count in messages.items() if kind.startswith("NMEA"))
        == len(wanted)
        == 1296
    )
    assert messages["NMEA GGA"] == 36


def test_line_ends_case_and_damage():
    lower = sentence("GPTXT,01,j")
    lower = lower[:-4] + lower[-4:].lower()
    data = (
        sentence("PUBX,00,1", b"\n")
        + lower
        + sentence(RMC).replace(b"5317", b"5318")
        + b"$GNGGA,12"
        + sentence(RMC)
        + b"$ 5 and $5,00"
    )
    tally = wire.decode(data)[1].tally
    assert tally.messages == {"NMEA PUBX": 1, "NMEA TXT": 1, "NMEA RMC": 1}
    assert tally.damaged == {"NMEA": 2}


@pytest.mark.parametrize(
    ("text", "wanted_ns"),
    [
        (RMC, from_calendar(2027, 1, 1, 0, 0, 17)),
        (RMC.replace(",A,5", ",V,5"), None),
        (RMC.replace("311226", "311326"), None),
    ],
)
def test_a_valid_rmc_tells_the_date(text, wanted_ns):
    assert wire.decode(sentence(text))[1].context.reference_ns == wanted_ns
    assert wire.decode(sentence(text), 5)[1].context.reference_ns == 5
