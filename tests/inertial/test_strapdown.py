"""The kernels against plain versions, and against the simulator's independent physics."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtkd.inertial import rotations, strapdown
from rtkd.inertial.navigator import DELAY, JITTER, NO_MATRIX, SIZE, Navigator
from rtkd.inertial.samples import ImuLog
from rtkd.model.inertial import ImuSample
from rtkd.simulation import earth, trajectories
from rtkd.simulation.sensors import ideal_imu

QUIET = np.zeros(SIZE)


def perfect_navigator(trajectory, duration_s, rate_hz=200):
    edges_s = np.arange(-1, duration_s * rate_hz + 1) / rate_hz
    log = ImuLog()
    for time_s, row in zip(edges_s[1:], ideal_imu(trajectory, edges_s).tolist(), strict=True):
        log.add(ImuSample(tuple(row[:3]), tuple(row[3:]), round(time_s * 1e9)))
    start = np.zeros(1)
    state = np.zeros(SIZE)
    state[:3], state[3:6] = trajectory.position_m(start)[0], trajectory.velocity_mps(start)[0]
    return Navigator(log, 0.0, state, trajectory.rotation(start)[0].copy())


@pytest.mark.parametrize(
    ("lat_deg", "published_mps2"), [(0, 9.7803253), (45, 9.8061978), (90, 9.8321849)]
)
def test_gravity_is_that_of_wgs84(lat_deg, published_mps2):
    gravity = strapdown.gravity_mps2(earth.to_ecef(lat_deg, 20.0, 0.0))
    assert np.linalg.norm(gravity) == pytest.approx(published_mps2, abs=1.5e-4)


def test_turn_equals_the_product_of_rotations():
    attitude = Rotation.random(random_state=1).as_matrix()
    expected = Rotation.from_rotvec([0, 0, -0.2]).as_matrix() @ attitude
    expected = expected @ Rotation.from_rotvec([0.3, -0.7, 1.1]).as_matrix()
    strapdown.turn(attitude, 0.3, -0.7, 1.1, 0.2)
    assert attitude == pytest.approx(expected, abs=1e-14)


def test_euler_angles_follow_the_aerospace_convention():
    expected = Rotation.from_euler("ZYX", [250, -20, 130], degrees=True).as_matrix()
    assert rotations.from_euler((130, -20, 250)) == pytest.approx(expected)
    assert rotations.to_euler(expected) == pytest.approx((130, -20, 250))


@pytest.mark.parametrize("vehicle", ["static", "flight", "multirotor", "car", "ship", "handheld"])
def test_a_perfect_imu_stays_on_the_track(vehicle):
    trajectory, end = getattr(trajectories, vehicle)(), np.array([20.0])
    navigator = perfect_navigator(trajectory, 20)
    navigator.advance(20 * 10**9, QUIET, NO_MATRIX)
    assert np.linalg.norm(navigator.state[:3] - trajectory.position_m(end)) < 0.03
    assert navigator.attitude == pytest.approx(trajectory.rotation(end)[0], abs=1e-4)


@pytest.mark.parametrize(
    ("lever_m", "states"), [((0.5, -0.3, 0.8), range(JITTER)), ((0, 0, 0), [DELAY])]
)
def test_the_error_model_equals_finite_differences_at_the_antenna(lever_m, states):
    start = perfect_navigator(trajectories.flight(), 3)
    start.state[21:24] = lever_m

    def antenna(error, transition=NO_MATRIX):
        navigator = start.copy()
        navigator.correct(error)
        navigator.advance(2 * 10**9, QUIET, transition)
        return navigator.antenna(2 * 10**9)

    transition = np.eye(SIZE)
    nominal = antenna(QUIET, transition)
    jacobian = nominal.from_imu[:6] @ transition
    for state in states:
        step = 1e-3 * np.eye(SIZE)[state]
        slope = (antenna(step).state - antenna(-step).state) / 2e-3
        assert slope == pytest.approx(jacobian[:, state], rel=0.02, abs=0.15), state


def test_the_covariance_follows_the_transition_and_gathers_noise():
    navigator = perfect_navigator(trajectories.flight(), 2)
    root = np.random.default_rng(0).normal(size=(SIZE, SIZE))
    transition, covariance, noise = np.eye(SIZE), root @ root.T, np.zeros((SIZE, SIZE))
    navigator.copy().advance(2 * 10**9, QUIET, transition, covariance)
    assert covariance == pytest.approx(transition @ root @ root.T @ transition.T, rel=1e-8)
    navigator.advance(2 * 10**9, np.eye(SIZE)[3], NO_MATRIX, noise)
    assert (noise[0, 0], noise[0, 3], noise[3, 3]) == pytest.approx((8 / 3, 2, 2), rel=0.01)
