"""Observation types of older versions, under their present names."""

import numpy as np
from numpy.typing import NDArray

from rtkd.model.signal import SYSTEM_LETTERS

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
