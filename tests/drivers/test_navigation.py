"""Navigation message bits: what no capture holds, and what must be refused."""

import dataclasses
import random
import struct

import pytest

from rtkd.model.ephemeris import GlonassEphemeris, KeplerEphemeris
from rtkd.model.signal import BEIDOU, GPS
from rtkd.model.time import SECOND_NS, WEEK_NS
from rtkd_drivers.navigation import beidou, glonass, kepler, lnav
from rtkd_drivers.navigation.bits import Layout, crc24q
from rtkd_drivers.ublox import encode
from rtkd_drivers.ublox import frame as ubx
from tests.support import wire

EVERY_SYSTEM = "rtcm3/oem729_msm7_alleph.rtcm3"


def real(system):
    return [e for e in wire.ephemerides(wire.capture(EVERY_SYSTEM)) if e.satellite >> 6 == system]


def test_layout():
    layout = Layout("a:u3 _:2 b:s4 c:m4")
    assert layout.unpack(0b101_11_1110_1011) == {"a": 5, "b": -2, "c": -3}
    assert layout.pack({"a": 5, "b": -2, "c": -3}) == 0b101_00_1110_1011
    assert layout.mask(16) == 0b111_00_1111_1111_000
    for fields in {"a": 8}, {"a": -1}, {"b": 8}, {"b": -9}, {"c": -8}:
        with pytest.raises(ValueError, match="does not fit"):
            layout.pack(fields)
    with pytest.raises(ValueError, match="too short"):
        layout.read(b"\0")


def test_crc_kernel_equals_plain_division():
    rng = random.Random(0)
    for length in 0, 1, 7, 300:
        data = rng.randbytes(length)
        rest = int.from_bytes(data) << 24
        while rest >> 24:
            rest ^= 0x1864CFB << (rest.bit_length() - 25)
        assert crc24q(b"xx" + data, 2, length + 2) == rest


def d2_pages(ephemeris, first_second=3000):
    """RXM-SFRBX of a geostationary satellite, from the layout under test."""
    joined, left = beidou.D2.pack(kepler.quantise(ephemeris)), beidou.D2.bits
    for page, used in enumerate(beidou.D2_PAGE_BITS, 1):
        left -= used
        body = (joined >> left & (1 << used) - 1) << (beidou.D2_BODY_BITS - used)
        head = (beidou.PREAMBLE << 7 | 1) << 20 | first_second + 3 * (page - 1)
        bits = (head << 4 | page) << beidou.D2_BODY_BITS | body
        words = [bits >> 198 << 4 | beidou.bch_parity(bits >> 198 & 0x7FF)]
        for shift in range(176, -1, -22):
            data = bits >> shift & 0x3FFFFF
            words.append(
                data << 8 | beidou.bch_parity(data >> 11) << 4 | beidou.bch_parity(data & 0x7FF)
            )
        head = bytes([3, ephemeris.satellite & 63, 1, 0, 10, 0, 2, 0])
        yield ubx.frame(ubx.RXM_SFRBX, head + struct.pack("<10I", *words))


def geostationary():
    return [e for e in real(BEIDOU) if e.satellite & 63 <= 5]


def test_convbin_reads_the_same_orbit_from_beidou_d2(tmp_path):
    """No capture holds D2. Real orbits are packed here, and convbin vouches for the layout."""
    sent = geostationary()
    epoch = wire.epochs(wire.capture(EVERY_SYSTEM))[0]
    second = epoch.time_ns % WEEK_NS // (30 * SECOND_NS) * 30
    data = encode.rawx(epoch) + b"".join(page for e in sent for page in d2_pages(e, second))
    assert len(sent) >= 3
    assert wire.ephemerides(data) == sent
    theirs = {
        e.satellite: e for e in wire.only(KeplerEphemeris, wire.convbin(tmp_path, data, "ubx"))
    }
    assert all(wire.same_ephemeris(e, theirs[e.satellite]) for e in sent)


def test_d2_pages_of_different_frames_are_not_joined():
    ephemeris = geostationary()[0]
    earlier, later = list(d2_pages(ephemeris)), list(d2_pages(ephemeris, 3030))
    assert wire.ephemerides(b"".join(earlier[:8] + later[8:])) == []
    assert wire.ephemerides(b"".join(earlier[:8] + later)) == [ephemeris]


def test_lnav_needs_one_issue_in_the_right_order():
    old = real(GPS)[0]
    first, second, third = lnav.subframes(old, old.toe_ns)
    newer = lnav.subframes(dataclasses.replace(old, issue=old.issue ^ 1), old.toe_ns)
    assert lnav.ephemeris(old.satellite, [first, second, third], old.toe_ns) == old
    assert lnav.ephemeris(old.satellite, [first, second, newer[2]], old.toe_ns) is None
    assert lnav.ephemeris(old.satellite, [first, third, second], old.toe_ns) is None


@pytest.mark.parametrize(("toe_s", "sent_s"), [(0, -3600), (-3600, 600), (7200, 30)])
def test_orbit_across_the_end_of_the_week_of_sending(toe_s, sent_s):
    end_ns = 3072 * WEEK_NS  # where the ten bits wrap as well
    toe_ns, sent_ns = end_ns + toe_s * SECOND_NS, end_ns + sent_s * SECOND_NS
    sent = dataclasses.replace(real(GPS)[0], toe_ns=toe_ns, toc_ns=toe_ns)
    assert lnav.ephemeris(sent.satellite, lnav.subframes(sent, sent_ns), sent_ns) == sent


def test_subframes_from_before_a_long_silence_are_not_used():
    """An issue number comes round again, here with another orbit."""
    old, other = real(GPS)[:2]
    later_ns = old.toe_ns + 86_400 * SECOND_NS
    new = dataclasses.replace(
        other, satellite=old.satellite, issue=old.issue, toe_ns=later_ns, toc_ns=later_ns
    )
    epoch = wire.epochs(wire.capture(EVERY_SYSTEM))[0]
    data = b"".join(
        encode.rawx(dataclasses.replace(epoch, time_ns=e.toe_ns))
        + encode.sfrbx(e, e.toe_ns)[56:]
        + encode.sfrbx(e, e.toe_ns)[:56]
        for e in (old, new)
    )
    assert wire.ephemerides(data) == [old, new]


@pytest.mark.parametrize(
    "change",
    [{"sqrt_a": 0}, {"sqrt_a": 2**32 - 1}, {"e": 2**31}, {"i0": 0}, {"toe": 65_000}, {"toc": 1}],
)
def test_impossible_kepler_orbits_are_refused(change):
    true = real(GPS)[0]
    assert kepler.build(true.satellite, kepler.quantise(true), true.toe_ns) == true
    assert kepler.build(true.satellite, kepler.quantise(true) | change, true.toe_ns) is None


def test_real_orbits_of_whole_days_are_plausible():
    names = "ESBC00DNK_R_20201770000_01D_MN.rnx.gz", "ELKO00USA_R_20182100000_01D_MN.rnx.gz"
    healthy = [
        e for name in names for e in wire.ephemerides(wire.capture(f"rinex/{name}")) if e.healthy
    ]
    assert len(healthy) > 3000
    refused = [
        e
        for e in healthy
        if not (glonass if isinstance(e, GlonassEphemeris) else kepler).plausible(e)
    ]
    assert refused == []


def test_glonass_axes_of_different_updates_are_nearly_always_refused():
    found = wire.ephemerides(wire.capture("rinex/p1462100.18g"))
    by_key = {(e.satellite, e.toe_ns): e for e in found}
    verdicts = []
    for old in found:
        if new := by_key.get((old.satellite, old.toe_ns + 1800 * SECOND_NS)):
            for cut in 1, 2:
                position_m = old.position_m[:cut] + new.position_m[cut:]
                velocity_mps = old.velocity_mps[:cut] + new.velocity_mps[cut:]
                spliced = dataclasses.replace(old, position_m=position_m, velocity_mps=velocity_mps)
                verdicts.append(glonass.plausible(spliced))
    assert len(verdicts) > 100
    assert sum(verdicts) <= 0.02 * len(verdicts)
