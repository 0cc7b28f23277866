"""Observation types of older versions, under their present names."""

import numpy as np
from numpy.typing import NDArray

from rtkd.model.signal import GPS, SYSTEM_LETTERS, signal_id
from rtkd_drivers.rinex.fields import FIELD_WIDTH

_PRECISE, _CIVIL = signal_id("2W"), signal_id("2X")
_ANTI_SPOOFING = b"4567"  # loss-of-lock digits with bit 2 set

# Version 2 names only the band, so these are the usual signals. Keys are the band digit, or the
# letter of version 2.12; values are the signal of the C type, then that of the P type if any.
_VERSION_2 = {
    "G": {"1": "1C 1W", "2": "2X 2W", "5": "5X", "A": "1C", "B": "1X", "C": "2X"},
    "R": {"1": "1C 1P", "2": "2C 2P", "A": "1C", "D": "2C"},
    "E": {"1": "1X", "5": "5X", "6": "6X", "7": "7X", "8": "8X"},
    "J": {"1": "1C", "2": "2X", "5": "5X", "6": "6X", "A": "1C", "B": "1X", "C": "2X"},
    "C": {"1": "2I", "2": "2I", "6": "6I", "7": "7I"},
}


def present_types(version: float, types: dict[str, list[str]]) -> dict[str, list[str]]:
    """A header's types in the names of version 3.04, by system letter and in the same order."""
    if version < 3:
        old = types.get("", [])
        return {letter: [_upgrade(letter, name, old) for name in old] for letter in SYSTEM_LETTERS}
    # Version 3.02 called BeiDou's B1I band 1, which later went to B1C.
    b1i = ("1I", "1Q", "1X") if version < 3.035 else ("1I", "1Q")
    beidou = [f"{name[0]}2{name[2]}" if name[1:] in b1i else name for name in types.get("C", [])]
    return types | {"C": beidou}


def _upgrade(letter: str, name: str, names: list[str]) -> str:
    kind, band = name[0], name[1:]
    civil, _, precise = _VERSION_2[letter].get(band, "").partition(" ")
    if kind == "P":
        return "C" + precise
    # Phase, Doppler and strength go with C/A code on L1 and with P code on L2, given both.
    with_precise = precise and f"P{band}" in names and (band == "2" or f"C{band}" not in names)
    return kind + (precise if with_precise and kind != "C" else civil)


class SecondBandSource:
    """Tells GPS L2 phase of the civil signal from that of P(Y), which is a quarter cycle off.

    Version 2 puts both under L2, but many writers set the anti-spoofing bit on P(Y) alone.
    """

    def __init__(self, types: list[str]) -> None:
        self._lock_column = 1 + FIELD_WIDTH * (types.index("L2") + 1) if "L2" in types else 0
        self._marked = False

    def relabel(self, lines: list[bytes], rows: NDArray[np.void]) -> None:
        """Where a satellite has both codes and an unmarked phase, pair that with the civil code."""
        gps = [line for line in lines if line.startswith(b"G")] if self._lock_column else []
        marked = {
            line[1:3].replace(b" ", b"0")
            for line in gps
            if line[self._lock_column] in _ANTI_SPOOFING
        }
        self._marked |= bool(marked)
        if not self._marked:
            return
        satellites, signals = rows["satellite"], rows["signal"]
        both = (signals[:-1] == _PRECISE) & (signals[1:] == _CIVIL) & (np.diff(satellites) == 0)
        for row in np.flatnonzero(both & (satellites[1:] >> 6 == GPS)):
            if b"%02d" % satellites[row] not in marked:
                for field in "code_m", "signal":
                    rows[field][[row, row + 1]] = rows[field][[row + 1, row]]


def with_phase_beside_code(rows: NDArray[np.void]) -> NDArray[np.void]:
    """Version 2 has one phase per band: give it to the other code where its usual one is absent.

    `rows` are sorted by signal within each satellite.
    """
    band = rows["satellite"].astype(int) * 16 + (rows["signal"] >> 5)
    keep = np.ones(len(rows), bool)
    for lone in np.flatnonzero(np.isnan(rows["code_m"])):
        for other in lone - 1, lone + 1:
            same_band = 0 <= other < len(rows) and band[other] == band[lone]
            if same_band and keep[other] and np.isnan(rows["phase_cycles"][other]):
                rows[["code_m", "signal"]][lone] = rows[["code_m", "signal"]][other]
                keep[other] = False
                break
    return rows[keep]
