"""`RecordRegret`, against the exact gaps of fixed policies."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from oracles import mixed_scenario, random_policy

from mtd_gym import Policy, Scenario, random_scenario
from mtd_gym.agents import RecordRegret, solve, split_gap
from mtd_gym.wrappers import ExposureAction


def play(env, policy, steps):
    observation, _ = env.reset(seed=0)
    for _ in range(steps):
        observation = env.step(policy.predict(observation)[0])[0]
    return env


@pytest.mark.parametrize("seed", range(4))
def test_the_optimal_policy_has_no_regret(seed):
    scenario = mixed_scenario(seed)
    env = RecordRegret(gym.make("MTD-v0", scenario=scenario, outcomes="sampled"))
    assert env.regret == 0
    assert play(env, solve(scenario), 50).regret == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("dynamics", ["semi-markov", "uniformized"])
@pytest.mark.parametrize("limit", [{"max_episode_steps": -1}, {"autoreset_mode": "SameStep"}])
def test_a_fixed_policys_regret_tends_to_its_gap(dynamics, limit):
    scenario = Scenario.load("timing-8")
    transitions, periods = random_policy(scenario, np.random.default_rng(0))
    policy = Policy(transitions, periods / 8 + 0.1, scenario)
    env = gym.make_vec("MTD-v0", 256, scenario=scenario, dynamics=dynamics, **limit)
    regret = play(RecordRegret(env), policy, 600).regret
    assert regret == pytest.approx(split_gap(scenario, policy).gap, 0.02)


def test_vectors_of_every_kind_agree():
    policy, regrets = Policy(np.full((10, 10), 0.1), np.arange(1, 11) / 2, "paper-10"), []
    for mode in ("vector_entry_point", "sync", "async"):
        options = {"vector_kwargs": {"context": "spawn"}} if mode == "async" else {}
        env = gym.make_vec("mtd_gym:MTD-v0", 2, mode, max_episode_steps=7, **options)
        env = play(RecordRegret(env), policy, 30)
        env.close()
        regrets.append(env.regret)
    assert regrets == pytest.approx([regrets[0]] * 3) and regrets[0] > 0


def test_sub_environments_with_different_scenarios_are_each_held_to_their_own():
    scenarios = [random_scenario(seed=seed, n=3) for seed in (0, 1)]
    makers = [lambda each=each: gym.make("MTD-v0", scenario=each) for each in scenarios]
    env = RecordRegret(gym.vector.SyncVectorEnv(makers))
    observations, _ = env.reset(seed=0)
    env.step(
        np.array([solve(s).predict(o)[0] for s, o in zip(scenarios, observations, strict=True)])
    )
    assert env.regret == pytest.approx(0, abs=1e-5)


def test_the_record_sees_through_wrappers_and_adds_nothing():
    bare, inside = ExposureAction(gym.make("MTD-v0")), RecordRegret(gym.make("MTD-v0"))
    envs = [bare, ExposureAction(inside), RecordRegret(copy.deepcopy(bare))]
    first, *others = ((env.reset(seed=0), env.step(np.ones(11))) for env in envs)
    assert all(data_equivalence(first, other) for other in others)
    assert inside.regret == envs[2].regret > 0

    twin = pickle.loads(pickle.dumps(inside))
    twin.step(-np.ones(11))
    assert twin.regret > inside.regret == envs[2].regret
    assert gym.make(inside.spec).regret == 0
