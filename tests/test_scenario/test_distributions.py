import json

import mpmath
import numpy as np
import pytest
from oracles import ATTACK_TIMES, attack_time, document
from scipy import integrate, stats

from mtd_gym import InputError, Scenario
from mtd_gym.agents import solve

PERIODS = np.array([0.05, 0.3, 0.55, 1.0, 1.234, 2.2, 5.0, 40.0])


def single(field):
    return Scenario.load(document([field], [[0.3]]))


@pytest.mark.parametrize("family", ATTACK_TIMES)
def test_overshoot_is_the_integral_of_the_cdf(family):
    distribution = ATTACK_TIMES[family][1]
    kinks = [0.3, 0.55, 1.1, 1.234, 2.05, 2.5]
    expected = [
        integrate.quad(
            distribution.cdf, 0, tau, points=[k for k in kinks if k < tau], epsabs=1e-13
        )[0]
        for tau in PERIODS
    ]
    np.testing.assert_allclose(single(attack_time(family)).exposure(PERIODS)[:, 0], expected, 1e-7)


@pytest.mark.parametrize("tau", [1e-12, 1e-6, 1e-3, 0.2, 0.22])
@pytest.mark.parametrize(
    ("family", "cdf"),
    [
        ("exponential", lambda t: -mpmath.expm1(-t / 1.7)),
        ("gamma", lambda t: mpmath.gammainc(2.5, 0, t / 0.6, regularized=True)),
        ("weibull", lambda t: -mpmath.expm1(-((t / 2) ** 0.7))),
        ("lognormal", lambda t: mpmath.ncdf((mpmath.log(t) - 0.2) / 0.8)),
    ],
)
def test_overshoot_keeps_its_digits_far_below_the_mean(family, cdf, tau):
    with mpmath.workdps(25):
        end = mpmath.mpf(tau)
        shape = mpmath.quad(lambda u: cdf(u * end) / cdf(end), [0, 0.5, 0.9, 1])
        expected = float(end * cdf(end) * shape)
    assert single(attack_time(family)).exposure(tau)[0] == pytest.approx(expected, 1e-10, 0)


def test_a_mixed_scenario_keeps_its_columns_apart():
    fields = [attack_time(family) for family in [*ATTACK_TIMES, "gamma", "exponential"]]
    together = Scenario.load(document(fields, np.ones((9, 9)))).exposure(PERIODS)
    np.testing.assert_array_equal(together.T, [single(f).exposure(PERIODS)[:, 0] for f in fields])


def test_a_uniform_time_of_no_width_is_deterministic():
    scenario = single({"distribution": "uniform", "low": 1, "high": 1})
    assert scenario.exposure([0.5, 1, 3])[:, 0].tolist() == [0, 0, 2]


@pytest.mark.parametrize("family", ATTACK_TIMES)
def test_frozen_distributions_match_the_closed_forms(family):
    periods = np.r_[1e-5, PERIODS]
    frozen, closed = single(ATTACK_TIMES[family][1]), single(attack_time(family))
    np.testing.assert_allclose(frozen.exposure(periods), closed.exposure(periods), 1e-9, 1e-20)
    assert solve(frozen).cost == pytest.approx(solve(closed).cost, 1e-6)


@pytest.mark.parametrize(
    ("distribution", "tau", "expected"),
    [
        (stats.pareto(1), 3.0, 2 - np.log(3)),  # its mean is infinite
        (stats.triang(0.3, loc=1, scale=2), 4.0, 4 - (1 + 1.6 + 3) / 3),
        (stats.poisson(2), 1.5, np.exp(-2) * (1.5 + 2 * 0.5)),
        (stats.rv_histogram(([1, 3], [0, 1, 2])), 3.0, 3 - 1.25),
    ],
)
def test_other_frozen_distributions(distribution, tau, expected):
    assert single(distribution).exposure(tau)[0] == pytest.approx(expected, 1e-10)


def test_a_frozen_distribution_survives_json():
    scenario = single(stats.pareto(2.5, 0.1, scale=2))
    again = Scenario.load(json.loads(json.dumps(scenario.to_dict())))
    np.testing.assert_array_equal(again.exposure(PERIODS), scenario.exposure(PERIODS))


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        (stats.norm(3, 1), "cannot be negative"),
        (stats.gamma, "not a frozen"),
        (stats.gamma(-1), "invalid"),
        ({"distribution": "scipy", "name": "describe"}, "unknown"),
    ],
)
def test_unusable_distributions_are_refused(distribution, message):
    with pytest.raises(InputError, match=message):
        single(distribution)


DISCRETE = {
    "bernoulli": (0.3,),
    "betabinom": (9, 2, 3),
    "binom": (12, 0.3),
    "boltzmann": (0.4, 9),
    "geom": (0.3,),
    "hypergeom": (30, 12, 6),
    "logser": (0.6,),
    "nbinom": (3, 0.4),
    "nchypergeom_fisher": (40, 12, 9, 0.5),
    "nchypergeom_wallenius": (40, 12, 9, 0.5),
    "nhypergeom": (20, 7, 3),
    "planck": (0.5,),
    "poisson": (2.5,),
    "randint": (1, 7),
    "yulesimon": (4,),
    "zipf": (4.5,),
    "zipfian": (1.2, 9),
}


@pytest.mark.parametrize("shift", [0, 0.3])
@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_distributions_are_sums_over_their_atoms(name, shift):
    family, atoms = getattr(stats, name), np.arange(41)
    masses = family.pmf(atoms, *DISCRETE[name])
    expected = np.maximum(PERIODS[:, None] - atoms - shift, 0) @ masses
    scenario = single(family(*DISCRETE[name], loc=shift))
    np.testing.assert_allclose(scenario.exposure(PERIODS)[:, 0], expected, 1e-9, 1e-14)


def test_a_distribution_that_is_not_finite_never_reaches_a_step():
    class Broken(stats.rv_continuous):
        def _cdf(self, x):
            return np.where(x < 3, x / 4, np.nan)

        def _ppf(self, q):
            return 4 * q

    with pytest.raises(InputError, match="not finite"):
        single(Broken(a=0, b=4)())
