"""A slot is one band of one satellite. Each receiver fills it with one of its signals."""

import numpy as np
from numpy.typing import NDArray

from rtkd.gnss.orbits import Records
from rtkd.model._jit import kernel
from rtkd.model.signal import CARRIER_HZ, SATELLITE_LIMIT

Indices = NDArray[np.int64]

SLOT_LIMIT = SATELLITE_LIMIT * 8
# The order in which `--bands` counts each system's bands.
BAND_ORDER = np.array(
    [[1, 2, 5, 0, 0], [1, 2, 3, 0, 0], [1, 5, 7, 6, 8], [1, 2, 5, 6, 0], [2, 6, 7, 5, 1]]
)


def _ranks() -> Indices:
    """By signal: higher is better. Codes that every satellite sends come first, then pilots."""
    ranks = np.ones(10 * 32, np.int64)
    for band in range(10):
        letters = {1: "CPXLBSW", 2: "IWCPLXS", 6: "ICXL"}.get(band, "QPXID")
        for place, letter in enumerate(letters):
            ranks[band * 32 + ord(letter) - 64] = 20 - place
    return ranks


_RANK = _ranks()


@kernel
def slot_of(satellite: int, signal: int) -> int:
    """The slot of a signal whose band is 1 to 8."""
    return satellite * 8 + (signal >> 5) - 1


@kernel
def pick(observations: Records, sights: Records, wanted: Indices) -> Indices:
    """One signal per slot, as rows (m, 2) of indices into `observations` and `sights`.

    A signal with phase beats one without; then the one in `wanted` (by slot) beats the rest.
    """
    sight_of = np.zeros(SATELLITE_LIMIT, np.int16)
    for i in range(len(sights)):
        sight_of[sights[i].satellite] = i + 1
    best = np.zeros((len(sights), 8, 2), np.int64)  # merit, row
    count = 0
    for row in range(len(observations)):
        seen = observations[row]
        band = seen.signal >> 5
        if not (0 <= seen.satellite < SATELLITE_LIMIT and 1 <= band <= 8):
            continue
        i = sight_of[seen.satellite] - 1
        if i < 0 or not CARRIER_HZ[seen.satellite >> 6, band] > 0 or not 1e6 < seen.code_m < 1e8:
            continue
        merit = _RANK[seen.signal] + 100 * (0 < abs(seen.phase_cycles) < 1e12)
        merit += 50 * (wanted[slot_of(seen.satellite, seen.signal)] == seen.signal)
        count += best[i, band - 1, 0] == 0
        if merit > best[i, band - 1, 0]:
            best[i, band - 1, 0], best[i, band - 1, 1] = merit, row
    picked = np.empty((count, 2), np.int64)
    count = 0
    for i in range(len(sights)):
        for band in range(8):
            if best[i, band, 0]:
                picked[count, 0], picked[count, 1] = best[i, band, 1], i
                count += 1
    return picked


@kernel
def prefer(wanted: Indices, entries: Records) -> None:
    """Note the signal that fills each slot of `entries`, so that both receivers keep to it."""
    for i in range(len(entries)):
        wanted[entries[i].slot] = entries[i].signal
