"""The u-blox driver on real captures, against pyubx2 and convbin."""

import dataclasses
import math
import struct

import numpy as np
import pytest
from pyubx2 import UBX_MSGIDS, UBXReader

from rtkd.model.ephemeris import KeplerEphemeris, Klobuchar, LeapSeconds
from rtkd.model.epoch import HALF_CYCLE_OPEN, SLIP, Epoch
from rtkd.model.signal import BEIDOU, GPS, QZSS, carrier_hz, satellite_name, signal_name
from rtkd.model.time import SECOND_NS, from_calendar, from_week
from rtkd_drivers.ublox import UbloxDriver, encode
from rtkd_drivers.ublox import frame as ubx
from rtkd_drivers.ublox.rawx import HEAD, MEASUREMENT
from tests.support import wire

ALL_SYSTEMS = "ubx/f9p_allgnss_35s.ubx"
WITH_RAWX = [
    ALL_SYSTEMS,
    "ubx/f9_l1l2_74s.ubx",
    "ubx/f9_l1l2_rawx_30min.ubx",
    "ubx/f9p_hpg111_rawx.log",
    "ubx/f9t_rawx_5min.ubx.gz",
    "ubx/gpsgal_l1_coldstart_9min.ubx.gz",
    "ubx/m8_gpsglo_95s.ubx",
    "ubx/m8t_rawx.log",
    "ubx/neo_f9p_l1l5_SIMULATED_RF.ubx",
    "ubx-imu/m8_rawx_esf_9s.ubx",
    "../imu/walk/gnss_1730.ubx",
    "../pairs/galway-static/rover.ubx",
]
# The systems of which each must give ephemerides.
WITH_SFRBX = {
    ALL_SYSTEMS: "CEGJR",
    "ubx/f9_l1l2_74s.ubx": "CEGR",
    "ubx/f9p_hpg112_sfrbx.log": "CER",
    "ubx/gpsgal_l1_coldstart_9min.ubx.gz": "EG",
    "ubx/m8_gpsglo_95s.ubx": "GR",
    "ubx/neo_f9p_l1l5_SIMULATED_RF.ubx": "EG",
    "ubx/triband_sfrbx_long.ubx": "CEG",
    "ubx/x20p_sfrbx.log": "CEG",
    "ubx-imu/m8_rawx_esf_9s.ubx": "R",
    "../imu/walk/gnss_1730.ubx": "CEG",
    "../pairs/galway-drive/rover.ubx": "GR",
}


def messages(name, *identities):
    return [f for f in wire.frames(wire.capture(name), UbloxDriver) if f[2:4] in identities]


def with_ninth_word(frame):
    """convbin drops the eight-word Galileo pages of newer firmware."""
    if frame[2:4] == ubx.RXM_SFRBX and (frame[6], frame[10]) == (2, 8):
        return ubx.frame(ubx.RXM_SFRBX, frame[6:10] + b"\x09" + frame[11:-2] + bytes(4))
    return frame


def parsed_rows(frame):
    """The measurements of an RXM-RAWX as pyubx2 reads them."""
    fields = vars(UBXReader.parse(frame))
    return fields, [
        {name[:-3]: value for name, value in fields.items() if name.endswith(f"_{index:02d}")}
        for index in range(1, fields["numMeas"] + 1)
    ]


@pytest.mark.parametrize("name", WITH_RAWX)
def test_observations_agree_with_pyubx2(name):
    frames = [f for f in messages(name, ubx.RXM_RAWX) if f[14:16] != b"\0\0" and f[17]]
    for frame in frames[:: len(frames) // 6]:
        head, rows = parsed_rows(frame)
        (epoch,) = wire.epochs(frame)
        assert epoch.time_ns == from_week(head["week"], head["rcvTow"])
        rows = [r for r in rows if r["gnssId"] != 1 and r["svId"] != 255]
        rows = [r for r in rows if r["prValid"] or r["cpValid"]]
        for ours, theirs in zip(epoch.observations, rows, strict=True):
            letter = "G-EC-JR"[theirs["gnssId"]]
            assert satellite_name(ours["satellite"]) == f"{letter}{theirs['svId']:02d}"
            assert ours["code_m"] == theirs["prMes"]
            assert ours["code_sigma_m"] == pytest.approx(0.01 * 2 ** theirs["prStd"])
            assert (ours["doppler_hz"], ours["cn0_dbhz"]) == (theirs["doMes"], theirs["cno"])
            assert ours["lock_s"] == pytest.approx(theirs["locktime"] / 1000)
            assert ours["channel"] == (theirs["freqId"] - 7 if letter == "R" else 0)
            if theirs["cpValid"] and theirs["cpStd"] < 15:
                inverted = letter == "C" and not 5 < theirs["svId"] < 59
                assert ours["phase_cycles"] == theirs["cpMes"] + 0.5 * inverted
                assert ours["phase_sigma_cycles"] == pytest.approx(0.004 * max(theirs["cpStd"], 1))
                assert bool(ours["flags"] & HALF_CYCLE_OPEN) != bool(theirs["halfCyc"])
            else:
                assert math.isnan(ours["phase_cycles"])


@pytest.mark.parametrize("name", WITH_RAWX)
def test_observations_and_slips_agree_with_convbin(name, tmp_path):
    data = b"".join([f for f in messages(name, ubx.RXM_RAWX) if f[17]][:200])
    ours = wire.by_signal(wire.epochs(data), band_only=True)
    theirs = wire.by_signal(wire.only(Epoch, wire.convbin(tmp_path, data, "ubx")), band_only=True)
    assert len(theirs) > 300
    for field in "code_m", "phase_cycles", "doppler_hz", "cn0_dbhz":
        assert np.abs(wire.differences(ours, theirs, field)).max() < 0.00051, field
    # convbin drops noisy phases and flags the next. It also flags a signal's first phase and a
    # change of its half-cycle state, which the engine sees for itself.
    state, broken = {}, set()
    for key, row in sorted(ours.items()):
        signal, is_open = key[1:], row["flags"] & HALF_CYCLE_OPEN
        if np.isfinite(row["phase_cycles"]):
            if row["flags"] & SLIP or state.get(signal) != is_open:
                broken.add(signal)
            state[signal] = is_open
        if key in theirs and np.isfinite(theirs[key]["phase_cycles"]):
            assert theirs[key]["flags"] & HALF_CYCLE_OPEN == is_open
            assert signal in broken or not theirs[key]["flags"] & SLIP, key
            broken.discard(signal)


def test_signals_of_three_bands_have_their_rinex_names():
    rows = wire.epochs(wire.capture("../imu/walk/gnss_1730.ubx"))[100].observations
    names = {
        satellite_name(s)[0] + signal_name(n) for s, n in rows[["satellite", "signal"]].tolist()
    }
    assert {"G1C", "G2L", "G5Q", "E1C", "E5Q", "C6I", "C1P", "C5P"} <= names
    assert any(name.startswith("E6") for name in names)


@pytest.mark.parametrize("name", [ALL_SYSTEMS, "../imu/walk/gnss_1730.ubx"])
def test_each_signal_is_on_its_own_carrier(name):
    """Dopplers of one satellite are in the ratio of their frequencies, which checks the band."""
    misses = []
    for epoch in wire.epochs(wire.capture(name))[:30]:
        rates = {}
        for row in epoch.observations[np.isfinite(epoch.observations["phase_cycles"])]:
            rate_mps = (
                row["doppler_hz"]
                * 3e8
                / carrier_hz(*row[["satellite", "signal", "channel"]].tolist())
            )
            misses.append(rate_mps - rates.setdefault(row["satellite"], rate_mps))
    assert np.count_nonzero(misses) > 300
    assert np.abs(misses).max() < 1.5


@pytest.mark.parametrize("name", WITH_SFRBX)
def test_ephemerides_agree_with_convbin(name, tmp_path):
    frames = wire.frames(wire.capture(name)[:700_000], UbloxDriver)
    ours = wire.ephemerides(b"".join(frames))
    assert "".join(sorted({satellite_name(e.satellite)[0] for e in ours})) == WITH_SFRBX[name]
    assert len(set(ours)) == len(ours), "a repeat must not be passed on"
    # convbin takes a GPS week of ten bits from the host's clock unless an RXM-RAWX comes first.
    start = encode.rawx(
        dataclasses.replace(wire.epochs(wire.capture(ALL_SYSTEMS))[0], time_ns=ours[0].toe_ns)
    )
    navigation = [with_ninth_word(f) for f in frames if f[2:4] == ubx.RXM_SFRBX]
    theirs = set(wire.convbin(tmp_path, start + b"".join(navigation), "ubx"))
    theirs = [record for record in theirs if hasattr(record, "toe_ns")]
    assert len(theirs) >= 3
    for wanted in theirs:
        candidates = [e for e in ours if wire.identity(e) == wire.identity(wanted)]
        assert any(wire.same_ephemeris(e, wanted) for e in candidates), (wanted, candidates)


def test_fnav_gives_the_orbit_of_inav_and_nearly_its_clock():
    found = {
        wire.identity(e): e for e in wire.ephemerides(wire.capture("ubx/triband_sfrbx_long.ubx"))
    }
    pairs = [(e, found.get((s, toe, False))) for (s, toe, fnav), e in found.items() if fnav]
    pairs = [(fnav, inav) for fnav, inav in pairs if inav]
    assert len(pairs) > 20
    for fnav, inav in pairs:
        clock = "af0", "af1", "af2", "group_delays_s", "fnav", "accuracy_m"
        assert wire.same_ephemeris(fnav, inav, ignore=clock)
        assert fnav.af0 == pytest.approx(inav.af0, abs=5e-9)
        assert fnav.af1 == pytest.approx(inav.af1, abs=1e-13)
        assert fnav.group_delays_s[0] == pytest.approx(inav.group_delays_s[0], abs=1e-9)


def test_ionosphere_and_leap_seconds_agree_with_convbin(tmp_path):
    data = wire.capture("ubx/m8_gpsglo_95s.ubx")
    records, decoder = wire.decode(data)
    (ours,), (theirs,) = (
        wire.only(Klobuchar, r) for r in (records, wire.convbin(tmp_path, data, "ubx"))
    )
    assert ours.alpha + ours.beta == pytest.approx(theirs.alpha + theirs.beta, rel=1e-3, abs=0)
    assert set(wire.only(LeapSeconds, records)) == {LeapSeconds(18)}
    assert decoder.context.leap_seconds == 18


def test_what_is_not_decoded_is_counted_by_kind():
    tally = wire.decode(wire.capture("ubx/x20p_sfrbx.log"))[1].tally
    assert tally.messages["UBX RXM-SFRBX"] == 408
    assert tally.undecoded == {
        "UBX NAV-EOE": 29,
        "UBX NAV-SAT": 29,
        "UBX NAV-SIG": 29,
        "UBX NAV-TIMEGAL": 29,
        "UBX RXM-SFRBX BeiDou B-CNAV1": 35,
        "UBX RXM-SFRBX BeiDou B-CNAV2": 36,
        "UBX RXM-SFRBX GPS CNAV": 22,
        "UBX RXM-SFRBX Galileo C/NAV": 58,
        "UBX RXM-SFRBX SBAS L1": 120,
    }


def test_message_names_are_those_of_pyubx2():
    named = {key: ubx.name(key) for key in UBX_MSGIDS if len(key) == 2}
    named = {key: name for key, name in named.items() if not name.endswith(key[1:].hex().upper())}
    assert len(named) > 50
    assert named == {key: UBX_MSGIDS[key] for key in named}


def test_unknown_forms_of_sfrbx_are_counted_and_cost_nothing_else():
    frames = messages(ALL_SYSTEMS, ubx.RXM_RAWX, ubx.RXM_SFRBX)
    odd = [
        ubx.frame(ubx.RXM_SFRBX, bytes([gnss, 11, signal, 0, count, 0, 2, 0]) + b"\x01" * 4 * count)
        for gnss, signal, count in [(2, 1, 16), (2, 13, 8), (0, 0, 3), (9, 0, 10), (6, 0, 0)]
    ]
    records, decoder = wire.decode(b"".join(f + odd[i % 5] for i, f in enumerate(frames)))
    assert wire.only(KeplerEphemeris, records) == wire.only(
        KeplerEphemeris, wire.decode(b"".join(frames))[0]
    )
    assert decoder.tally.undecoded["UBX RXM-SFRBX Galileo signal 1, unknown form"] == 198


def test_rxm_raw_is_refused_by_name():
    records, decoder = wire.decode(wire.capture("ubx/ubx_20080526.ubx"))
    assert records == []
    assert decoder.tally.undecoded["UBX RXM-RAW"] == 242
    assert "RXM-RAW and RXM-SFRB" in decoder.complaints()[0]


def test_ephemerides_wait_for_the_date():
    name = "ubx/m8_gpsglo_95s.ubx"
    navigation = b"".join(messages(name, ubx.RXM_SFRBX))
    wanted = set(wire.ephemerides(wire.capture(name)))
    records, decoder = wire.decode(navigation)
    assert not any(hasattr(record, "toe_ns") for record in records)
    assert "--date" in decoder.complaints()[0]
    assert set(wire.ephemerides(navigation + messages(name, ubx.RXM_RAWX)[-1])) == wanted
    for day in 12, 18:  # a rough date is enough, also for GLONASS
        assert set(wire.ephemerides(navigation, from_calendar(2017, 3, day, 12))) == wanted


@pytest.mark.parametrize("name", [ALL_SYSTEMS, "ubx/x20p_sfrbx.log"])
def test_wrong_bits_under_a_good_ubx_checksum_give_no_wrong_ephemeris(name):
    frames = wire.frames(wire.capture(name), UbloxDriver)
    true = set(wire.ephemerides(b"".join(frames)))
    rng = np.random.default_rng(1)
    survivors = 0
    for _ in range(12):
        spoiled = []
        for frame in frames:
            if frame[2:4] == ubx.RXM_SFRBX and rng.random() < 0.15:
                payload = bytearray(frame[6:-2])
                payload[rng.integers(8, len(payload))] ^= 1 << rng.integers(8)
                frame = ubx.frame(ubx.RXM_SFRBX, bytes(payload))
            spoiled.append(frame)
        found = set(wire.ephemerides(b"".join(spoiled)))
        assert found <= true
        survivors += len(found)
    assert 3 * len(true) < survivors < 12 * len(true)


@pytest.mark.parametrize("name", ["ubx/triband_sfrbx_long.ubx", "../pairs/galway-drive/rover.ubx"])
def test_lost_pieces_never_splice_two_ephemerides(name):
    frames = messages(name, ubx.RXM_SFRBX)
    date_ns = wire.decode(wire.capture(name)[:200_000])[1].context.reference_ns

    def orbits(kept):
        """Galileo's delays are not tied to an issue, so they may be those of the one before."""
        found = wire.ephemerides(b"".join(kept), date_ns)
        return {
            dataclasses.replace(e, group_delays_s=()) if isinstance(e, KeplerEphemeris) else e
            for e in found
        }

    true = orbits(frames)
    rng = np.random.default_rng(2)
    for loss in 0.3, 0.6:
        found = orbits([frame for frame in frames if rng.random() > loss])
        assert found <= true
        assert len(found) > len(true) / 2


def lone_signal(second, lock_ms, status=0b0111, phase=1e8, version=1, signal=0):
    row = np.zeros(1, MEASUREMENT)
    row[0] = (2e7, phase, 0.0, 0, 7, signal, 0, lock_ms, 45, 5, 2, 5, status, 0)
    return ubx.frame(
        ubx.RXM_RAWX, HEAD.pack(1000.0 + second, 2200, 18, 1, 1, version) + row.tobytes()
    )


@pytest.mark.parametrize(
    ("history", "flags"),
    [
        ([(0, 5000), (1, 6000)], 0),
        ([(0, 64500), (1, 64500)], 0),
        ([(0, 64000), (30, 64500)], 0),
        ([(0, 5000), (1, 0)], SLIP),
        ([(0, 64500), (1, 900)], SLIP),
        ([(0, 5000), (20, 12000)], SLIP),  # it grew, but by less than the gap
        ([(0, 64500), (100, 64500)], SLIP),  # the counter cannot vouch for so long
        ([(0, 5000), (1, 6000, 0b1111)], SLIP),  # half a cycle is now subtracted
        ([(0, 5000), (1, 6000, 0b0011)], HALF_CYCLE_OPEN),
        ([(0, 5000), (1, 0, 0b0001), (2, 1000, 0b0001), (9, 8000)], SLIP),  # held till a phase
        ([(0, 5000), (1, 6000, 0b0001), (2, 7000)], 0),
    ],
)
def test_slip_flags(history, flags):
    last = wire.epochs(b"".join(lone_signal(*step) for step in history))[-1]
    assert last.observations["flags"].tolist() == [flags]


def test_odd_rawx():
    assert np.isnan(wire.epochs(lone_signal(0, 9, phase=-0.5))[0].observations["phase_cycles"][0])
    (old,) = wire.epochs(lone_signal(0, 9, version=0, signal=3))
    assert signal_name(old.observations["signal"][0]) == "1C"
    assert len(wire.epochs(lone_signal(0, 9) * 2)) == 1
    payload = lone_signal(0, 9)[6:-2]
    for bad in b"", payload[:-1], struct.pack("<d", math.nan) + payload[8:]:
        records, decoder = wire.decode(ubx.frame(ubx.RXM_RAWX, bad))
        assert (records, decoder.tally.undecoded) == ([], {"UBX RXM-RAWX malformed": 1})


def test_encoded_rawx_reads_back_as_the_original_in_pyubx2():
    frame = messages(ALL_SYSTEMS, ubx.RXM_RAWX)[5]
    (head, original), (again, rows) = (
        parsed_rows(frame),
        parsed_rows(encode.rawx(wire.epochs(frame)[0])),
    )
    assert [again[n] for n in ("rcvTow", "week", "leapS")] == [
        head[n] for n in ("rcvTow", "week", "leapS")
    ]
    names = ["prMes", "cpMes", "doMes", "gnssId", "svId", "sigId", "freqId", "locktime", "cno"]
    names += ["prStd", "cpValid", "halfCyc"]
    assert [[r[n] for n in names] for r in rows] == [
        [r[n] for n in names] for r in original if r["gnssId"] != 1
    ]


def test_encoded_navigation_is_read_by_convbin(tmp_path):
    records, _ = wire.decode(wire.capture(ALL_SYSTEMS))
    epoch = wire.only(Epoch, records)[0]
    sent = [e for e in wire.only(KeplerEphemeris, records) if e.satellite >> 6 in (GPS, QZSS)]
    (model,) = wire.only(Klobuchar, wire.decode(wire.capture("ubx/m8_gpsglo_95s.ubx"))[0])
    data = encode.rawx(epoch) + encode.ionosphere(1, model, epoch.time_ns)
    data += b"".join(encode.sfrbx(e, epoch.time_ns + 30 * SECOND_NS) for e in sent)
    assert wire.ephemerides(data) == sent
    assert wire.only(Klobuchar, wire.decode(data)[0]) == [model]
    theirs = sorted(
        wire.only(KeplerEphemeris, wire.convbin(tmp_path, data, "ubx")), key=wire.identity
    )
    assert len(theirs) == len(sent) == 13
    assert all(map(wire.same_ephemeris, sorted(sent, key=wire.identity), theirs))
    beidou = next(e for e in wire.only(KeplerEphemeris, records) if e.satellite >> 6 == BEIDOU)
    with pytest.raises(ValueError, match="only GPS and QZSS"):
        encode.sfrbx(beidou, epoch.time_ns)
