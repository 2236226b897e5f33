"""GapCallback across runs: resuming, other scenarios, stopping early and old pickles."""

import pickle
import zipfile

import cloudpickle
import gymnasium as gym
import pytest
import torch
from oracles import document
from scipy import stats
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import SubprocVecEnv, VecMonitor

from mtd_gym import InputError, evaluate
from mtd_gym.agents import split_gap
from mtd_gym.agents.rl import GapCallback
from mtd_gym.sb3 import SB3VecEnv
from mtd_gym.utils.errors import DoubtWarning

# On paper-5, the longer the period, the less an agent with uniform moves costs.
BAD, FAIR, GOOD = -0.9, 0.0, 0.9


def make(scenario="paper-5"):
    return gym.make("mtd_gym:MTD-v0", scenario=scenario)


def set_period(model, action):
    with torch.no_grad():
        model.policy.action_net.bias[-1] = action
    return model


def new_model(period, env=None):
    """A model that updates itself without changing, so its score is that of the given period."""
    env = make() if env is None else env
    model = PPO("MlpPolicy", env, n_steps=4, batch_size=4, n_epochs=1, learning_rate=0, seed=0)
    return set_period(model, period)


def cost_in(file, scenario="paper-5"):
    return evaluate(scenario, PPO.load(file)).cost


@pytest.mark.parametrize(
    ("name", "reset_steps"),
    [("best", False), pytest.param("best.model", True, marks=pytest.mark.long)],
)
def test_a_resumed_run_replaces_the_saved_model_only_by_a_better_one(
    tmp_path, monkeypatch, name, reset_steps
):
    path = tmp_path / name
    fair = new_model(FAIR).learn(4, GapCallback(save_best=path))
    fair.save(tmp_path / "checkpoint")
    resumed = PPO.load(tmp_path / "checkpoint", env=make())

    def resume(period):
        with monkeypatch.context() as patch:
            patch.delattr(cloudpickle, "loads")  # nothing may be unpickled
            patch.delattr(torch, "load")
            callback = GapCallback(save_best=path)
            set_period(resumed, period).learn(4, callback, reset_num_timesteps=reset_steps)
        return evaluate("paper-5", resumed).cost

    assert resume(BAD) > cost_in(path) == evaluate("paper-5", fair).cost
    assert resume(GOOD) == cost_in(path) < evaluate("paper-5", fair).cost
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.long
def test_a_new_run_saves_its_own_model_and_renames_those_of_earlier_runs(tmp_path):
    path = tmp_path / "best"
    models = [new_model(GOOD).learn(4, GapCallback(save_best=path))]
    for period in (FAIR, BAD):
        with pytest.warns(DoubtWarning, match="earlier run, so it was renamed") as caught:
            models.append(new_model(period).learn(4, GapCallback(save_best=path)))
        assert caught[0].filename == __file__
    saved = [cost_in(tmp_path / name) for name in ("best.1.zip", "best.2.zip", "best.zip")]
    assert saved == [evaluate("paper-5", model).cost for model in models]


@pytest.mark.parametrize("note", [None, "[]", "{", '{"cost": "0"}', '{"cost": NaN}'])
@pytest.mark.long
def test_a_file_of_unknown_score_is_kept_under_another_name(tmp_path, note):
    file = tmp_path / "best.zip"
    new_model(GOOD).save(file)
    if note is not None:
        with zipfile.ZipFile(file, "a") as archive:
            archive.writestr("mtd_gym.json", note)
    before = file.read_bytes()
    with pytest.warns(DoubtWarning, match="no record of its score"):
        new_model(BAD).learn(4).learn(0, GapCallback(save_best=file))
    assert (tmp_path / "best.1.zip").read_bytes() == before


@pytest.mark.long
def test_a_reused_callback_starts_afresh_only_on_another_scenario(tmp_path):
    callback = GapCallback(save_best=tmp_path / "best")
    good = new_model(GOOD).learn(4, callback)
    new_model(BAD).learn(4, callback)
    assert len(callback.history) == 4
    assert evaluate("paper-5", callback.best).cost == cost_in(tmp_path / "best")
    assert cost_in(tmp_path / "best") == evaluate("paper-5", good).cost

    with pytest.warns(DoubtWarning, match="another scenario"):
        other = new_model(BAD, make("webapp-4")).learn(4, callback)
    assert len(callback.history) == 2
    assert evaluate("webapp-4", callback.best).cost == evaluate("webapp-4", other).cost
    assert cost_in(tmp_path / "best", "webapp-4") == evaluate("webapp-4", other).cost


@pytest.mark.parametrize("algorithm", ["PPO", "SAC"])
@pytest.mark.long
def test_training_stops_at_the_first_score_within_stop_at(algorithm):
    def learn(callback):
        env = SB3VecEnv(gym.make_vec("MTD-v0", 8, scenario="paper-5"))
        settings = {"gamma": 0, "learning_rate": 0.01, "seed": 100, "batch_size": 32}
        settings["policy_kwargs"] = {"net_arch": [8]}
        if algorithm == "PPO":
            model = PPO("MlpPolicy", env, n_steps=4, n_epochs=1, **settings)
        else:
            model = SAC("MlpPolicy", env, buffer_size=256, learning_starts=32, **settings)
        return model.learn(256, callback)

    whole = GapCallback(every=64)
    learn(whole)
    goal = min(gap for _, gap in whole.history[:-2])
    expected = next(score for score in whole.history if score.gap <= goal)
    assert 0 < expected.steps < 256

    model = learn(GapCallback(every=64, stop_at=goal))
    assert (model.num_timesteps, split_gap("paper-5", model).gap) == expected


def test_a_bad_stop_at_is_named():
    with pytest.raises(InputError, match="stop_at"):
        GapCallback(stop_at=-0.05)
    with pytest.warns(DoubtWarning, match="0.05 for 5%"):
        assert new_model(GOOD).learn(100, GapCallback(stop_at=5)).num_timesteps == 1


def test_a_pickled_callback_of_0_4_0_still_trains(tmp_path):
    old = GapCallback("paper-5", save_best=tmp_path / "best")
    del old._stop_at  # the only attribute that 0.4.0 did not set
    callback = pickle.loads(pickle.dumps(old))
    assert new_model(FAIR).learn(8, callback).num_timesteps == 8
    assert cost_in(tmp_path / "best") == evaluate("paper-5", callback.best).cost


@pytest.mark.long
def test_the_scenario_is_found_in_other_processes_which_stay_alive():
    env = VecMonitor(SubprocVecEnv([make], "spawn"))
    try:
        callback = GapCallback()
        model = new_model(FAIR, env).learn(8, callback)
    finally:
        env.close()
    assert callback.history[-1] == (8, split_gap("paper-5", model.policy).gap)


def test_the_best_model_is_saved_for_a_distribution_that_no_file_can_hold(tmp_path):
    histogram = stats.rv_histogram(([1, 3], [0.5, 1.0, 2.0]), density=False)
    scenario = document([histogram], [[0.1]], period={"min": 0.5, "max": 0.5})
    model = new_model(FAIR, make(scenario)).learn(4, GapCallback(save_best=tmp_path / "best"))
    assert cost_in(tmp_path / "best", scenario) == evaluate(scenario, model).cost
