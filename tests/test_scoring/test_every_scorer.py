"""Every scorer, with every kind of agent, wrapper and environment. A new scorer joins SCORERS.

In each combination, the score equals that of the plain loop below, or a message names the way to
the right number.

The agents' policies differ by state, and yet an episode's cost has no noise. That is because
configurations 1 and 2 have the same attack time, and state 1 is the mirror image of the other
states: it swaps those two configurations, both in the migration costs and in the agents' moves. So
a decision costs the same in every state, unless a scorer puts it in the wrong one.

Observations change only the agents' τ, and their memory changes only their p. So the check that an
agent plays by a table has to compare both.
"""

import functools
import itertools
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

EPISODE_STEPS = 20
MEAN_ATTACK_TIMES = np.array([1.0, 3.0, 3.0])
MIGRATION_COSTS = np.array([[0.1, 0.05, 0.3], [0.1, 0.3, 0.05], [0.1, 0.05, 0.3]])
SIGNAL_OF_STATE = np.float32([[0.3], [-0.3], [0.3]])
SIGNAL_SPACE = gym.spaces.Box(-99, 99, (1,), np.float32)


@functools.cache
def family(seed):
    """The scenarios differ only in their last digits, so that none counts as seen in training."""
    times = [{"distribution": "exponential", "mean": mean} for mean in MEAN_ATTACK_TIMES]
    return Scenario.load(document(times, MIGRATION_COSTS + seed * 1e-16))


SCENARIO = family(0)
OPTIMUM = solve(SCENARIO).cost


def state_in(observation):
    """For a scenario's or a family's observation, or a batch of them."""
    one_hot = observation["state"] if isinstance(observation, dict) else observation
    return one_hot.argmax(axis=-1)


def signal(observation):
    """One number, whose sign tells whether the state is the mirrored one."""
    return SIGNAL_OF_STATE.take(state_in(observation), axis=0)


class Signal(gym.ObservationWrapper):
    """Shows the signal. The wrappers above it may scale it or append to it, but keep its sign."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = SIGNAL_SPACE

    def observation(self, observation):
        return signal(observation)


class LastReward(gym.Wrapper):
    """Shows a number whose size is that of the last reward."""

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return np.copysign(np.float32(reward), observation), reward, *rest


class NewestFrameFirst(wrappers.FlattenObservation):
    def observation(self, observation):
        return super().observation(observation[::-1])


class TwoSteps(gym.Wrapper):
    """Takes the agent's moves with the shortest period, then its period with fixed moves."""

    def step(self, action):
        self.env.step(np.r_[action[:-1], -1])
        return self.env.step(np.r_[1, 0, 0, action[-1]])


WRAPPERS = {
    "none": lambda env: env,
    "rescaled": lambda env: wrappers.RescaleAction(env, np.float32(-2), np.float32(1)),
    "doubled": lambda env: wrappers.TransformObservation(env, lambda o: 2 * o, None),
    "exposure": ExposureAction,
    "clock": wrappers.TimeAwareObservation,
    "stacked": lambda env: NewestFrameFirst(
        wrappers.FrameStackObservation(env, 3, padding_type="zero")
    ),
    "scaled reward": lambda env: LastReward(wrappers.TransformReward(env, lambda r: 5 * r)),
    "relative reward": lambda env: LastReward(RelativeCost(env, memory=2)),
    "recorded": lambda env: wrappers.RecordEpisodeStatistics(wrappers.NormalizeReward(env)),
    "two steps": TwoSteps,
}
MEMORYLESS_WRAPPERS = {"none", "rescaled", "doubled", "exposure", "recorded"}


def act(observation, steps=EPISODE_STEPS):
    """The action of all agents, for one observation or a batch, after so many steps."""
    tilt = np.copysign(0.4, observation[..., 0])  # towards the cheaper of configurations 1 and 2
    action = np.empty((*observation.shape[:-1], 4))
    action[..., 0] = np.where(steps < 5, -0.5, 0.9)
    action[..., 1] = 0.1 + tilt
    action[..., 2] = 0.1 - tilt
    action[..., 3] = 0.4 + 0.5 * np.tanh(np.abs(observation).sum(axis=-1))  # the period
    return action


class Recurrent:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        assert np.ndim(observation) == 1
        steps = 0 if state is None or episode_start[0] else state
        return act(observation, steps), steps + 1


class RecurrentInBatches:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        steps = np.where(episode_start, 0, 0 if state is None else state)
        return act(np.atleast_2d(observation), steps), steps + 1


class KeepsItsOwnMemory:
    steps = 0

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.steps = 0 if np.any(episode_start) else self.steps + 1
        return act(np.ravel(observation), self.steps), None


class Network(torch.nn.Module):
    def forward(self, observation):
        return torch.as_tensor(act(observation.numpy()))


AGENTS = {
    "function": lambda: act,
    "network": Network,
    "recurrent": Recurrent,
    "recurrent in batches": RecurrentInBatches,
    "own memory": KeepsItsOwnMemory,
}
MEMORYLESS_AGENTS = {"function", "network"}

FORMS = {
    "single": lambda make: make(),
    "sync": lambda make: gym.vector.SyncVectorEnv([make] * 3),
    "same-step": lambda make: gym.vector.SyncVectorEnv([make] * 2, autoreset_mode="SameStep"),
    "dummy": lambda make: DummyVecEnv([make] * 2),
    "adapted": lambda make: SB3VecEnv(gym.vector.SyncVectorEnv([make] * 2)),
}


def cost_from_values(agent):
    """Every reward is minus the cost rate, so each state's value is that over 1 − discount."""
    exact = values(SCENARIO, agent, "rate", 0.5)
    return -exact.state.mean() / 2


def cost_from_simulate(agent):
    return simulate(SCENARIO, agent, steps=400).cost


def cost_from_held_out(agent):
    return OPTIMUM * (1 + held_out(agent, count=2).mean)


# Each scorer, with the family's argument `observe` if it scores on a family.
SCORERS = {
    "evaluate": (lambda agent: evaluate(SCENARIO, agent).cost, None),
    "split_gap": (lambda agent: split_gap(SCENARIO, agent).cost, None),
    "explain": (lambda agent: explain(SCENARIO, agent).cost, None),
    "values": (cost_from_values, None),
    "sampling": (lambda agent: evaluate_sampling(SCENARIO, agent, samples=20).cost, None),
    "simulate": (cost_from_simulate, None),
    "held_out, shown": (cost_from_held_out, "scenario"),
    "held_out, hidden": (cost_from_held_out, "outcome"),
}


def make_env(observe):
    options = {"max_episode_steps": EPISODE_STEPS, "disable_env_checker": True}
    if observe is None:
        return gym.make("MTD-v0", scenario=SCENARIO, **options)
    return gym.make("MTDFamily-v0", family=family, observe=observe, **options)


class Tally(gym.Wrapper):
    """Adds up an episode's periods and expected costs, by the closed form for exponential times."""

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        self.state = state_in(observation)
        self.cost = 0.0
        self.time = 0.0
        return observation, info

    def step(self, action):
        p, tau = self.unwrapped.decode_action(action)
        exposure = tau + MEAN_ATTACK_TIMES * np.expm1(-tau / MEAN_ATTACK_TIMES)
        self.cost += max(p * exposure) + p @ MIGRATION_COSTS[self.state]
        self.time += tau
        observation, *rest = self.env.step(action)
        self.state = state_in(observation)
        return observation, *rest


@functools.cache
def plain_loop(agent_name, wrapper, observe):
    """The cost rate of one episode, played as a user would."""
    agent = AGENTS[agent_name]()
    tally = Tally(make_env(observe))
    env = WRAPPERS[wrapper](Signal(tally))
    for episode in range(3):  # only the last counts, by when a running ρ has settled
        observation, _ = env.reset(seed=0 if episode == 0 else None)
        memory = None
        for step in itertools.count():
            if hasattr(agent, "predict"):
                action, memory = agent.predict(observation, memory, np.array([step == 0]))
            elif isinstance(agent, Network):
                action = agent(torch.as_tensor(observation))
            else:
                action = agent(observation)
            observation, _, _, truncated, _ = env.step(np.ravel(action))
            if truncated:
                break
    return tally.cost / tally.time


HAS_RESET_MODES = hasattr(gym.vector, "AutoresetMode")  # since Gymnasium 1.1


def combinations():
    """All but one in 19 are slow tests."""
    for k, combination in enumerate(itertools.product(SCORERS, AGENTS, WRAPPERS, FORMS)):
        scorer, _, wrapper, _ = combination
        # A hidden family samples its outcomes, which makes its rewards random. It also refuses
        # the exposure encoding.
        if scorer == "held_out, hidden" and ("reward" in wrapper or wrapper == "exposure"):
            continue
        yield pytest.param(*combination, marks=[pytest.mark.slow] if k % 19 else [])


@pytest.mark.parametrize(("scorer", "agent", "wrapper", "form"), list(combinations()))
def test_a_score_is_the_plain_loops_or_says_why_not(scorer, agent, wrapper, form):
    if form == "same-step" and not HAS_RESET_MODES:
        pytest.skip("this Gymnasium has no such vector")
    score, observe = SCORERS[scorer]
    env = FORMS[form](lambda: WRAPPERS[wrapper](Signal(make_env(observe))))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            cost = score((AGENTS[agent](), env))
            message = " ".join(str(warning.message) for warning in caught)
        except InputError as error:
            cost = None
            message = str(error)

    plays_by_a_table = agent in MEMORYLESS_AGENTS and wrapper in MEMORYLESS_WRAPPERS
    if plays_by_a_table or scorer in ("simulate", "held_out, hidden"):
        assert message == ""
    elif scorer == "held_out, shown":
        assert "the regret of one episode" in message
    else:
        assert "mtd_gym.simulate" in message
        return
    assert cost == pytest.approx(plain_loop(agent, wrapper, observe), 1e-4)


@pytest.mark.skipif(not HAS_RESET_MODES, reason="TransformObservation takes no single space yet")
def test_native_vectors_give_each_sub_environment_its_own_memory():
    options = {"num_envs": 4, "max_episode_steps": EPISODE_STEPS}
    of_scenario = gym.make_vec("MTD-v0", scenario=SCENARIO, **options)
    of_family = gym.make_vec("MTDFamily-v0", family=family, observe="outcome", **options)
    batch_space = gym.vector.utils.batch_space(SIGNAL_SPACE, 4)
    for vector, score in [(of_scenario, cost_from_simulate), (of_family, cost_from_held_out)]:
        env = wrappers.vector.TransformObservation(vector, signal, batch_space, SIGNAL_SPACE)
        for name, make_agent in AGENTS.items():
            assert score((make_agent(), env)) == pytest.approx(plain_loop(name, "none", None), 1e-4)
