import numpy as np
import pytest
from oracles import minmax_lp

from mtd_gym import InputError
from mtd_gym.agents.solver.minmax import MinMax
from mtd_gym.agents.vi import solve_minmax


def assert_optimal(p, w, theta, alpha):
    assert p.sum() == pytest.approx(1, abs=1e-12)
    assert p.min() >= alpha - 1e-15
    assert (w * p).max() + theta @ p == pytest.approx(minmax_lp(w, theta, alpha), abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_exact_solver_equals_the_lp(seed):
    rng = np.random.default_rng(seed)
    for _ in range(100):
        n = int(rng.integers(1, 10))
        w, theta = 10 ** rng.uniform(-3, 1, n), rng.normal(size=n) * rng.choice([0.1, 1, 10])
        if rng.random() < 0.4:
            w, theta = np.round(w), np.round(theta)  # ties
        w[rng.random(n) < rng.choice([0, 0.3, 1])] = 0
        alpha = rng.choice([0, 1e-6, rng.uniform(0, 1 / n), 1 / n])
        p = solve_minmax(w, theta, alpha)
        assert_optimal(p, w, theta, alpha)
        value = MinMax(theta[None], alpha).table(w[None])[0, 0]
        assert value == pytest.approx((w * p).max() + theta @ p, abs=1e-12)


@pytest.mark.parametrize("tiny", [5e-324, 1e-250, 1e-199, 1e-50])
def test_exposures_that_are_nearly_zero(tiny):
    for w in ([tiny], [tiny, tiny], [tiny, 0], [2 * tiny, tiny, 0], [tiny, 1]):
        for theta in (np.arange(len(w)), -np.arange(len(w))):
            assert_optimal(solve_minmax(w, theta, 0.01), np.array(w), theta, 0.01)


def test_algorithm_2_equals_the_lp_under_the_papers_condition():
    rng = np.random.default_rng(0)
    for _ in range(300):
        n = int(rng.integers(1, 9))
        w, theta = rng.uniform(0.2, 3, n), np.round(rng.uniform(0, 3, n), rng.integers(0, 4))
        alpha = rng.choice([rng.random(), 1]) * w.min() / (n * w.max())
        assert_optimal(solve_minmax(w, theta, alpha, method="enumeration"), w, theta, alpha)


@pytest.mark.parametrize("w", [[0, 1], [0.01, 1]])
def test_algorithm_2_refuses_what_it_would_get_wrong(w):
    with pytest.raises(InputError, match="use method 'exact'"):
        solve_minmax(w, [0, 0], 0.3, method="enumeration")


@pytest.mark.parametrize(
    ("w", "theta", "alpha", "message"),
    [
        ([1, 1], [0, 0], 0.6, "alpha"),
        ([1, -1], [0, 0], 0.1, r"w\[1\]"),
        ([1, 1], [0], 0.1, "theta"),
        ([1, 1], [0, np.nan], 0.1, "theta"),
    ],
)
def test_bad_arguments(w, theta, alpha, message):
    with pytest.raises(InputError, match=message):
        solve_minmax(w, theta, alpha)
