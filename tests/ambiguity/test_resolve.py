import doctest
import json
import math

import numpy as np
import pytest

import rtkd.ambiguity
from benchmarks.problems import draw_floats, single_epoch_covariance
from rtkd.ambiguity import resolve
from tests.support import needs


def squared_norms(vectors, floats, covariance):
    offsets = vectors - floats
    return np.einsum("ij,ji->i", offsets, np.linalg.solve(covariance, offsets.T))


def test_gives_the_published_answers():
    cases = json.loads(needs.data("lambda/lambda_golden.json").read_text())["cases"]
    assert len(cases) == 8
    for case in cases:
        result = resolve(case["a"], case["Q"])
        assert result.candidates.tolist() == case["lambda_fixed"], case["name"]
        assert result.squared_norms == pytest.approx(case["lambda_residuals"], rel=1e-6)
        assert result.ratio == pytest.approx(case["lambda_ratio"], rel=1e-6)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5])
def test_agrees_with_exhaustive_search(n):
    rng = np.random.default_rng(n)
    for _ in range(40):
        root = rng.normal(size=(n, n)) * 0.4
        covariance = root @ root.T + 0.02 * np.eye(n)
        floats, count = rng.uniform(-50, 50, n), int(rng.integers(1, 9))
        result = resolve(floats, covariance, count)
        # Any `count` distinct vectors bound the answer, and this box holds their ellipsoid.
        assert len(np.unique(result.candidates, axis=0)) == count
        bound = squared_norms(result.candidates, floats, covariance).max()
        reach = np.sqrt(bound * covariance.diagonal()) + 1e-6
        spans = map(np.arange, np.ceil(floats - reach), floats + reach)
        box = np.stack(np.meshgrid(*spans), axis=-1).reshape(-1, n)
        norms = squared_norms(box, floats, covariance)
        best = np.argsort(norms)[:count]
        assert result.candidates.tolist() == box[best].tolist()
        assert result.squared_norms == pytest.approx(norms[best])


@pytest.mark.parametrize(("n", "bands"), [(8, 1), (20, 1), (20, 2), (40, 2), (60, 3)])
def test_answers_do_not_depend_on_the_choice_of_ambiguities(n, bands):
    rng = np.random.default_rng(n)
    for _ in range(10):
        covariance = single_epoch_covariance(rng, n, bands, code_m=1.0, phase_m=0.007)
        floats = draw_floats(rng, covariance)
        mix = rng.permutation(np.eye(n))
        for _ in range(n):
            i, j = rng.choice(n, 2, replace=False)
            mix[i] += rng.choice([-1, 1]) * mix[j]
        plain = resolve(floats, covariance, 4)
        mixed = resolve(mix @ floats, mix @ covariance @ mix.T, 4)
        assert plain.complete and mixed.complete
        assert (plain.candidates @ mix.T == mixed.candidates).all()
        expected = squared_norms(plain.candidates, floats, covariance)
        assert plain.squared_norms == pytest.approx(expected, rel=1e-6)


def test_success_rate_is_a_close_lower_bound_and_adop_is_the_determinant():
    rng = np.random.default_rng(1)
    covariance = single_epoch_covariance(rng, 7, 1, code_m=0.2)
    draws = rng.multivariate_normal(np.zeros(7), covariance, 4000)
    right = np.mean([not resolve(draw, covariance).candidates[0].any() for draw in draws])
    result = resolve(draws[0], covariance)
    assert 0.3 < right < 0.98
    assert right - 0.08 < result.success_rate < right + 0.02
    assert result.adop_cycles == pytest.approx(np.linalg.det(covariance) ** (1 / 14))


def test_acceptance_holds_wrong_fixes_to_one_in_a_thousand():
    rng = np.random.default_rng(2)
    covariance = single_epoch_covariance(rng, 9, 1) / 10
    while resolve(np.zeros(9), covariance).success_rate > 0.98:
        covariance *= 1.1
    draws = rng.multivariate_normal(np.zeros(9), covariance, 20_000)
    results = [resolve(draw, covariance) for draw in draws]
    wrong = np.array([result.candidates[0].any() for result in results])
    accepted = np.array([result.accepted for result in results])
    assert wrong.mean() > 0.01
    assert accepted.mean() > 0.3
    assert (wrong & accepted).sum() <= 30  # 20 expected at the limit, with a sigma of 4.5


def test_a_weak_model_is_not_accepted_even_at_an_exact_integer():
    result = resolve([3.0, 4.0], np.eye(2))
    assert result.ratio == math.inf
    assert not result.accepted


def test_says_when_it_met_its_work_limit():
    rng = np.random.default_rng(3)
    covariance = single_epoch_covariance(rng, 30, 2)
    floats = rng.uniform(0, 100, 30)
    full = resolve(floats, covariance)
    cut = resolve(floats, covariance, work_limit=40)
    assert full.complete and not cut.complete and not cut.accepted
    assert cut.squared_norms == pytest.approx(squared_norms(cut.candidates, floats, covariance))
    assert cut.squared_norms.sum() > full.squared_norms.sum()
    nothing = resolve(floats, covariance, work_limit=5)
    assert nothing.candidates.shape == (0, 30)
    assert math.isnan(nothing.ratio)


@pytest.mark.parametrize(
    ("floats", "covariance", "words"),
    [
        ([0.1, 0.2], [[1, 2], [2, 1]], "not positive definite"),
        ([0.1, 0.2], [[1, 1], [1, 1]], "not positive definite"),
        ([0.1], [[0]], "not positive definite"),
        ([0.1, 0.2], [[1, math.nan], [0, 1]], "covariance holds NaN"),
        ([0.1, math.nan], np.eye(2), "floats hold NaN"),
        ([0.1, 1e300], np.eye(2), "too large"),
        ([0.1, 0.2], [[1, 0.5], [0, 1]], "not symmetric"),
        ([0.1, 0.2], np.eye(3), r"shape \(2, 2\)"),
        ([], np.eye(0), "vector with entries"),
    ],
)
def test_bad_input_is_named(floats, covariance, words):
    with pytest.raises(ValueError, match=words):
        resolve(floats, covariance)


def test_a_count_of_zero_is_refused():
    with pytest.raises(ValueError, match="at least 1"):
        resolve([0.1], [[1]], 0)


def test_the_example_in_the_docstring():
    assert doctest.testmod(rtkd.ambiguity) == (0, 2)
