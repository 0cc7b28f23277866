"""The weighted least squares of Peng, Lu, Yue and Gao (2016, equations 16 to 20).

Its rows are ranges from the INS position, double-difference code and double-difference phase.
The position is new at each epoch and the ambiguities are constant. The first epoch alone is the
paper's single-epoch mode, and adding more is its recursive mode.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtkd.experiment import ins
from rtkd.gnss.frames import Array

Indices = NDArray[np.int64]
Aiding = Literal["unaided", "aided", "aided_independent"]

# The simulated INS follows the reference track, and so has that track's noise.
_TRACK_NOISE_M = 0.01

# One single difference less its value at the reference position, so that the true unknowns are
# a zero position offset and whole ambiguities.
SIGNAL = np.dtype(
    [
        *((name, "i8") for name in ("satellite", "group")),  # a group shares one clock
        ("arc", "i8"),  # the same for as long as the phase is unbroken
        *((name, "f8") for name in ("code_m", "phase_m", "code_m2", "phase_m2", "wavelength_m")),
        ("gradient_ned", "f8", (3,)),
    ]
)


class Snapshot(NamedTuple):
    """The SIGNALs of one epoch, ordered by arc."""

    time_s: float
    signals: NDArray[np.void]


@dataclass(frozen=True, slots=True)
class Estimate:
    """Errors against the reference: position (3,) in NED metres, then n ambiguities in cycles."""

    errors: Array  # (3 + n,)
    covariance: Array  # (3 + n, 3 + n)

    @property
    def condition_number(self) -> float:
        """Of the normal matrix, which is that of its inverse (equation 3)."""
        return float(np.linalg.cond(self.covariance))

    @property
    def variance_inflation(self) -> float:
        """The largest of the ambiguities' factors, 1 / (1 - R^2) (equation 29)."""
        normal = np.linalg.inv(self.covariance)
        return float((normal.diagonal() * self.covariance.diagonal())[3:].max())

    def position_error_m(self, integers: Indices) -> Array:
        """The position's error (3,) once the ambiguities' errors (n,) are fixed to `integers`."""
        pull = np.linalg.solve(self.covariance[3:, 3:], self.errors[3:] - integers)
        return self.errors[:3] - self.covariance[:3, 3:] @ pull


def differencer(signals: NDArray[np.void]) -> Array:
    """The matrix (n, m) that takes each group's highest satellite from the group's others."""
    order = np.argsort(-signals["gradient_ned"][:, 2])
    groups, firsts = np.unique(signals["group"][order], return_index=True)
    pivots = order[firsts][np.searchsorted(groups, signals["group"])]
    identity = np.eye(len(signals))
    pairs: Array = (identity - identity[pivots])[pivots != np.arange(len(signals))]
    return pairs


class Estimator:
    """Follows the signals of its first epoch, each until its phase breaks.

    `aided` gives the INS rows their true covariance. Within an epoch that has rank 3, so the rows
    come down to the position itself; across epochs the error's constant sources are unknowns.
    `aided_independent` is the paper's form: a row per satellite and epoch, all independent.
    """

    def __init__(self, first: Snapshot, aiding: Aiding, ins_sigma_m: float, sources: Array) -> None:
        """`sources` (ins.SOURCES,) are the INS's true errors, in sigmas."""
        self._start_s, self._arcs = first.time_s, first.signals["arc"]
        self._aiding, self._ins_sigma_m, self._sources = aiding, ins_sigma_m, sources
        pairs = differencer(first.signals)
        # By arc: which unknown is its ambiguity (none for a pivot), and that one's true value.
        self._ambiguities = (pairs.T > 0).astype(np.float64)
        cycles = pairs @ (first.signals["phase_m"] / first.signals["wavelength_m"])
        self._true_cycles = self._ambiguities @ np.rint(cycles)
        # The unknowns are the position, the ambiguities and the INS's sources, in this order.
        self._first_source = 3 + len(pairs)
        size = self._first_source + (ins.SOURCES if aiding == "aided" else 0)
        self._normal = np.diag((np.arange(size) >= self._first_source).astype(np.float64))
        self._right = np.zeros(size)

    def add(self, snapshot: Snapshot) -> Estimate | None:
        """Take the next epoch. None if too few of the first epoch's signals are left."""
        places = np.searchsorted(self._arcs, snapshot.signals["arc"]) % len(self._arcs)
        followed = self._arcs[places] == snapshot.signals["arc"]
        signals, places = snapshot.signals[followed], places[followed]
        if not has_redundancy(signals):
            return None
        pairs = differencer(signals)
        self._add_gnss(signals, places, pairs)
        if self._aiding != "unaided":
            self._add_ins(signals, snapshot.time_s - self._start_s)
        covariance = np.linalg.inv(self._normal)
        wanted = np.zeros((3 + len(pairs), len(covariance)))
        wanted[:3, :3] = np.eye(3)
        wanted[3:, 3 : self._first_source] = pairs @ self._ambiguities[places]
        spread = wanted @ covariance @ wanted.T
        estimate = Estimate(wanted @ covariance @ self._right, (spread + spread.T) / 2)
        self._release_position()
        return estimate

    def _add_gnss(self, signals: NDArray[np.void], places: Indices, pairs: Array) -> None:
        design = np.zeros((len(signals), len(self._right)))
        design[:, :3] = signals["gradient_ned"]
        self._stack(pairs @ design, pairs @ signals["code_m"], pairs * signals["code_m2"] @ pairs.T)
        wavelengths_m = signals["wavelength_m"]
        design[:, 3 : self._first_source] = self._ambiguities[places] * wavelengths_m[:, None]
        phases_m = signals["phase_m"] - self._true_cycles[places] * wavelengths_m
        self._stack(pairs @ design, pairs @ phases_m, pairs * signals["phase_m2"] @ pairs.T)

    def _add_ins(self, signals: NDArray[np.void], elapsed_s: float) -> None:
        error_map = ins.error_map(elapsed_s, self._ins_sigma_m)
        error_m = error_map @ self._sources
        if self._aiding == "aided":
            design = np.zeros((3, len(self._right)))
            design[:, :3], design[:, self._first_source :] = np.eye(3), error_map
            self._stack(design, error_m, _TRACK_NOISE_M**2 * np.eye(3))
            return
        gradients = signals["gradient_ned"][np.unique(signals["satellite"], return_index=True)[1]]
        design = np.zeros((len(gradients), len(self._right)))
        design[:, :3] = gradients
        variances_m2 = np.square(gradients @ error_map).sum(axis=1) + _TRACK_NOISE_M**2
        self._stack(design, gradients @ error_m, np.diag(variances_m2))

    def _stack(self, design: Array, values: Array, covariance: Array) -> None:
        weighted = np.linalg.solve(covariance, design).T
        self._normal += weighted @ design
        self._right += weighted @ values

    def _release_position(self) -> None:
        """Eliminate this epoch's position, which leaves its rows and columns zero for the next."""
        gain = np.linalg.solve(self._normal[:3, :3], self._normal[:3]).T
        self._right -= gain @ self._right[:3]
        self._normal -= gain @ self._normal[:3]


def has_redundancy(signals: NDArray[np.void]) -> bool:
    """Whether the double differences span four pairs of satellites, one more than a position."""
    satellites, groups = signals["satellite"].tolist(), signals["group"].tolist()
    paired = {s for s, group in zip(satellites, groups, strict=True) if groups.count(group) > 1}
    return len(paired) - len({satellite >> 6 for satellite in paired}) >= 4
