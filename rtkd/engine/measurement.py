"""One epoch's GNSS measurements into the filter: Doppler, code and phase, in that order.

Code multipath lasts for tens of seconds. So the filter keeps only the small share of each epoch's
pseudoranges that is new, and the full weight goes to a copy that serves for this epoch alone. That
is close to the best estimate under Gauss-Markov noise, without a state for each code.
"""

import math

from rtkd.engine.algebra import disagreement, fade, inform, shifted
from rtkd.engine.carrier import add_slow_errors, update, with_phase
from rtkd.engine.code import fit_code
from rtkd.engine.tracks import mark_slips
from rtkd.gnss.frames import Array
from rtkd.gnss.orbits import Records
from rtkd.model._jit import kernel

# Some code errors never average out, and some slips go unseen. So what the float solution knows of
# the position fades, and faster while the pseudoranges disagree with it.
_FADING_S = 600.0
_DOUBT_S = 30.0


@kernel
def screen(
    tracks: Records, signals: Records, time_ns: int, previous_ns: int, code_scale: Array
) -> tuple[Records, Records]:
    """Note the slips among the DIFFERENCEs. Returns the codes' FIT and those that have a phase."""
    mark_slips(tracks, signals, time_ns, previous_ns)
    code = fit_code(tracks, signals, time_ns, max((time_ns - previous_ns) * 1e-9, 0.01), code_scale)
    return code, with_phase(signals, tracks, code_scale[0])


@kernel
def apply_epoch(
    covariance: Array,
    error: Array,
    size: int,
    tracks: Records,
    phases: Records,
    code: Records,
    velocity: Records,
    origin_m: Array,
    state: Array,
    interval_s: float,
    correlation_s: float,
    scales: Array,
) -> tuple[Array, Array]:
    """Update `covariance` (n, n) and `error` (n,), and return this epoch's float solution of them.

    `code` and `velocity` are FITs, or empty. They and `phases` are formed about `origin_m` (3,);
    the errors are about the nominal `state` (6,). The result includes the slow errors.
    """
    offset = state.copy()
    for axis in range(3):
        offset[axis] -= origin_m[axis]
    if len(velocity):
        inform(covariance, error, 3, shifted(velocity, offset, 3), 1.0)
    share = min(interval_s / (2 * correlation_s), 0.5)
    if len(code):
        code = shifted(code, offset, 0)
        inform(covariance, error, 0, code, share)
    if len(phases):
        add_slow_errors(covariance, size, phases, interval_s, scales)
        update(covariance, error, size, tracks, phases, offset)
        doubt = min(max(disagreement(covariance, error, code) - 1, 0.0), 10.0)
        fade(covariance, min(interval_s * (1 / _FADING_S + doubt / _DOUBT_S), 3.0))
    now_covariance, now_error = covariance.copy(), error.copy()
    if len(code):
        inform(now_covariance, now_error, 0, code, 1 - share)
    add_slow_errors(now_covariance, size, phases, math.inf, scales)
    return now_covariance, now_error
