"""The pseudorange aid: carrier smoothing, a variance that follows the residuals, a robust fit."""

import math

import numpy as np

from rtkd.gnss.frames import Array
from rtkd.gnss.orbits import Records
from rtkd.gnss.robust import ROW, fit
from rtkd.model._jit import kernel

_SMOOTHING_S = 10.0
_MISFIT_MEMORY_S = 30.0
_LEAST_SCALE = 0.4
_PRIOR_REDUNDANCY = 6.0


@kernel
def fit_code(
    tracks: Records, signals: Records, time_ns: int, interval_s: float, scale: Array
) -> Records:
    """A FIT of position to the differenced pseudoranges, about the origin of `signals`.

    `scale` (2,) holds the learned variance factor and the redundancy that it rests on.
    """
    rows = np.zeros(len(signals), ROW)
    for i in range(len(signals)):
        signal, row = signals[i], rows[i]
        track = tracks[signal.slot]
        if (time_ns - track.code_ns) * 1e-9 > 2 * _MISFIT_MEMORY_S:
            track.code_misfit = scale[0]
        track.code_ns = time_ns
        row.value, row.group = signal.code_m, signal.group
        if not math.isnan(signal.phase_m):
            step_m = signal.code_m - signal.phase_m - track.divergence_m
            if track.state == 0 or step_m**2 > 100 * signal.code_m2:
                track.smoothed_s = 0.0
            gain = interval_s / (track.smoothed_s + interval_s) if track.smoothed_s else 1.0
            track.smoothed_s = min(track.smoothed_s + interval_s, _SMOOTHING_S)
            track.divergence_m += gain * step_m
            row.value = signal.phase_m + track.divergence_m
        row.variance = signal.code_m2 * max(scale[0], 0.5 * (scale[0] + track.code_misfit))
        for axis in range(3):
            row.gradient[axis] = signal.gradient[axis]
    fitted = fit(rows)
    result = fitted[0]
    if result.redundancy < 0.5:
        return fitted

    gain = min(interval_s / _MISFIT_MEMORY_S, 0.5)
    for i in range(len(signals)):
        track = tracks[signals[i].slot]
        misfit = rows[i].residual ** 2 / signals[i].code_m2 * len(rows) / result.redundancy
        track.code_misfit += gain * (min(misfit, 1e4) - track.code_misfit)
    # This epoch's misfit counts at once, since a blocked sky comes without warning.
    factor = (_PRIOR_REDUNDANCY + result.misfit) / (_PRIOR_REDUNDANCY + result.redundancy)
    factor = max(factor, _LEAST_SCALE / scale[0])
    scale[0] = min(scale[0] * factor**gain, 1e3)
    for a in range(3):
        result.pull[a] /= factor
        for b in range(3):
            result.information[a, b] /= factor
    return fitted
