"""The single environment. Also run on the oldest Gymnasium that we declare."""

import copy
import json
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from oracles import attack_time, document, mixed_document, random_policy
from scipy import stats

from mtd_gym import InputError, Scenario

OPTIONS = [{}, {"outcomes": "sampled"}, {"dynamics": "uniformized", "reward": "cost"}]


def play(env, steps=20, seed=0):
    actions = np.random.default_rng(seed).uniform(-1, 1, (steps, *env.action_space.shape))
    return [env.step(action) for action in actions.astype(np.float32)]


@pytest.mark.parametrize("options", OPTIONS)
def test_gymnasiums_checker_is_silent_and_infos_keep_their_types(options):
    env = gym.make("mtd_gym:MTD-v0", **options).unwrapped
    check_env(env)
    first, later = env.reset(seed=0)[1], play(env)[-1][4]
    assert {k: type(v) for k, v in first.items()} == {k: type(v) for k, v in later.items()}


def test_a_step_by_hand():
    env = gym.make("MTD-v0", scenario="webapp-4")
    env.reset(seed=0, options={"config": 2})
    observation, reward, terminated, truncated, info = env.step([1, 0, -1, -7, 0])
    p, tau = 0.01 + 0.96 * np.array([2, 1, 0, 0]) / 3, np.sqrt(0.1 * 5)
    loss = p[0] * 3.7 * (tau - 0.143 * (1 - np.exp(-tau / 0.143)))
    cost = loss + p @ [0.16, 0.22, 0.04, 0.24]
    assert (info["tau"], info["attack_loss"], info["cost"]) == pytest.approx((tau, loss, cost))
    assert (reward, info["compromised"]) == pytest.approx((-cost / tau, loss / 3.7))
    assert (info["target"], terminated, truncated) == (0, False, False)
    assert observation.tolist() == np.eye(4)[info["config"]].tolist()


def test_the_stored_trajectories_still_come_out():
    """If this fails, the change needs a new environment id."""
    stored = json.loads((Path(__file__).parents[1] / "data/trajectories-v0.json").read_text())
    for case in stored:
        env = gym.make("MTD-v0", **case["options"])
        assert env.reset(seed=case["seed"])[1] == case["start"]
        for action, reward, info in case["steps"]:
            result = env.step(action)
            assert (result[1], result[4]) == (
                pytest.approx(reward, 1e-11),
                pytest.approx(info, 1e-11),
            )
    env = gym.make("MTD-v0")
    assert env.observation_space == gym.spaces.Box(0, 1, (10,), np.float32)
    assert env.action_space == gym.spaces.Box(-1, 1, (11,), np.float32)
    env.reset()
    assert [step[3] for step in play(env, 200)] == [False] * 199 + [True]


def test_actions_reach_every_feasible_decision():
    env = gym.make("MTD-v0").unwrapped
    corners = [(np.r_[0.91, [0.01] * 9], 0.1), (np.full(10, 0.1), 5.0)]
    for p, tau in [
        *zip(*random_policy(env.scenario, np.random.default_rng(0)), strict=True),
        *corners,
    ]:
        action = env.encode_action(p, tau)
        assert action in env.action_space
        decoded_p, decoded_tau = env.decode_action(action)
        assert decoded_p == pytest.approx(p, abs=1e-7)
        assert decoded_tau == pytest.approx(tau, 1e-6)
    assert env.decode_action(-np.ones(11))[0] == pytest.approx(np.full(10, 0.1))
    with pytest.raises(InputError, match="tau is 6"):
        env.encode_action(np.full(10, 0.1), 6)


@pytest.mark.parametrize(
    "action",
    [[np.nan] + [0] * 10, [0] * 10 + [np.inf], [0] * 10, [[0] * 11], None, ["a"] * 11, [0, [1]]],
)
def test_a_bad_action_changes_nothing(action):
    env, twin = gym.make("MTD-v0"), gym.make("MTD-v0")
    for each in (env, twin):
        each.reset(seed=1)
        play(each, 3)
    with pytest.raises(InputError, match="action"):
        env.step(action)
    assert data_equivalence(play(env, 197), play(twin, 197), exact=True)


@pytest.mark.parametrize("option", ["outcomes", "dynamics", "reward"])
def test_unknown_options(option):
    with pytest.raises(InputError, match=option):
        gym.make("MTD-v0", **{option: "other"})


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("make", [gym.make, lambda *a, **k: gym.make_vec(*a, num_envs=3, **k)])
def test_a_copy_continues_identically_and_independently(make, clone):
    env = make("MTD-v0", scenario=mixed_document(0), outcomes="sampled", render_mode="ansi")
    env.reset(seed=2)
    play(env)
    twin = clone(env)
    assert data_equivalence(play(env, 300), play(twin, 300), exact=True)
    assert env.render() == twin.render()


@pytest.mark.parametrize("form", ["name", "dict", "object", "path", "frozen"])
def test_the_spec_round_trips(form, tmp_path):
    plain, path = mixed_document(0), tmp_path / "s.json"
    path.write_text(json.dumps(Scenario.load(plain).to_dict()))
    frozen = document([stats.pareto(2), attack_time("gamma")], np.ones((2, 2)))
    forms = {"name": "timing-8", "dict": plain, "object": Scenario.load(plain), "path": path}
    env = gym.make("MTD-v0", scenario=forms.get(form, frozen), outcomes="sampled")
    path.unlink()
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence((env.reset(seed=3), play(env)), (twin.reset(seed=3), play(twin)))


def test_standard_wrappers():
    bare, env = gym.make("MTD-v0"), gym.make("MTD-v0")
    env = gym.wrappers.RescaleAction(env, env.action_space.low, env.action_space.high)
    env = gym.wrappers.RecordEpisodeStatistics(env)
    env = gym.wrappers.NormalizeReward(gym.wrappers.NormalizeObservation(env))
    env = gym.wrappers.FlattenObservation(gym.wrappers.FrameStackObservation(env, 2))
    for each in (bare, env):
        each.reset(seed=0)
    observation, *_, info = play(env, 200)[-1]
    assert observation.shape == (20,)
    assert info["episode"]["r"] == pytest.approx(sum(step[1] for step in play(bare, 200)))


def test_the_core_loads_no_heavy_library():
    code = (
        "import sys, gymnasium as gym, mtd_gym.agents.vi, mtd_gym.experiments.cli\n"
        "env = gym.make('MTD-v0', render_mode='rgb_array'); env.reset()\n"
        "env.step(mtd_gym.agents.solve('paper-10').predict(env.reset()[0])[0])\n"
        "print({'torch', 'matplotlib', 'PIL', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
