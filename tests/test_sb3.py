"""`SB3VecEnv`, against SB3's own vector environments."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from release_pickles import FOLDER, stored
from stable_baselines3 import A2C
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor

from mtd_gym.agents import solve
from mtd_gym.sb3 import SB3VecEnv


@pytest.mark.parametrize("options", [{}, {"outcomes": "sampled", "dynamics": "uniformized"}])
def test_sb3s_checker_is_silent(options):
    assert check_env(gym.make("MTD-v0", **options), skip_render_check=False) is None


def side_by_side(**options):
    ours = SB3VecEnv(gym.make_vec("MTD-v0", 3, max_episode_steps=4, **options))
    theirs = DummyVecEnv([lambda: Monitor(gym.make("MTD-v0", max_episode_steps=4))] * 3)
    for env in (ours, theirs):
        env.seed(5)
    return ours, theirs


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_the_adapter_equals_dummy_vec_env(mode):
    ours, theirs = side_by_side(autoreset_mode=mode)
    for env in (ours, theirs):
        env.set_options([{"config": 7}, {}, {"config": 2}])
    np.testing.assert_equal(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (10, 3, 11)).astype(np.float32):
        got, expected = ours.step(actions), theirs.step(actions)
        for info in (*got[3], *expected[3]):
            info.get("episode", {}).pop("t", None)
        np.testing.assert_equal(got, expected)
        assert ours.reset_infos == theirs.reset_infos
    assert ours.metadata["render_fps"] == theirs.metadata["render_fps"]


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_indices_choose_environments(mode):
    answers = []
    for env in side_by_side(vectorization_mode=mode):
        (observation, _), *rest = env.env_method("reset", indices=[1], options={"config": 4})
        env.set_attr("label", "all")
        env.set_attr("label", "last", indices=-1)
        answers.append((observation.argmax(), rest, env.get_attr("label", [2, 0])))
    assert answers == [(4, [], ["last", "all"])] * 2


@pytest.mark.skipif(np.__version__.startswith("1."), reason="the pickles are of NumPy 2")
@pytest.mark.parametrize("release", ["0.1.0", "0.4.0"])
def test_an_old_pickle_sets_and_resets_one_sub_environment_alone(release):
    data, _ = stored(FOLDER / f"{release}.pickle.gz")["SB3VecEnv"]
    env, untouched = pickle.loads(data), pickle.loads(data)
    env.set_attr("label", "first", indices=0)
    assert env.get_attr("label", indices=0) == ["first"]

    env.env_method("reset", indices=0)
    for _ in range(10):
        actions = np.zeros((2, 6), np.float32)
        np.testing.assert_equal(env.step(actions)[0][1], untouched.step(actions)[0][1])


def test_sb3_logs_the_episode_reward():
    env = SB3VecEnv(gym.make_vec("MTD-v0", 2, max_episode_steps=4), infos=False)
    model = A2C("MlpPolicy", env, n_steps=8).learn(16)
    assert [episode["l"] for episode in model.ep_info_buffer] == [4] * 4


def test_evaluate_policy_takes_a_planners_result():
    best = solve("timing-8")
    env = VecMonitor(SB3VecEnv(gym.make_vec("MTD-v0", 32, scenario="timing-8", reward="cost")))
    env.seed(0)
    mean_return, _ = evaluate_policy(best, env, n_eval_episodes=64)
    visits = np.linalg.matrix_power(best.policy.transitions, 500)[0]
    assert -mean_return / 200 == pytest.approx(best.cost * visits @ best.policy.periods, 0.03)


@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_subprocesses(method):
    remote = make_vec_env(
        "mtd_gym:MTD-v0", seed=1, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": method}
    )
    local, action = make_vec_env("MTD-v0", seed=1), np.zeros((1, 11), np.float32)
    try:
        np.testing.assert_equal(remote.reset(), local.reset())
        assert list(remote.step(action)[3]) == local.step(action)[3]
    finally:
        remote.close()
