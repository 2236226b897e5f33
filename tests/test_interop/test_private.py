"""Each private attribute of another library that we use is still there, and means what we think."""

import ast
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from distributed import Client
from pettingzoo import AECEnv
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecNormalize

from mtd_gym.interop import private

ROOT = Path(__file__).parents[2]
# The private methods that these classes ask their subclasses to override.
HOOKS = {"BaseCallback": BaseCallback, "ActorCriticPolicy": ActorCriticPolicy}


def test_a_time_limit_is_read_and_changed():
    env = gym.wrappers.TimeLimit(gym.make("Pendulum-v1").unwrapped, 7)
    assert private.time_limit(env) == env.get_wrapper_attr(private.TIME_LIMIT_ATTRIBUTE) == 7

    private.set_time_limit(env, 2)
    env.reset()
    truncated = [env.step(np.zeros(1, np.float32))[3] for _ in range(2)]
    assert truncated == [False, True]


def test_a_generator_is_set_as_gymnasium_sets_it():
    env = gym.vector.VectorEnv()
    generator = np.random.default_rng(0)
    private.set_generator(env, generator)
    assert env.np_random is generator
    assert env.np_random_seed == -1


def test_an_environment_keeps_its_generator_under_the_name_that_copies_leave_out():
    env = gym.make("Pendulum-v1").unwrapped
    generator = env.np_random
    assert vars(env)[private.GENERATOR_ATTRIBUTE] is generator


def test_human_rendering_has_the_method_that_scoring_silences():
    assert callable(getattr(gym.wrappers.HumanRendering, private.RENDER_FRAME_METHOD))


def test_a_model_keeps_its_last_observations_with_and_without_normalising():
    env = VecNormalize(make_vec_env("Pendulum-v1", 2, seed=0))
    model = PPO("MlpPolicy", env, n_steps=2, batch_size=4, n_epochs=1).learn(0)
    original = env.get_original_obs()
    np.testing.assert_array_equal(private.last_unnormalised_observations(model), original)
    np.testing.assert_array_equal(private.last_observations(model), env.normalize_obs(original))


def test_a_model_counts_its_updates_across_calls_of_learn():
    model = PPO("MlpPolicy", "Pendulum-v1", n_steps=4, batch_size=4, n_epochs=1)
    assert private.update_count(model) == 0
    model.learn(4).learn(0)
    assert (model.num_timesteps, private.update_count(model)) == (0, 1)


def test_seeds_and_options_are_pending_until_they_are_cleared():
    env = make_vec_env("Pendulum-v1", 2)
    env.seed(5)
    env.set_options({"x_init": 1})
    assert private.pending_reset(env) == ([5, 6], [{"x_init": 1}] * 2)

    private.clear_pending_reset(env)
    assert private.pending_reset(env) == ([None, None], [{}, {}])


@pytest.mark.parametrize(("indices", "selected"), [(None, [0, 1, 2]), (1, [1]), ([2, 0], [2, 0])])
def test_indices_select_sub_environments(indices, selected):
    assert list(private.selected_envs(make_vec_env("Pendulum-v1", 3), indices)) == selected


@pytest.fixture
def two_players():
    env = AECEnv()
    env.agents = ["first", "second"]
    env.agent_selection = "first"
    env.rewards = {"first": 1.0, "second": 2.0}
    env.terminations = dict.fromkeys(env.agents, False)
    env.truncations = dict.fromkeys(env.agents, False)
    env.infos = {agent: {} for agent in env.agents}
    private.clear_cumulative_rewards(env)
    return env


def test_a_player_is_told_the_rewards_since_its_own_turn(two_players):
    private.end_turn(two_players, "first")
    private.end_turn(two_players, "second")
    assert two_players.last(observe=False)[1] == 2.0  # two turns of 1
    two_players.agent_selection = "second"
    assert two_players.last(observe=False)[1] == 2.0  # one turn of 2


def test_a_finished_player_is_removed(two_players):
    two_players.truncations["first"] = True
    private.remove_finished_player(two_players, None)
    assert two_players.agents == ["second"]


@pytest.mark.long
def test_a_dask_task_finds_its_own_record():
    loopback_only = {
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with Client(n_workers=1, threads_per_worker=1, processes=False, **loopback_only) as client:
        assert client.submit(lambda: private.current_dask_task().state).result() == "executing"


def overridden_hooks():
    """Each private method of our subclasses of `HOOKS` that we never call ourselves."""
    for path in sorted((ROOT / "agents").rglob("*.py")):
        tree = ast.parse(path.read_text("utf-8"))
        used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        for cls in (node for node in tree.body if isinstance(node, ast.ClassDef)):
            methods = [node.name for node in cls.body if isinstance(node, ast.FunctionDef)]
            private_methods = [name for name in methods if name[0] == "_" and name[1] != "_"]
            for base in {ast.unparse(base) for base in cls.bases} & HOOKS.keys():
                yield from ((base, name) for name in private_methods if name not in used)


def test_the_hooks_that_we_override_still_exist():
    hooks = set(overridden_hooks())
    assert ("BaseCallback", "_on_step") in hooks
    assert [(base, name) for base, name in hooks if not hasattr(HOOKS[base], name)] == []
