"""The error-state filter: a motion model, one bias per carrier phase, and the aids in turn."""

from typing import NamedTuple

import numpy as np

from rtkd.engine import reasons
from rtkd.engine.algebra import absorb, whitener
from rtkd.engine.carrier import correct_biases, predict
from rtkd.engine.differencing import DIFFERENCE
from rtkd.engine.fixer import Fixer, Outcome
from rtkd.engine.heading import NO_LENGTH, KnownLength
from rtkd.engine.inertial_probation import Probation
from rtkd.engine.measurement import apply_epoch, screen
from rtkd.engine.motion import Aid, Estimate, Motion
from rtkd.engine.noise import CODE_CORRELATION_S
from rtkd.engine.receiver import View
from rtkd.engine.slots import SLOT_LIMIT
from rtkd.engine.tracks import TRACK
from rtkd.gnss.frames import Array
from rtkd.gnss.orbits import Records
from rtkd.gnss.robust import FIT, invert3
from rtkd.model.solution import Status
from rtkd.model.time import SECOND_NS

NO_SIGNALS = np.zeros(0, DIFFERENCE)
_NO_FIT = np.zeros(0, FIT)
_NO_PHASES = Outcome(None, None, reasons.FEW_PHASES)
_ZERO = np.zeros(3)
_SINGLE_CORRELATION_S = 300.0  # without a base, the errors are mostly orbit and atmosphere
_FED_M = 0.02  # the sigma at which feeding fixes back stops


class Result(NamedTuple):
    """One epoch's estimate, and how the fixing went."""

    estimate: Estimate
    outcome: Outcome
    phases: Records


class Filter:
    """Owns the covariance, and takes it through each epoch."""

    def __init__(self, motion: Motion, view: View, length_m: float | None) -> None:
        self.motion = motion
        self.fixer = Fixer()
        self._tracks = np.zeros(SLOT_LIMIT, TRACK)
        self._slots = np.zeros(0, np.int64)
        self._code_scale = np.zeros(2)
        self._length = None if length_m is None else KnownLength(length_m)
        self._probation = Probation()
        self._covariance = motion.restart(view.time_ns, np.concatenate([view.ecef_m, _ZERO]))
        self._previous_ns = view.time_ns

    def unsettle(self) -> None:
        """The corrections broke with their past: drop the biases and doubt the position."""
        self._tracks[self._slots] = np.zeros((), TRACK)
        self.fixer.release(self._tracks)
        self.fixer = Fixer()
        self._covariance[:3, :3] += 30.0**2 * np.eye(3)

    def coast(self, time_ns: int) -> Estimate:
        """Move on with no GNSS at all."""
        size, error = self._predict(time_ns, NO_SIGNALS)
        self._apply_aids(size, error, None)
        self._commit(size, error)
        return self.motion.settle("inertial", np.zeros(size), self._covariance[:size, :size].copy())

    def step(self, view: View, signals: Records, base: tuple[Array, float] | None) -> Result:
        """Apply one epoch. `base` is its position and variance now, for a known length."""
        time_ns, motion, tracks = view.time_ns, self.motion, self._tracks
        interval_s = (time_ns - self._previous_ns) / SECOND_NS
        status: Status = "single"
        code = _NO_FIT if view.position is None else view.position
        phases, correlation_s = signals, _SINGLE_CORRELATION_S
        if len(signals):
            code, phases = screen(tracks, signals, time_ns, self._previous_ns, self._code_scale)
            status, correlation_s = "dgnss", CODE_CORRELATION_S
        self._previous_ns = time_ns
        size, error = self._predict(time_ns, phases)
        covariance = self._covariance

        if aided := type(motion) is not Motion:
            witness = _witness(view, code, status)
            self._apply_aids(size, error, witness)
            if self._probation.before(covariance, size, phases, motion.state, witness, interval_s):
                self.fixer.release(tracks)
        now_covariance, now_error = apply_epoch(
            covariance, error, size, tracks, phases, code, view.velocity,
            view.origin_m, motion.state, interval_s, correlation_s, self.fixer.scales,
        )  # fmt: skip
        outcome = _NO_PHASES
        if len(phases):
            length = NO_LENGTH
            if self._length and base:
                length = self._length.terms(motion.state[:3] - base[0], base[1])
            outcome = self.fixer.resolve(
                now_covariance, now_error, size, tracks, phases, interval_s, length
            )
            if aided and self._probation.refuses(outcome, motion.bridges_outages):
                self.fixer.release(tracks)
                outcome = Outcome(None, None, reasons.AMBIGUOUS, outcome.ratio, outcome.adop_cycles)
            status = "dgnss" if outcome.reason == reasons.FEW_PHASES else "float"
        if outcome.error is not None and outcome.covariance is not None:
            status, best_error, best_covariance = "fixed", outcome.error, outcome.covariance
            if self._length and base and self.fixer.holding:
                self._length.observe(motion.state[:3] + best_error[:3] - base[0], interval_s)
            if motion.bridges_outages and self.fixer.holding:
                self._feed_back(error, best_error, best_covariance)
        else:
            best_error, best_covariance = now_error[:size], now_covariance[:size, :size].copy()
        best_error = best_error - self._commit(size, error)
        if view.position is None and status != "fixed":
            status = "inertial"
        return Result(motion.settle(status, best_error, best_covariance), outcome, phases)

    def _predict(self, time_ns: int, phases: Records) -> tuple[int, Array]:
        transition, noise = self.motion.predict(time_ns)
        self._covariance, self._slots = predict(
            self._covariance, self._slots, transition, noise, self._tracks, phases, time_ns
        )
        return len(transition), np.zeros(len(self._covariance))

    def _commit(self, size: int, error: Array) -> Array:
        """Move the estimated errors into the nominal states, and return the motion model's."""
        correct_biases(self._tracks, self._slots, error)
        moved = error[:size]
        self.motion.correct(moved)
        return moved

    def _apply_aids(self, size: int, error: Array, witness: Estimate | None) -> None:
        for aid in self.motion.aids(self._covariance[:size, :size].copy(), witness):
            self._apply(aid, error)

    def _apply(self, aid: Aid, error: Array) -> None:
        size = aid.jacobian.shape[1]
        cross = aid.jacobian @ self._covariance[:size]
        whiten = whitener(cross[:, :size] @ aid.jacobian.T + aid.noise)
        absorb(self._covariance, error, cross, whiten, aid.residual - aid.jacobian @ error[:size])

    def _feed_back(self, error: Array, fixed: Array, covariance: Array) -> None:
        """Give the filter a confirmed fix, so that the IMU can carry it through an outage."""
        # Multipath lasts, so repeating a fix must not make the filter ever surer.
        if np.trace(self._covariance[:3, :3]) > max(np.trace(covariance[:3, :3]), 3 * _FED_M**2):
            noise = covariance[:3, :3] + (2 * _FED_M) ** 2 * np.eye(3)
            self._apply(Aid(fixed[:3], np.eye(3), noise), error)


def _witness(view: View, code: Records, status: Status) -> Estimate | None:
    """Position from this epoch's pseudoranges and velocity from its Doppler, and nothing else."""
    if view.position is None or code[0]["redundancy"] < -0.01:
        return None
    state, covariance = np.zeros(6), np.diag([0.0, 0.0, 0.0, 1e4, 1e4, 1e4])
    state[:3] = view.origin_m + code["offset"][0]
    covariance[:3, :3] = invert3(code["information"][0])
    if len(view.velocity):
        state[3:] = view.velocity["offset"][0]
        covariance[3:, 3:] = invert3(view.velocity["information"][0])
    return Estimate(view.time_ns, status, state, covariance)
