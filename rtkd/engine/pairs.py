"""Double-difference ambiguities: formed from the filter's biases, then fixed one by one."""

import math

import numpy as np

from rtkd.engine.algebra import subtract
from rtkd.gnss.frames import Array
from rtkd.gnss.orbits import Records
from rtkd.gnss.robust import GROUP_LIMIT
from rtkd.model._jit import kernel
from rtkd.model.signal import GLONASS

# One ambiguity, counted in cycles, or in half cycles while a receiver leaves those open.
PAIR = np.dtype(
    [
        ("signal", "i8"),  # indices among the phases
        ("reference", "i8"),
        ("units", "f8"),  # per cycle
        ("reflected", "f8"),  # the prior chance that it fits no integer
        ("held", "f8"),  # from earlier epochs; NaN, like the next two, where there is none
        ("found", "f8"),  # by this epoch's search
        ("fixed", "f8"),
        ("residual", "f8"),  # when it was last tested
        ("variance", "f8"),
    ]
)

# A GLONASS double difference is whole only if the receivers' delay between code and phase is
# known, because the two satellites' wavelengths differ (Sleewaegen and others, Inside GNSS, 2012).
# That delay is estimated for each of the first two bands.
DELAYS = 2
HELD, FOUND, ROUNDED = range(3)

_ROUNDING_SIGMA = 0.13  # cycles, as is the limit on what rounding may take off
_ROUNDING_LIMIT = 0.25
_GATE_SIGMAS = 4.0
_PINNED_M = 0.05  # a position with a larger sigma still rests on pseudoranges
_PROBATION_M = 0.005
_PROBATION_S = 3.0
_LEAST_REFLECTED = 0.002
_REFLECTED_M = 0.09  # the chance of a reflection is the phase variance over its square


@kernel
def _order(tracks: Records, phases: Records, scales: Array) -> Records:
    """PAIRs from the best to the worst, each against the best of its group, held ones first."""
    n = len(phases)
    doubt, order = np.empty(n), np.empty(n, np.int64)
    references, merit = np.zeros(GROUP_LIMIT, np.int64), np.zeros(GROUP_LIMIT)
    for i in range(n):
        own, track = phases[i], tracks[phases[i].slot]
        variance = own.white_m2 + scales[0] * own.slow_m2 + own.ageing_m2
        # A phase that has just locked is the likeliest to be a reflection.
        variance += _PROBATION_M**2 * math.exp(-track.arc_s / _PROBATION_S)
        doubt[i] = (variance + 0.1 * scales[1] * own.ionosphere_m**2) * (1 + 9 * own.half_open)
        doubt[i] *= 1.5 if own.slot >> 9 == GLONASS else 1.0
        j = i
        while j > 0 and doubt[order[j - 1]] > doubt[i]:
            order[j] = order[j - 1]
            j -= 1
        order[j] = i
        if track.held + 1 / (2 + doubt[i]) > merit[own.group]:
            references[own.group], merit[own.group] = i, track.held + 1 / (2 + doubt[i])
    pairs = np.zeros(n, PAIR)
    count = 0
    for place in range(n):
        i = int(order[place])
        reference = references[phases[i].group]
        if i == reference:
            continue
        pair, track = pairs[count], tracks[phases[i].slot]
        count += 1
        pair.signal, pair.reference = i, reference
        pair.units = 2.0 if phases[i].half_open or phases[reference].half_open else 1.0
        pair.reflected = min(_LEAST_REFLECTED + doubt[i] / _REFLECTED_M**2, 0.3)
        pair.held = pair.found = pair.fixed = pair.residual = math.nan
        held = (track.cycles - tracks[phases[reference].slot].cycles) * pair.units
        if track.held and held == math.floor(held):
            pair.held = held
    return pairs[:count]


@kernel
def form(
    covariance: Array,
    error: Array,
    size: int,
    tracks: Records,
    phases: Records,
    scales: Array,
    delays_m: Array,
) -> tuple[Records, Array, Array]:
    """PAIRs (m,), with the joint mean and covariance of their ambiguities and the other unknowns.

    Those are the `size` motion errors and the errors of the GLONASS delays, in this order.
    `covariance` must include the slow errors. `delays_m` (2, DELAYS) holds values and variances.
    """
    pairs = _order(tracks, phases, scales)
    m = len(pairs)
    datum = np.zeros((GROUP_LIMIT, 2))  # what a group's biases share: weighted sum, weight
    for i in range(len(phases)):
        track = tracks[phases[i].slot]
        covariance[size + i, size + i] += phases[i].ageing_m2
        weight = 1 / (phases[i].code_m2 * (1 + track.code_misfit))
        datum[phases[i].group, 0] += weight * (track.bias_m + error[size + i] + track.divergence_m)
        datum[phases[i].group, 1] += weight

    total = m + size + DELAYS
    mean, joint = np.zeros(total), np.zeros((total, total))
    per_m, lever, band = np.empty(m), np.zeros(m), np.zeros(m, np.int64)
    own_state, reference_state = np.empty(m, np.int64), np.empty(m, np.int64)
    for a in range(m):
        pair = pairs[a]
        own, reference = phases[pair.signal], phases[pair.reference]
        own_state[a], reference_state[a] = size + pair.signal, size + pair.reference
        reference_m = tracks[reference.slot].bias_m + error[reference_state[a]]
        per_m[a] = pair.units / own.wavelength_m
        mean[a] = (tracks[own.slot].bias_m + error[own_state[a]] - reference_m) * per_m[a]
        lever[a] = per_m[a] - pair.units / reference.wavelength_m
        band[a] = min(own.slot & 7, DELAYS - 1)
        shared_m = datum[own.group, 0] / datum[own.group, 1] + delays_m[0, band[a]]
        mean[a] += lever[a] * (reference_m - shared_m)
        plus, minus = covariance[own_state[a]], covariance[reference_state[a]]
        for b in range(a + 1):
            i, j = own_state[b], reference_state[b]
            value = ((plus[i] - minus[i]) - (plus[j] - minus[j])) * per_m[a] * per_m[b]
            value += lever[a] * lever[b] * delays_m[1, band[a]] * (band[a] == band[b])
            joint[a, b] = joint[b, a] = value
        for k in range(size):
            joint[a, m + k] = joint[m + k, a] = (plus[k] - minus[k]) * per_m[a]
        k = m + size + band[a]
        joint[a, k] = joint[k, a] = -lever[a] * delays_m[1, band[a]]
    for k in range(size):
        mean[m + k] = error[k]
        for j in range(size):
            joint[m + k, m + j] = covariance[k, j]
    for k in range(DELAYS):
        joint[m + size + k, m + size + k] = delays_m[1, k]
    return pairs, mean, joint


@kernel
def condition(pairs: Records, mean: Array, joint: Array, source: int) -> tuple[int, int]:
    """Fix each open pair to its HELD, FOUND or ROUNDED value if that fits, and update the rest.

    Returns how many were fixed and how many refused. Rows of fixed pairs in `joint` are left stale.
    """
    m, total = len(pairs), len(mean)
    accepted = refused = 0
    for a in range(m):
        pair, variance = pairs[a], joint[a, a]
        value = pair.held if source == HELD else pair.found if source == FOUND else np.rint(mean[a])
        if not math.isnan(pair.fixed) or math.isnan(value) or not variance > 0:
            continue
        if source == ROUNDED and variance > _ROUNDING_SIGMA**2:
            continue
        residual = mean[a] - value
        pair.residual, pair.variance = residual, variance
        limit = _ROUNDING_LIMIT if source == ROUNDED else math.inf
        # Held integers have proved themselves. Pseudoranges, often biased, rarely overrule them.
        loose = joint[m, m] + joint[m + 1, m + 1] + joint[m + 2, m + 2] > _PINNED_M**2
        sigmas = _GATE_SIGMAS * (2 if source != ROUNDED and (loose or variance > 0.2**2) else 1)
        if abs(residual) > min(limit, sigmas * math.sqrt(variance)):
            refused += 1
            continue
        pair.fixed = value
        accepted += 1
        row = joint[a]
        subtract(mean, residual / variance, row, total)
        for b in range(total):
            if b >= m or math.isnan(pairs[b].fixed):
                subtract(joint[b], row[b] / variance, row, total)
    return accepted, refused


@kernel
def remember(tracks: Records, phases: Records, pairs: Records) -> None:
    """Hold the fixed pairs, and let go of the rest."""
    for a in range(len(pairs)):
        tracks[phases[pairs[a].reference].slot].held = 0
    for a in range(len(pairs)):
        pair = pairs[a]
        track, reference = tracks[phases[pair.signal].slot], tracks[phases[pair.reference].slot]
        track.held = not math.isnan(pair.fixed)
        if track.held:
            reference.held = 1
            track.cycles = reference.cycles + pair.fixed / pair.units
