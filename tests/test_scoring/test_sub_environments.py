"""Vectors whose sub-environments differ from each other, or cannot be seen."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from mtd_gym import InputError, Policy, evaluate, evaluate_sampling, simulate
from mtd_gym.utils.errors import DoubtWarning

NAME = "webapp-4"
WEIGHTS = np.random.default_rng(0).normal(0, 0.2, (4, 5))


def agent(observation):
    return observation[..., :4] @ WEIGHTS


def make():
    return gym.make("mtd_gym:MTD-v0", scenario=NAME, max_episode_steps=20)


def cleanrl_env():
    """The wrappers that CleanRL's continuous PPO puts around each sub-environment."""
    env = wrappers.RecordEpisodeStatistics(wrappers.FlattenObservation(make()))
    env = wrappers.NormalizeObservation(wrappers.ClipAction(env))
    env = wrappers.TransformObservation(env, lambda seen: seen.clip(-10, 10), env.observation_space)
    return wrappers.TransformReward(wrappers.NormalizeReward(env), lambda r: np.clip(r, -10, 10))


def played(envs):
    observations = envs.reset(seed=0)[0]
    for _ in range(60):
        observations = envs.step(agent(observations))[0]
    return envs


@pytest.mark.parametrize("scorer", [evaluate, evaluate_sampling])
def test_a_normaliser_in_each_sub_environment_is_named(scorer):
    envs = played(gym.vector.SyncVectorEnv([cleanrl_env] * 3))
    with pytest.raises(InputError, match=r"statistics of its own.*\(agent, envs\.envs\[0\]\)"):
        scorer(NAME, (agent, envs))


def test_the_remedy_gives_the_score_under_that_normaliser():
    envs = played(gym.vector.SyncVectorEnv([cleanrl_env] * 3))
    statistics = envs.envs[0].get_wrapper_attr("obs_rms")
    seen = (np.eye(4) - statistics.mean) / np.sqrt(statistics.var + 1e-8)
    by_hand = Policy.from_agent(NAME, lambda state: agent(seen[state.argmax()]))
    cost = evaluate(NAME, (agent, envs.envs[0])).cost
    assert cost == pytest.approx(evaluate(NAME, by_hand).cost, rel=1e-5)


def test_the_remedy_keeps_the_wrappers_around_the_vector():
    def scaled(factor):
        env = make()
        return wrappers.TransformObservation(env, lambda seen: factor * seen, env.observation_space)

    envs = gym.vector.SyncVectorEnv([lambda: scaled(1), lambda: scaled(0.5)])
    with pytest.raises(InputError, match=r"sub-environments differ.*same outer wrappers"):
        evaluate(NAME, (agent, wrappers.vector.ClipAction(envs)))


def test_a_clock_in_each_sub_environment_is_not_blamed_on_their_normalisers():
    envs = gym.vector.SyncVectorEnv([lambda: wrappers.TimeAwareObservation(cleanrl_env())] * 2)
    with pytest.raises(InputError, match="depend on more than the state"):
        evaluate(NAME, (lambda seen: agent(seen) + seen[..., -1:] / 50, played(envs)))


@pytest.mark.parametrize(
    "score", [evaluate, evaluate_sampling, lambda *given: simulate(*given, steps=20)]
)
def test_a_warning_about_the_set_up_points_at_the_caller(score):
    class Opaque(gym.Env):
        observation_space = make().observation_space
        action_space = make().action_space

    with pytest.warns(DoubtWarning, match="cannot be seen") as caught:
        score(NAME, (agent, Opaque()))
    assert {warning.filename for warning in caught} == {__file__}
