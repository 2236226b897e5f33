"""The table that environments use, against quadrature and against the exact overshoots."""

import gymnasium as gym
import numpy as np
import pytest
from oracles import ATTACK_TIMES, attack_time, document, mixed_scenario
from scipy import integrate

from mtd_gym import Scenario, evaluate, random_scenario
from mtd_gym.agents import solve
from mtd_gym.env.base import batch_of
from mtd_gym.game.params import GameArrays

STEEP = [
    {"distribution": "exponential", "mean": 1e12},
    {"distribution": "exponential", "mean": 1e-7},
    {"distribution": "gamma", "shape": 0.02, "scale": 5},
    {"distribution": "gamma", "shape": 400, "scale": 0.01},
    {"distribution": "weibull", "shape": 30, "scale": 2},
    {"distribution": "lognormal", "mu": 3, "sigma": 0.05},
    {"distribution": "uniform", "low": 1, "high": 1 + 1e-9},
    {"distribution": "deterministic", "value": 1e3},
    {"distribution": "empirical", "samples": np.geomspace(1e-4, 1e4, 700)},
]
WIDE = {"min": 1e-3, "max": 1e3}


def alone(time, **keys):
    return Scenario.load(document([time], [[0]], **keys))


@pytest.mark.parametrize("law", ATTACK_TIMES)
def test_a_steps_loss_is_the_integral_of_the_cdf(law):
    env = gym.make_vec("MTD-v0", 12, scenario=alone(attack_time(law), period=WIDE))
    assert len(batch_of(env).params.knots)
    env.reset(seed=0)
    infos = env.step(np.c_[np.ones(12), np.linspace(-1, 1, 12)])[4]
    breaks = np.r_[0.3, 0.55, 1.1, 1.234, 2.05, 2.5, np.geomspace(1e-5, 1e3, 17)]
    for tau, loss in zip(infos["tau"], infos["attack_loss"], strict=True):
        area, _ = integrate.quad(
            ATTACK_TIMES[law][1].cdf, 0, tau, points=breaks[breaks < tau], epsabs=0
        )
        assert loss == pytest.approx(area, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    "time", [*STEEP, *map(attack_time, ATTACK_TIMES)], ids=lambda t: str(t)[18:60]
)
def test_tiny_exposures_keep_their_digits_over_six_orders_of_magnitude(time):
    scenario = alone(time, period=WIDE)
    params, rng = GameArrays.tabulated(scenario), np.random.default_rng(0)
    tau = np.r_[10 ** rng.uniform(-3, 3, 20_000), params.knots, params.knots[:-1] * (1 + 1e-4)]
    tau = tau.clip(1e-3, 1e3)
    np.testing.assert_allclose(params.overshoot(tau)[:, :1], scenario.exposure(tau), 2e-11, 1e-290)


@pytest.mark.parametrize("seed", range(10))
def test_mixed_laws_share_one_table(seed):
    scenario = mixed_scenario(seed, time=10.0 ** (seed - 5))
    tau, params = scenario.log_periods(3000), GameArrays.tabulated(scenario)
    looked_up = params.overshoot(tau)[:, : scenario.n] * scenario.loss_rates
    exact = scenario.exposure(tau)
    last_digit = scenario.exposure(np.nextafter(tau, np.inf)) - exact  # of τ, just past a kink
    assert (abs(looked_up - exact) <= 2e-11 * exact + 4 * abs(last_digit) + 1e-290).all()


def test_the_usual_scenarios_have_no_holes_and_a_table_never_outgrows_its_limit():
    assert GameArrays.tabulated(random_scenario("mixed", seed=1)).table_is_whole
    long_log = {"distribution": "empirical", "samples": np.linspace(0.2, 4, 100_000)}
    assert GameArrays.tabulated(alone(long_log)).coefficients.size == 0


def test_exact_scores_never_read_the_table():
    scenario = Scenario.load("paper-5")
    batch_of(gym.make("MTD-v0", scenario=scenario).unwrapped).params.coefficients[:] = 0
    best = solve(scenario)
    assert evaluate(scenario, best).cost == best.cost == solve("paper-5").cost
