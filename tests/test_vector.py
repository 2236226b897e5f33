"""The native vector environment. Also run on the oldest Gymnasium that we declare."""

import multiprocessing

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from oracles import mixed_scenario

from mtd_gym import InputError

HAS_MODES = hasattr(gym.vector, "AutoresetMode")


def pair(mode, **options):
    options |= {"max_episode_steps": 5, "scenario": "webapp-4"}
    keywords = {"autoreset_mode": mode} if HAS_MODES else {}
    return (
        gym.make_vec("MTD-v0", 4, autoreset_mode=mode, **options),
        gym.make_vec("MTD-v0", 4, "sync", vector_kwargs=keywords, **options),
    )


def assert_same(native, sync, call):
    ours, theirs = call(native), call(sync)
    assert data_equivalence(ours, theirs, exact=True), (ours, theirs)
    return ours


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"][: 3 if HAS_MODES else 1])
@pytest.mark.parametrize("options", [{}, {"outcomes": "sampled", "dynamics": "uniformized"}])
def test_it_equals_sync_vector_env(mode, options):
    native, sync = pair(mode, **options)
    assert type(native).__name__ == "MTDVectorEnv"
    assert native.metadata["autoreset_mode"].value == mode
    assert_same(native, sync, lambda env: env.reset(seed=7))
    rng = np.random.default_rng(0)
    for step in range(600):
        actions = rng.uniform(-1.2, 1.2, (4, 5)).astype(np.float32)
        truncated = assert_same(native, sync, lambda env, a=actions: env.step(a))[3]
        mask = (truncated & (mode == "Disabled")) | (rng.random(4) < 0.05)
        seed = [step, None, 3, None] if step % 7 == 0 else None
        if HAS_MODES and mask.any():
            assert_same(
                native,
                sync,
                lambda env, m=mask, s=seed: env.reset(seed=s, options={"reset_mask": m}),
            )
    assert_same(native, sync, lambda env: env.reset(options={"config": 2}))


def test_disabled_autoreset_refuses_a_finished_game():
    env = gym.make_vec("MTD-v0", 2, autoreset_mode="Disabled", max_episode_steps=1)
    env.reset()
    env.step(np.zeros((2, 11)))
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        env.step(np.zeros((2, 11)))


def test_bad_input_and_edited_outputs_change_nothing():
    native, sync = pair("NextStep")
    assert_same(native, sync, lambda env: env.reset(seed=0))
    actions = np.zeros((4, 5), np.float32)
    native_info = assert_same(native, sync, lambda env: env.step(actions))[4]
    native_info["config"][:] = 3 - native_info["config"]
    spoiled = actions.copy()
    spoiled[3, 1] = np.nan
    with pytest.raises(InputError, match=r"action\[3\]\[1\] is nan"):
        native.step(spoiled)
    with pytest.raises(InputError, match="shape"):
        native.step(actions[0])
    with pytest.raises(InputError, match="reset_mask"):
        native.reset(options={"reset_mask": np.ones(3, bool)})
    for _ in range(7):
        assert_same(native, sync, lambda env: env.step(actions))


@pytest.mark.parametrize(
    "context", sorted({"spawn", "forkserver"} & {*multiprocessing.get_all_start_methods()})
)
def test_subprocesses(context):
    options = {"scenario": mixed_scenario(0), "outcomes": "sampled"}
    native = gym.make_vec("MTD-v0", 2, **options)
    remote = gym.make_vec("MTD-v0", 2, "async", vector_kwargs={"context": context}, **options)
    try:
        assert_same(native, remote, lambda env: env.reset(seed=1))
        assert_same(native, remote, lambda env: env.step(np.zeros(env.action_space.shape, "f")))
    finally:
        remote.close()


def test_the_spec_round_trips():
    mode = gym.make_vec("MTD-v0").metadata["autoreset_mode"].__class__("SameStep")
    env = gym.make_vec("MTD-v0", 3, scenario=mixed_scenario(0), autoreset_mode=mode)
    twin = gym.make_vec(EnvSpec.from_json(env.spec.to_json()))
    assert twin.metadata["autoreset_mode"] is mode
    assert_same(env, twin, lambda each: each.reset(seed=0))


def test_standard_vector_wrappers():
    env = gym.wrappers.vector.RecordEpisodeStatistics(pair("NextStep")[0])
    env = gym.wrappers.vector.NormalizeObservation(gym.wrappers.vector.ClipAction(env))
    env.reset(seed=0)
    steps = [env.step(np.zeros((4, 5), np.float32)) for _ in range(5)]
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))


def test_an_assigned_generator_decides_the_games():
    def starts(seed):
        env = gym.make_vec("MTD-v0", 16)
        env.np_random = np.random.default_rng(seed)
        return env.reset()[1]["config"].tolist()

    assert starts(1) == starts(1) != starts(2)


def test_the_spec_of_a_sync_vector_with_a_scenario_is_json():
    scenario = mixed_scenario(3)
    env = gym.make_vec("MTD-v0", 2, vectorization_mode="sync", scenario=scenario)
    again = gym.make_vec(EnvSpec.from_json(env.spec.to_json()))
    assert again.envs[1].unwrapped.scenario == scenario
