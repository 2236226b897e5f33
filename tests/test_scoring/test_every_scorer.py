"""Every scorer, with every kind of agent, wrapper and environment. A new scorer joins SCORERS.

Each cell equals the plain loop below, or gives a message that names the way to the right number.
All moves cost the same and the agents ignore the state, so that an episode's cost has no noise.
"""

import functools
import itertools
import re
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from oracles import document
from stable_baselines3.common.vec_env import DummyVecEnv

from mtd_gym import InputError, Scenario, evaluate, evaluate_sampling, simulate
from mtd_gym.agents import explain, held_out, solve, split_gap, values
from mtd_gym.sb3 import SB3VecEnv
from mtd_gym.wrappers import ExposureAction, RelativeCost

N, EPISODE = 3, 20


@functools.cache
def family(seed):
    times = [{"distribution": "exponential", "mean": mean} for mean in (1, 2, 4)]
    return Scenario.load(document(times, np.full((N, N), 0.1 + seed * 1e-16)))


SCENARIO = family(0)
OPTIMUM = solve(SCENARIO).cost


class Signal(gym.ObservationWrapper):
    """Shows one number, 0.3, which the wrappers above it can change or add to."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-9, 99, (1,), np.float32)

    def observation(self, observation):
        return np.float32([0.3])


class LastReward(gym.Wrapper):
    def step(self, action):
        _, reward, *rest = self.env.step(action)
        return np.float32([reward]), reward, *rest


class Twice(gym.Wrapper):
    def step(self, action):
        self.env.step(np.r_[action[:-1], -1])
        return self.env.step(action)


WRAPPERS = {
    "none": lambda env: env,
    "rescaled": lambda env: wrappers.RescaleAction(env, np.float32(-2), np.float32(1)),
    "doubled": lambda env: wrappers.TransformObservation(env, lambda o: 2 * o, None),
    "exposure": ExposureAction,
    "clock": wrappers.TimeAwareObservation,
    "stacked": lambda env: wrappers.FlattenObservation(
        wrappers.FrameStackObservation(env, 3, padding_type="zero")
    ),
    "scaled reward": lambda env: LastReward(wrappers.TransformReward(env, lambda r: 5 * r)),
    "relative reward": lambda env: LastReward(RelativeCost(env, memory=2)),
    "recorded": lambda env: wrappers.RecordEpisodeStatistics(wrappers.NormalizeReward(env)),
    "two steps": Twice,
}
STEADY = {"none", "rescaled", "doubled", "exposure", "recorded"}


def act(seen, steps=0):
    """For one observation or a batch."""
    period = np.tanh(np.sum(seen, axis=-1)) * 0.5 + 0.4 - 0.9 * (np.asarray(steps) < 5)
    return np.stack(np.broadcast_arrays(0.9, 0.5, 0.1, period), axis=-1)


class Recurrent:
    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        assert np.ndim(seen) == 1
        steps = 0 if state is None or episode_start[0] else state
        return act(seen, steps), steps + 1


class RecurrentInBatches:
    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        steps = np.where(episode_start, 0, 0 if state is None else state)
        return act(np.atleast_2d(seen), steps), steps + 1


class KeepsItsOwnMemory:
    steps = 0

    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        self.steps = 0 if np.any(episode_start) else self.steps + 1
        return act(np.ravel(seen), self.steps), None


class Network(torch.nn.Module):
    def forward(self, seen):
        return torch.as_tensor(act(seen.numpy(), 9))


AGENTS = {
    "function": lambda: lambda seen: act(seen, 9),
    "network": Network,
    "recurrent": Recurrent,
    "recurrent in batches": RecurrentInBatches,
    "own memory": KeepsItsOwnMemory,
}
FORMS = {
    "single": lambda make: make(),
    "sync": lambda make: gym.vector.SyncVectorEnv([make] * 3),
    "same-step": lambda make: gym.vector.SyncVectorEnv([make] * 2, autoreset_mode="SameStep"),
    "dummy": lambda make: DummyVecEnv([make] * 2),
    "adapted": lambda make: SB3VecEnv(gym.vector.SyncVectorEnv([make] * 2)),
}


def cost_from_values(agent):
    exact = values(SCENARIO, agent, "rate", 0.5)
    return -exact.state.mean() / 2


def on_family(agent):
    return OPTIMUM * (1 + held_out(agent, count=2).mean)


# Each with what its environment shows, if that is a family's.
SCORERS = {
    "evaluate": (lambda agent: evaluate(SCENARIO, agent).cost, None),
    "split_gap": (lambda agent: split_gap(SCENARIO, agent).cost, None),
    "explain": (lambda agent: explain(SCENARIO, agent).cost, None),
    "values": (cost_from_values, None),
    "sampling": (lambda agent: evaluate_sampling(SCENARIO, agent, samples=20).cost, None),
    "simulate": (lambda agent: simulate(SCENARIO, agent, steps=400).cost, None),
    "held_out, shown": (on_family, "scenario"),
    "held_out, hidden": (on_family, "outcome"),
}


def game(wrapper, observe):
    """A hidden family samples its outcomes, which would make a shown reward random."""
    options = {"max_episode_steps": EPISODE, "disable_env_checker": True}
    if observe is None:
        return WRAPPERS[wrapper](Signal(gym.make("MTD-v0", scenario=SCENARIO, **options)))
    env = gym.make("MTDFamily-v0", family=family, observe=observe, **options)
    return WRAPPERS[wrapper](Signal(env))


class Tally:
    """Adds up the expected cost of each decision by the closed form, under all wrappers."""

    def __init__(self, game):
        self.cost = self.time = 0.0
        self.game, self.step, game.step = game, game.step, self

    def __call__(self, action):
        p, tau = self.game.decode_action(action)
        w = tau + np.array([1, 2, 4]) * np.expm1(-tau / np.array([1, 2, 4]))
        self.cost, self.time = self.cost + max(p * w) + 0.1, self.time + tau
        return self.step(action)


@functools.cache
def plain_loop(agent, wrapper, observe):
    agent, env = AGENTS[agent](), game(wrapper, observe)
    for episode in range(3):  # only the last counts, by when a running ρ has settled
        tally, done, state, start = Tally(env.unwrapped), False, None, True
        seen, _ = env.reset(seed=None if episode else 0)
        while not done:
            if hasattr(agent, "predict"):
                action, state = agent.predict(seen, state, np.array([start]))
            else:
                action = agent(torch.as_tensor(seen) if isinstance(agent, Network) else seen)
            seen, _, _, done, _ = env.step(np.ravel(action))
            start = False
    return tally.cost / tally.time


def cells():
    """All but one in 19 are slow tests."""
    for k, cell in enumerate(itertools.product(SCORERS, AGENTS, WRAPPERS, FORMS)):
        if cell[0] != "held_out, hidden" or not re.search("reward|exposure", cell[2]):
            yield pytest.param(*cell, marks=[pytest.mark.slow] if k % 19 else [])


@pytest.mark.parametrize(("scorer", "agent", "wrapper", "form"), list(cells()))
def test_a_score_is_the_plain_loops_or_says_why_not(scorer, agent, wrapper, form):
    score, observe = SCORERS[scorer]
    env = FORMS[form](lambda: game(wrapper, observe))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            cost, said = score((AGENTS[agent](), env)), " ".join(str(w.message) for w in caught)
        except InputError as error:
            cost, said = None, str(error)

    plays_a_table = agent in ("function", "network") and wrapper in STEADY
    if plays_a_table or scorer in ("simulate", "held_out, hidden"):
        assert said == ""
    elif scorer == "held_out, shown":
        assert "the regret of one episode" in said
    else:
        assert "mtd_gym.simulate" in said
        return
    assert cost == pytest.approx(plain_loop(agent, wrapper, observe), 1e-4)


def test_native_vectors_give_each_game_its_own_memory():
    family_rows = gym.make_vec(
        "MTDFamily-v0", 4, family=family, observe="outcome", max_episode_steps=EPISODE
    )
    rows = gym.make_vec("MTD-v0", 4, scenario=SCENARIO, max_episode_steps=EPISODE)
    shown = gym.spaces.Box(-9, 99, (4, 1), np.float32)
    for agent, (env, score) in itertools.product(
        AGENTS, [(rows, SCORERS["simulate"][0]), (family_rows, on_family)]
    ):
        env = wrappers.vector.TransformObservation(
            env,
            lambda _: np.full((4, 1), 0.3, "f"),
            shown,
            Signal(game("none", None)).observation_space,
        )
        assert score((AGENTS[agent](), env)) == pytest.approx(plain_loop(agent, "none", None), 1e-4)
