"""The newest residual of each base signal, kept so that the rover never waits for the base."""

import math
from typing import Any

import numpy as np

from rtkd.engine.algebra import median
from rtkd.engine.noise import code_variance_m2, phase_slow_m2, phase_white_m2
from rtkd.engine.slots import Indices, pick, slot_of
from rtkd.gnss.frames import Array
from rtkd.gnss.orbits import Records, propagate
from rtkd.gnss.robust import ROW
from rtkd.gnss.sight import locate, look
from rtkd.gnss.single_point import wavelength_m
from rtkd.model._jit import kernel
from rtkd.model.epoch import HALF_CYCLE_OPEN, SLIP

# By slot. Residuals are measured less modelled, with the base clock's changes taken out, so that
# entries of different ages can be differenced with each other.
CORRECTION = np.dtype(
    [
        *((name, "i8") for name in ("time_ns", "slot", "signal", "flags", "arc", "serial")),
        *((name, "f8") for name in ("code_m", "phase_m", "drift_mps", "learned_s", "lock_s")),
        *((name, "f8") for name in ("code_m2", "white_m2", "slow_m2")),
        ("sight", "i8"),  # index in its own epoch
        ("sent_s", "f8"),  # time of transmission less `time_ns`
        ("gradient", "f8", (3,)),
        ("orbit_m", "f8"),  # the ephemeris's share of the modelled range
    ]
)

_DRIFT_MEMORY_S = 60.0
_DRIFT_LIMIT_MPS = 0.02


@kernel
def _orbit_m(gradient: Any, state: Any) -> float:
    along_m = gradient[0] * state[0] + gradient[1] * state[1] + gradient[2] * state[2]
    return float(-along_m - state[6])


@kernel
def adopt_orbit(entry: Any, orbits: Records) -> None:
    """Restate a CORRECTION for the ephemeris now in use, so that orbit errors still cancel."""
    satellite = entry.slot >> 3
    if entry.serial == orbits[satellite].serial:
        return
    state = np.empty(8)
    propagate(orbits, satellite, entry.time_ns, entry.sent_s, state)
    change_m = _orbit_m(entry.gradient, state) - entry.orbit_m
    entry.code_m -= change_m
    entry.phase_m -= change_m
    entry.orbit_m += change_m
    entry.serial = orbits[satellite].serial


@kernel
def lost_lock(flags: int, lock_s: float, old_flags: int, old_lock_s: float, gap_s: float) -> bool:
    """Whether a receiver's flags and lock times show a break since a phase `gap_s` ago."""
    # Lock times are rounded down, by up to half, and some stick at a minute.
    too_short = lock_s < old_lock_s / 2 or 2 * lock_s + 0.1 < min(gap_s, 60.0)
    return bool(flags & SLIP or (flags ^ old_flags) & HALF_CYCLE_OPEN or too_short)


@kernel
def measure(
    time_ns: int, observations: Records, sights: Records, orbits: Records, wanted: Indices
) -> Records:
    """One receiver's residuals at one epoch, as CORRECTIONs in the order of their slots."""
    picked = pick(observations, sights, wanted)
    fresh = np.zeros(len(picked), CORRECTION)
    for i in range(len(picked)):
        entry, seen, sight = fresh[i], observations[picked[i, 0]], sights[picked[i, 1]]
        orbit = orbits[sight.satellite]
        length_m = wavelength_m(orbits, sight.satellite, seen.signal)
        entry.time_ns, entry.slot = time_ns, slot_of(seen.satellite, seen.signal)
        entry.signal, entry.flags, entry.serial = seen.signal, seen.flags, orbit.serial
        entry.code_m = seen.code_m - sight.range_m
        entry.phase_m = math.nan
        if 0 < abs(seen.phase_cycles) < 1e12:
            entry.phase_m = seen.phase_cycles * length_m - sight.range_m
        entry.lock_s, entry.sight = seen.lock_s, picked[i, 1]
        cn0_dbhz = np.float64(seen.cn0_dbhz)
        entry.code_m2 = code_variance_m2(
            sight.sin_elevation, cn0_dbhz, np.float64(seen.code_sigma_m)
        )
        entry.white_m2 = phase_white_m2(cn0_dbhz, seen.phase_sigma_cycles * length_m)
        entry.slow_m2 = phase_slow_m2(sight.sin_elevation, cn0_dbhz)
        entry.sent_s = -sight.travel_s - orbit.af0 - orbit.af1 * (time_ns - orbit.toc_ns) * 1e-9
        for axis in range(3):
            entry.gradient[axis] = sight.gradient[axis]
        entry.orbit_m = _orbit_m(sight.gradient, sight.state)
    return fresh


@kernel
def changes(table: Records, fresh: Records, orbits: Records) -> Records:
    """A ROW per fresh entry: how its phase changed beyond the known drift, with a clock by system.

    The value is NaN where lock was not kept, and the entry then starts a new arc.
    """
    rows = np.zeros(len(fresh), ROW)
    for i in range(len(fresh)):
        new, row = fresh[i], rows[i]
        old = table[new.slot]
        gap_s = (new.time_ns - old.time_ns) * 1e-9
        row.value, row.group, new.arc = math.nan, new.slot >> 9, old.arc + 1
        row.variance = 2 * new.white_m2 + (0.002 * gap_s) ** 2
        for axis in range(3):
            row.gradient[axis] = new.gradient[axis]
        if old.time_ns == 0 or old.signal != new.signal or gap_s > 300:
            continue
        new.drift_mps, new.learned_s = old.drift_mps, old.learned_s
        if not lost_lock(new.flags, new.lock_s, old.flags, old.lock_s, gap_s):
            adopt_orbit(old, orbits)
            new.arc = old.arc
            row.value = new.phase_m - old.phase_m - old.drift_mps * gap_s
    return rows


@kernel
def store(table: Records, fresh: Records, rows: Records, moved_m: Array) -> tuple[float, float]:
    """Take the base clock out of `fresh`, learn each signal's drift, and keep it in `table`.

    `moved_m` (3,) is how far the base really is from where the residuals were formed.
    Returns two median sizes in metres: of the code residuals, which shows a wrong position, and of
    the phase changes, which shows another antenna. The second is NaN if no phase went on.
    """
    n = len(fresh)
    scratch, spreads, jumps = np.empty(n), np.empty(n), np.empty(n)
    first = jump_count = 0
    while first < n:
        last = first
        while last < n and rows[last].group == rows[first].group:
            last += 1
        count = 0
        for i in range(first, last):
            for axis in range(3):
                along_m = fresh[i].gradient[axis] * moved_m[axis]
                rows[i].value -= along_m
                fresh[i].code_m -= along_m
                fresh[i].phase_m -= along_m
            if not math.isnan(rows[i].value):
                scratch[count] = rows[i].value
                count += 1
        clock_m = median(scratch, count)
        if count < 2:  # nothing ties this epoch's clock to that of the older entries
            for slot in range(rows[first].group << 9, (rows[first].group + 1) << 9):
                table[slot].time_ns = 0
        for i in range(first, last):
            new = fresh[i]
            new.code_m -= clock_m
            new.phase_m -= clock_m
            scratch[i - first] = new.code_m
            surprise_m = rows[i].value - clock_m
            if count >= 2 and not math.isnan(surprise_m):
                jumps[jump_count] = abs(surprise_m)
                jump_count += 1
                gap_s = (new.time_ns - table[new.slot].time_ns) * 1e-9
                if abs(surprise_m) < 0.04 + _DRIFT_LIMIT_MPS * gap_s:
                    new.learned_s = min(new.learned_s + gap_s, max(_DRIFT_MEMORY_S, gap_s))
                    new.drift_mps += surprise_m / (new.learned_s + 3.0)
            table[new.slot] = new
        middle_m = median(scratch, last - first)
        for i in range(first, last):
            spreads[i] = abs(fresh[i].code_m - middle_m)
        first = last
    return median(spreads, n), median(jumps, jump_count) if jump_count else math.nan


@kernel
def take(
    table: Records,
    time_ns: int,
    seen: Records,
    orbits: Records,
    systems: int,
    position_m: Array,
    wanted: Indices,
) -> tuple[int, float, float]:
    """Enter an epoch of a base at rest. Returns its number of satellites and what `store` does."""
    sights = locate(time_ns, seen, orbits, systems)
    look(sights, position_m)
    fresh = measure(time_ns, seen, sights, orbits, wanted)
    spread_m, jump_m = store(table, fresh, changes(table, fresh, orbits), np.zeros(3))
    return len(sights), spread_m, jump_m
