"""Real captures, decoded by rtkd and by RTKLIB's convbin, and ways to compare the two."""

import dataclasses
import functools
import gzip
import subprocess

import numpy as np
import pytest
from pyrtcm import RTCMReader

from rtkd.inputs.stream import StreamDecoder
from rtkd.model.driver import Context
from rtkd.model.ephemeris import Ephemeris
from rtkd.model.epoch import HALF_CYCLE_OPEN, Epoch
from rtkd.model.signal import SPEED_OF_LIGHT_MPS, carrier_hz, satellite_name, signal_name
from rtkd.model.time import to_calendar
from tests.support import needs


@functools.cache
def capture(name):
    """The bytes of a file under captures/, or of one under data/ if `name` begins with ../."""
    data = needs.data(f"captures/{name}").read_bytes()
    return gzip.decompress(data) if name.endswith(".gz") else data


def decode(data, reference_ns=None):
    """The records of a whole stream, and its decoder."""
    decoder = StreamDecoder(Context(reference_ns=reference_ns))
    return decoder.feed(data) + decoder.finish(), decoder


def only(kind, records):
    return [record for record in records if isinstance(record, kind)]


def epochs(data, reference_ns=None):
    return only(Epoch, decode(data, reference_ns)[0])


def ephemerides(data, reference_ns=None):
    return only(Ephemeris, decode(data, reference_ns)[0])


def frames(data, driver):
    """The intact frames of one protocol."""
    measure = driver(Context(), None).measure
    found, at = [], 0
    while (at := data.find(driver.syncs[0][:1], at)) >= 0:
        length = measure(data, at) if data.startswith(driver.syncs, at) else 0
        if length > 0:
            found.append(data[at : at + length])
        at += max(length, 1)
    return found


def plain(record):
    """A value that is equal for equal records, NaN included."""
    if isinstance(record, Epoch):
        return record.time_ns, record.station_id, repr(record.observations.tolist())
    return repr(record)


def convbin(directory, data, protocol, time_ns=None):
    """The epochs and ephemerides that convbin finds, read back from its RINEX."""
    source, obs, nav = (directory / f"convbin.{ending}" for ending in ("log", "obs", "nav"))
    source.write_bytes(data)
    when = ["-tr", *f"{to_calendar(time_ns):%Y/%m/%d %H:%M:%S}".split()] if time_ns else []
    options = [
        "-r",
        protocol,
        *when,
        "-v",
        "3.04",
        "-f",
        "5",
        "-od",
        "-os",
        "-oi",
        "-ro",
        "-EPHALL",
    ]
    command = [needs.program("convbin"), *options, "-o", obs, "-n", nav, source]
    subprocess.run(command, check=True, capture_output=True)
    return [r for path in (obs, nav) if path.exists() for r in decode(path.read_bytes())[0]]


def by_signal(epoch_list, *, band_only=False):
    """Rows by (time in ms, satellite, signal). convbin names some signals by another letter."""
    return {
        (round(epoch.time_ns / 1e6), satellite, signal >> 5 if band_only else signal): row
        for epoch in epoch_list
        for row, (satellite, signal) in zip(
            epoch.observations, epoch.observations[["satellite", "signal"]].tolist(), strict=True
        )
    }


def differences(ours, theirs, field):
    """Over the rows of `theirs` that have this field. NaN where ours lacks it."""
    return np.array(
        [
            (ours[key][field] if key in ours else np.nan) - row[field]
            for key, row in theirs.items()
            if np.isfinite(row[field])
        ]
    )


def identity(ephemeris):
    return ephemeris.satellite, ephemeris.toe_ns, getattr(ephemeris, "fnav", False)


def same_ephemeris(ours, theirs, ignore=()):
    """To the twelve digits of RINEX."""
    return all(
        getattr(ours, field.name) == pytest.approx(getattr(theirs, field.name), rel=1e-11, abs=0)
        if not field.name.endswith("_ns")
        else getattr(ours, field.name) == getattr(theirs, field.name)
        for field in dataclasses.fields(ours)
        if field.name not in ignore
    )


def check_against_pyrtcm(frame, rows, *, tolerance_m=1e-6):
    """Assert that each cell of an MSM, as pyrtcm reads it, is among `rows`. Returns how many."""
    message = vars(RTCMReader.parse(frame))
    letter = {107: "G", 108: "R", 109: "E", 111: "J", 112: "C"}[message["DF002"] // 10]
    named = {(satellite_name(r["satellite"]), signal_name(r["signal"])): r for r in rows}

    def cell(index, *names):
        return next((message[key] for n in names if (key := f"{n}_{index:02d}") in message), None)

    satellites = {cell(index, "PRN"): index for index in range(1, message["NSat"] + 1)}
    compared = 0
    for index in range(1, message["NCell"] + 1):
        number, signal = cell(index, "CELLPRN"), cell(index, "CELLSIG")
        unmeasured = cell(index, "DF400", "DF405") == -(2**-10) and cell(
            index, "DF401", "DF406"
        ) == -(2**-8)
        if unmeasured or not (number + signal[0]).isdigit():
            continue
        row = named[f"{letter}{int(number) % 192:02d}", signal]
        rough_ms = cell(satellites[number], "DF397") + cell(satellites[number], "DF398")
        metres = SPEED_OF_LIGHT_MPS / carrier_hz(row["satellite"], row["signal"], row["channel"])
        for ours_m, fine_ms, none_ms in (
            (row["code_m"], cell(index, "DF400", "DF405"), -(2**-10)),
            (row["phase_cycles"] * metres, cell(index, "DF401", "DF406"), -(2**-8)),
        ):
            if fine_ms == none_ms:
                assert np.isnan(ours_m)
            elif np.isfinite(metres):
                assert abs(ours_m - (rough_ms + fine_ms) * SPEED_OF_LIGHT_MPS / 1000) < tolerance_m
        if np.isfinite(row["doppler_hz"]):
            rate_mps = cell(satellites[number], "DF399") + cell(index, "DF404")
            assert abs(row["doppler_hz"] * metres + rate_mps) < 1e-4
        assert abs(np.nan_to_num(row["cn0_dbhz"]) - cell(index, "DF403", "DF408")) <= 1 / 32
        if np.isfinite(row["phase_cycles"]):
            assert bool(row["flags"] & HALF_CYCLE_OPEN) == cell(index, "DF420")
        compared += 1
    return compared
