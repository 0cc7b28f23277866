import numpy as np
import pytest

from rtkd.ambiguity import resolve
from rtkd.experiment import ins
from rtkd.experiment.estimator import SIGNAL, Estimator, Snapshot, differencer
from rtkd.experiment.trials import WINDOW_S, Trials, summarise

WAVELENGTH_M, CODE_M, PHASE_M, INS_M = 0.19, 1.4, 0.01, 0.1


def flight(rng, epochs, satellites=8):
    """Snapshots with white noise, a slowly turning sky, a wild clock and large ambiguities."""
    azimuths = rng.uniform(0, 2 * np.pi, satellites)
    elevations = np.linspace(1.4, 0.3, satellites)
    cycles = rng.integers(-(10**6), 10**6, satellites) + 0.37
    snapshots = []
    for time_s in range(epochs):
        turned = azimuths + 1e-4 * time_s * np.arange(satellites)
        signals = np.zeros(satellites, SIGNAL)
        signals["satellite"] = signals["arc"] = np.arange(1, satellites + 1)
        level = np.cos(elevations) * [np.cos(turned), np.sin(turned)]
        signals["gradient_ned"] = np.vstack([-level, np.sin(elevations)]).T
        signals["code_m"] = rng.normal(rng.normal(0, 100), CODE_M, satellites)
        signals["phase_m"] = rng.normal(cycles * WAVELENGTH_M + rng.normal(0, 100), PHASE_M)
        signals["code_m2"], signals["phase_m2"] = CODE_M**2, PHASE_M**2
        signals["wavelength_m"] = WAVELENGTH_M
        snapshots.append(Snapshot(float(time_s), signals))
    return snapshots


def follow(snapshots, aiding, sources):
    estimator = Estimator(snapshots[0], aiding, INS_M, sources)
    return [estimator.add(snapshot) for snapshot in snapshots]


def batch(snapshots, aiding, sources):
    """Equations 16 to 20 as printed, over all epochs at once, with the rows' full covariance."""
    count, n = len(snapshots), len(snapshots[0].signals) - 1
    minus_first = np.column_stack([-np.ones(n), np.eye(n)])
    weight = np.linalg.inv(minus_first @ minus_first.T)
    integers = np.rint(minus_first @ snapshots[0].signals["phase_m"] / WAVELENGTH_M)
    normal, right = np.zeros((3 * count + n,) * 2), np.zeros(3 * count + n)
    ins_design, ins_map = [], []
    for k, (time_s, signals) in enumerate(snapshots):
        single = np.zeros((n + 1, 3 * count + n))
        single[:, 3 * k : 3 * k + 3] = signals["gradient_ned"]
        code = minus_first @ single
        phase = code + np.eye(n, 3 * count + n, 3 * count) * WAVELENGTH_M
        phase_m = minus_first @ signals["phase_m"] - integers * WAVELENGTH_M
        normal += code.T @ weight @ code / CODE_M**2 + phase.T @ weight @ phase / PHASE_M**2
        right += code.T @ weight @ minus_first @ signals["code_m"] / CODE_M**2
        right += phase.T @ weight @ phase_m / PHASE_M**2
        ins_design.append(single)
        ins_map.append(signals["gradient_ned"] @ ins.error_map(time_s, INS_M))
    if aiding != "unaided":
        design, spread = np.vstack(ins_design), np.vstack(ins_map)
        covariance = spread @ spread.T + 0.01**2 * design @ design.T
        assert np.linalg.matrix_rank(covariance) == 3 * count
        if aiding == "aided_independent":
            covariance = np.diag(covariance.diagonal())
        weighted = design.T @ np.linalg.pinv(covariance, 1e-10)
        normal += weighted @ design
        right += weighted @ spread @ sources
    last = slice(3 * count - 3, None)
    return np.linalg.solve(normal, right)[last], np.linalg.inv(normal)[last, last], normal


@pytest.mark.parametrize("aiding", ["unaided", "aided", "aided_independent"])
@pytest.mark.parametrize("epochs", [1, 12])
def test_the_recursion_equals_the_papers_stacked_least_squares(aiding, epochs):
    rng = np.random.default_rng(epochs)
    snapshots, sources = flight(rng, epochs), rng.standard_normal(ins.SOURCES)
    estimate = follow(snapshots, aiding, sources)[-1]
    errors, covariance, normal = batch(snapshots, aiding, sources)
    assert estimate.errors == pytest.approx(errors, abs=1e-5)
    assert estimate.covariance == pytest.approx(covariance, rel=1e-4, abs=1e-8)
    if epochs == 1:
        assert estimate.condition_number == pytest.approx(np.linalg.cond(normal), rel=1e-4)
        columns = np.linalg.cholesky(normal).T
        unexplained = [
            np.linalg.lstsq(np.delete(columns, i, 1), columns[:, i])[1][0] / normal[i, i]
            for i in range(3, len(normal))
        ]
        assert estimate.variance_inflation == pytest.approx(1 / min(unexplained), rel=1e-4)


def test_only_the_consistent_form_knows_its_own_error():
    rng = np.random.default_rng(0)
    squares = {"aided": [], "aided_independent": []}
    for _ in range(250):
        snapshots, sources = flight(rng, 10), rng.standard_normal(ins.SOURCES)
        for aiding, values in squares.items():
            estimate = follow(snapshots, aiding, sources)[-1]
            values.extend(estimate.errors[3:] ** 2 / estimate.covariance.diagonal()[3:])
    assert 0.7 < np.mean(squares["aided"]) < 1.3
    assert np.mean(squares["aided_independent"]) > 10


def test_the_reference_satellite_can_be_lost():
    snapshots = flight(np.random.default_rng(1), 40)
    for _, signals in snapshots[20:]:
        signals["arc"][0] = 99  # it slips
        signals["phase_m"][0] += 5 * WAVELENGTH_M
    estimate = follow(snapshots, "aided", np.zeros(ins.SOURCES))[-1]
    assert len(estimate.errors) == 3 + 6
    search = resolve(estimate.errors[3:], estimate.covariance[3:, 3:])
    assert search.ratio > 3 and not search.candidates[0].any()


def test_systems_are_not_differenced_with_each_other():
    signals = flight(np.random.default_rng(2), 1, satellites=5)[0].signals
    signals["group"] = [7, 3, 7, 3, 4]
    assert differencer(signals).tolist() == [[-1, 0, 1, 0, 0], [0, -1, 0, 1, 0]]


def test_wrong_fixes_and_starts_that_never_fix_are_counted():
    weak = Trials(flight(np.random.default_rng(3), 60, satellites=5), 30, seed=0)
    assert summarise(list(weak.run("unaided", INS_M))).wrong_fixes > 10

    broken = flight(np.random.default_rng(4), 20)
    for time_s, signals in broken:
        signals["arc"] += 10 * int(time_s)  # no phase outlives its epoch
    summary = summarise(list(Trials(broken, 10, seed=0).run("unaided", INS_M)))
    assert summary.never_fixed == 10 - summary.single_epoch_fixes > 5
    assert summary.mean_time_to_fix_s == pytest.approx(
        (summary.never_fixed * WINDOW_S + summary.single_epoch_fixes) / 10
    )


def test_the_ins_starts_as_asked_and_drifts_0_8_nautical_miles_in_an_hour():
    sources = np.random.default_rng(5).standard_normal((ins.SOURCES, 20_000))
    assert (ins.error_map(0, 0.3) @ sources).std(axis=1) == pytest.approx([0.3] * 3, rel=0.03)
    north_m, east_m, _ = ins.error_map(3600, 0.1) @ sources
    assert np.median(np.hypot(north_m, east_m)) / 1852 == pytest.approx(0.8, rel=0.03)
