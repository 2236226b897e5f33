import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from oracles import ATTACK_TIMES, attack_time, document

from mtd_gym import InputError, Scenario
from mtd_gym.agents import solve

# Weeks in remission in the 6-MP arm of Freireich et al. (1963).
WEEKS = "6 6 6 6+ 7 9+ 10 10+ 11+ 13 16 17+ 19+ 20+ 22 23 25+ 32+ 32+ 34+ 35+"


def measured(samples, longest=5, cost=0.3, **keys):
    field = {"distribution": "empirical", "samples": samples, **keys}
    return Scenario.load(document([field], [[cost]], period={"max": longest}, time_unit="weeks"))


def test_the_published_survival_table():
    scenario, at = measured(WEEKS.split()), np.array([6, 7, 10, 13, 16, 22, 23, 35])
    survival = 1 - (scenario.exposure(at + 0.5) - scenario.exposure(at))[:, 0] / 0.5
    assert survival == pytest.approx([0.857, 0.807, 0.753, 0.69, 0.627, 0.538, 0.448, 0], abs=5e-4)
    assert 1000 - measured(WEEKS.split(), fit="weibull").exposure(1000)[0] == pytest.approx(
        30.9, 2e-3
    )
    assert 1e4 - measured(WEEKS.split(), fit="exponential").exposure(1e4)[0] == pytest.approx(
        359 / 9
    )


@pytest.mark.parametrize("unit", [1, 1e6])
@pytest.mark.parametrize("family", ["exponential", "weibull", "lognormal", "gamma"])
def test_simulated_logs_give_back_their_distribution(family, unit):
    rng, periods = np.random.default_rng(0), np.array([1.0, 2.0, 3.0])
    times, stops = ATTACK_TIMES[family][1].ppf(rng.random(4000)), rng.uniform(0, 4, 4000)
    log = [t if t < s else f">{s}" for t, s in zip(times * unit, stops * unit, strict=True)]
    truth = Scenario.load(document([attack_time(family)], [[1]])).exposure(periods)
    for keys in ({}, {"fit": family}):
        assert measured(log, **keys).exposure(periods * unit) / unit == pytest.approx(truth, 0.06)


def test_sampled_play_follows_the_estimate():
    scenario = measured(WEEKS.split(), 40)
    env = gym.make_vec("MTD-v0", 4000, scenario=scenario, outcomes="sampled")
    env.reset(seed=0)
    compromised = env.step(np.ones((4000, 2)))[4]["compromised"]
    assert compromised.mean() == pytest.approx(scenario.exposure(40)[0], 0.04)


@pytest.mark.parametrize("keys", [{}, {"fit": "gamma"}])
def test_it_travels(keys):
    scenario = measured([6, "14 days", "≥9", "7 d+", 1e-7], **keys)
    assert scenario.to_dict()["configurations"][0]["attack_time"]["samples"][1:4] == [
        2,
        "9.0+",
        "1.0+",
    ]
    spec = EnvSpec.from_json(gym.make("MTD-v0", scenario=scenario).spec.to_json())
    for again in (
        Scenario.load(json.loads(json.dumps(scenario.to_dict()))),
        pickle.loads(pickle.dumps(scenario)),
        gym.make(spec).unwrapped.scenario,
    ):
        assert again == scenario and again.exposure(4) == scenario.exposure(4)


@pytest.mark.parametrize("keys", [{}, {"fit": "weibull"}])
def test_advice_beyond_the_last_observation_warns(keys):
    with pytest.warns(UserWarning, match=r"beyond the last observation of c0 \(35\)"):
        solve(measured(WEEKS.split(), 100, cost=50, **keys))
    assert solve(measured(WEEKS.split(), 100, **keys)).policy.periods[0] < 35


@pytest.mark.parametrize(
    ("samples", "keys", "message"),
    [
        (["3+", "8+"], {}, "no attack finished.*deterministic, value: 8"),
        (["3+"], {"fit": "gamma"}, "no attack finished"),
        ([3, 3, "2+"], {"fit": "weibull"}, "different lengths"),
        ([0, 3], {"fit": "lognormal"}, "time of 0"),
        ([1, 3], {"fit": "weibul"}, "did you mean 'weibull'"),
        ([1, "<3"], {}, r"samples\[1\] is '<3'"),
    ],
)
def test_errors(samples, keys, message):
    with pytest.raises(InputError, match=message):
        measured(samples, **keys)
