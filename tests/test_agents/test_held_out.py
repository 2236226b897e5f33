import io
import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import FlattenObservation
from gymnasium.wrappers.vector import NumpyToTorch
from oracles import document
from scipy import stats
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from mtd_gym import InputError, Policy, random_scenario
from mtd_gym.agents import RecordRegret, held_out, proportional_sampling, split_gap
from mtd_gym.agents.gaps.held_out import HeldOut
from mtd_gym.agents.rl import Learner, train
from mtd_gym.sb3 import SB3VecEnv
from mtd_gym.wrappers import ExposureAction, VectorRelativeCost

ID, SMALL = "MTDFamily-v0", {"family": "paper-a", "n": 3}


def by_hand(act, count=3, **options):
    """`act` takes the plain observation."""
    env, gaps = gym.make(ID, **SMALL), []
    for seed in range(count):
        seen = [env.reset(options={"scenario_seed": seed, "config": i})[0] for i in range(3)]
        table = [act(each) for each in seen]
        scenario = random_scenario("paper-a", seed=seed, n=3)
        gaps.append(split_gap(scenario, lambda o, table=table: table[o.argmax()], **options).gap)
    return pytest.approx(gaps, 1e-4)


def gaps(agent, **options):
    return [each.gap for each in held_out(agent, count=3, **SMALL, **options).each]


def trained(policy, env):
    model = PPO(policy, env, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(32)
    with torch.no_grad():
        model.policy.action_net.weight *= 40
    return model


def reloaded(model):
    model.save(file := io.BytesIO())
    return PPO.load(file)


def flat(seen):
    return gym.spaces.flatten(gym.make(ID, **SMALL).observation_space, seen)


@pytest.mark.parametrize("observe", ["scenario", "outcome"])
def test_sb3s_checker_is_silent(observe):
    check_env(gym.make(ID, family="stack", observe=observe).unwrapped, skip_render_check=True)


def test_a_function_and_a_bare_network():
    def cheapest(seen):
        return np.r_[-seen["migration_cost"].reshape(3, 3)[seen["state"].argmax()], 0.5]

    score = held_out(cheapest, count=3, **SMALL)
    assert gaps(cheapest) == by_hand(cheapest) and score.low < score.mean < score.high
    assert score.mean == pytest.approx(np.mean([each.where + each.when for each in score.each]))
    net = torch.nn.Linear(63, 4)
    assert gaps(net) == by_hand(lambda seen: net(torch.as_tensor(flat(seen))))


@pytest.mark.long
def test_models_are_scored_through_their_wrappers():
    model = trained(
        "MultiInputPolicy", SB3VecEnv(gym.make_vec(ID, 2, max_episode_steps=5, **SMALL))
    )
    right = by_hand(lambda seen: model.predict(seen, deterministic=True)[0])
    assert gaps(model) == right and gaps(reloaded(model)) == right

    env = VecNormalize(make_vec_env(lambda: FlattenObservation(gym.make(ID, **SMALL)), 2))
    model = trained("MlpPolicy", env)
    assert gaps(model) == by_hand(
        lambda seen: model.predict(env.normalize_obs(flat(seen)), deterministic=True)[0]
    )
    with pytest.warns(UserWarning, match="VecNormalize"):
        gaps(reloaded(model))

    model = trained("MlpPolicy", FlattenObservation(ExposureAction(gym.make(ID, **SMALL))))
    right = by_hand(
        lambda seen: model.predict(flat(seen), deterministic=True)[0], encoding="exposure"
    )
    assert gaps(model) == right and gaps(reloaded(model)) == right
    for agent in (model, reloaded(model)):
        with pytest.raises(InputError, match=r"paper-a-n4|check n"):
            held_out(agent, n=4, count=1)


def test_an_agent_that_plays_by_no_table_is_scored_by_play():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="regret of one episode"):
        score = held_out(lambda _: np.r_[np.zeros(3), 1 - (rng.random() < 0.03)], count=3, **SMALL)
    assert np.isnan(score.each[0].where)
    assert score.mean == pytest.approx(np.mean(gaps(lambda _: np.ones(4))), abs=0.05)


def test_regret_carries_memory_within_an_episode_and_no_further():
    played = []

    class Counting:
        def predict(self, seen, state=None, episode_start=None):
            assert (state is None) == (seen["tau"][0] == 0)
            played.append((seen["state"].argmax(), np.r_[1, 0, -1, (state or 0) < 4].astype("f")))
            return played[-1][1], (state or 0) + 1

    score = held_out(Counting(), observe="outcome", count=2, max_episode_steps=30, **SMALL)
    for seed, regret in enumerate(score.each):
        env = RecordRegret(gym.make("MTD-v0", scenario=random_scenario(seed=seed, n=3)))
        for config, action in played[30 * seed : 30 * (seed + 1)]:
            env.reset(options={"config": config})
            env.step(action)
        assert regret == pytest.approx(env.regret) and len(played) == 60


@pytest.mark.long
def test_ppo_general_learns_where_to_move_at_any_size(tmp_path):
    family = {"family": "paper-a", "n": 8}
    learner = train(family, "ppo-general", seed=100, steps=400_000, envs=8, progress_bar=False)
    learner.save(tmp_path / "m.npz")
    loaded = Learner.load(tmp_path / "m.npz")
    for n in (12, 8):
        score = held_out(loaded, n=n, count=10)
        scenarios = [random_scenario(seed=seed, n=n) for seed in range(10)]
        usual = [split_gap(each, proportional_sampling(each)).gap for each in scenarios]
        assert score.mean < 0.5 * np.mean(usual)
    assert held_out(learner.predict, n=8, count=10).mean == pytest.approx(score.mean, 1e-3)
    assert Policy.from_agent("stack-12", loaded).periods.shape == (12,)


@pytest.mark.parametrize(
    ("agent", "observe"),
    [("sac", "scenario"), ("ppo-recurrent", "outcome"), ("ppo-general", "scenario")],
)
def test_a_seed_decides_the_result_and_a_file_keeps_it(agent, observe, tmp_path):
    family = {"family": lambda seed: random_scenario(seed=seed, n=3), "observe": observe}
    first, second = (train(family, agent, steps=200, progress_bar=False) for _ in range(2))
    second.save(tmp_path / "m.npz")
    options = {"count": 2, "max_episode_steps": 20, **family}
    assert held_out(first, **options) == held_out(Learner.load(tmp_path / "m.npz"), **options)


@pytest.mark.long
def test_ppo_recurrent_learns_where_to_move():
    times = [{"distribution": "exponential", "mean": 20}] * 3
    family = {  # nearly the same in every episode
        "family": lambda seed: document(times, [[2, 0.1 + seed * 1e-12, 2]] * 3),
        "observe": "outcome",
    }
    learner = train(
        family, "ppo-recurrent", seed=100, steps=12_000, envs=8, batch_size=128, progress_bar=False
    )
    blind = held_out(lambda _: np.ones(4), count=2, **family)
    assert held_out(learner, count=2, **family).mean < blind.mean / 3


def test_what_an_agent_carries_is_the_default_and_an_argument_wins():
    env = gym.make(ID, family="timing", n=3, observe="outcome", max_episode_steps=7)
    model, given = trained("MultiInputPolicy", env), {"n": 3, "observe": "outcome", "count": 2}
    right = held_out(
        lambda seen: model.predict(seen, deterministic=True)[0],
        "timing",
        max_episode_steps=7,
        **given,
    )
    assert held_out(model, count=2).each == pytest.approx(right.each, 1e-4)
    for changed in ({"family": "paper-a"}, {"max_episode_steps": 9}):
        asked = {"family": "timing", "max_episode_steps": 7, **given, **changed}
        bare = held_out(lambda seen: model.predict(seen, deterministic=True)[0], **asked)
        assert held_out(model, count=2, **changed).each == pytest.approx(bare.each, 1e-4)
        assert bare != right
    for misfit in ({"observe": "scenario"}, {"n": 4}):
        with pytest.raises(InputError, match="check n and observe"):
            held_out(model, count=2, **misfit)
    assert held_out((model, gym.make(ID, n=3, observe="outcome")), count=2) != right

    family = {**SMALL, "observe": "outcome", "max_episode_steps": 31}
    learner, calls = train(family, "ppo", steps=128), []
    predict, learner.predict = learner.predict, lambda *a, **k: calls.append(1) or predict(*a, **k)
    held_out(learner, count=2)
    assert len(calls) == 31
    held_out(learner, "timing", count=2, max_episode_steps=5)
    assert len(calls) == 31 + 5
    for misfit in ({"observe": "scenario"}, {"n": 4}):
        with pytest.raises(InputError, match="check n and observe"):
            held_out(learner, count=2, **misfit)


def test_a_model_transfers_to_another_family():
    model = trained("MultiInputPolicy", gym.make(ID, family="timing", n=3))
    transferred = [each.gap for each in held_out(model, "paper-a", count=3).each]
    assert transferred == by_hand(lambda seen: model.predict(seen, deterministic=True)[0])


def test_a_learner_of_a_function_transfers_at_its_own_size(tmp_path):
    def timing(seed):
        return random_scenario("timing", seed=seed, n=3)

    learner = train({"family": timing}, "ppo", steps=16)
    right = by_hand(lambda seen: learner.predict(seen, deterministic=True)[0])
    assert [each.gap for each in held_out(learner, "paper-a", count=3).each] == right
    learner.save(tmp_path / "m.npz")
    with pytest.warns(UserWarning, match="function timing, .* scored on paper-a"):
        score = held_out(Learner.load(tmp_path / "m.npz"), count=3)
    assert [each.gap for each in score.each] == right


def test_a_familys_model_is_scored_on_one_scenario_as_on_a_family_of_one():
    model = trained("MultiInputPolicy", gym.make(ID, **SMALL))
    assert split_gap(random_scenario(seed=1, n=3), model).gap == pytest.approx(gaps(model)[1])


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.long
def test_a_normaliser_is_frozen_under_wrap_and_missed_only_if_it_was_there(algorithm, tmp_path):
    def make():
        return FlattenObservation(gym.make(ID, max_episode_steps=10, **SMALL))

    options = {"n_steps": 16, "n_epochs": 1} if algorithm is PPO else {"learning_starts": 8}
    for env in (DummyVecEnv([make]), normaliser := VecNormalize(DummyVecEnv([make]))):
        model = algorithm("MlpPolicy", env, batch_size=16, seed=0, **options).learn(32)
        model.save(tmp_path / "m")
        right, loaded = gaps(model), algorithm.load(tmp_path / "m", env=make())
        if env is not normaliser:
            assert gaps(loaded) == gaps(algorithm.load(tmp_path / "m")) == right
    normaliser.save(stats := str(tmp_path / "stats"))
    restore = {
        "wrap": lambda env: VecNormalize.load(stats, DummyVecEnv([lambda: FlattenObservation(env)]))
    }
    assert gaps(loaded, **restore) == right
    with pytest.warns(UserWarning, match="lost its VecNormalize"):
        gaps(loaded, wrap=FlattenObservation)
    with pytest.raises(InputError, match="carries a VecNormalize"):
        gaps(model, wrap=FlattenObservation)


def test_scores_that_would_not_be_fair():
    hidden = {**SMALL, "observe": "outcome"}
    with pytest.warns(UserWarning, match="uses the hidden scenario"):
        env = ExposureAction(gym.make(ID, **hidden))
    with pytest.warns(UserWarning, match="uses the hidden scenario"):
        wrapped = held_out((lambda _: np.ones(4), env), count=1, max_episode_steps=5)
    with pytest.warns(UserWarning, match="uses the hidden scenario"):
        encoded = held_out(
            lambda _: np.ones(4), count=1, max_episode_steps=5, encoding="exposure", **hidden
        )
    assert wrapped == encoded
    with pytest.warns(UserWarning, match="3 of the 3 held-out scenarios also occur in training"):
        held_out(lambda _: np.ones(4), lambda seed: random_scenario(seed=seed % 5, n=3), count=3)


def test_ppo_general_warns_of_an_observer_and_of_a_hidden_scenario():
    with pytest.warns(UserWarning, match="resets before every step"):
        learner = train(SMALL, "ppo-general", attacker="observer", steps=1, envs=1)
    with pytest.warns(UserWarning, match="uses the hidden scenario"):
        held_out(learner, observe="outcome", count=1, max_episode_steps=5)

    def larger(seed):
        return random_scenario(seed=seed, n=4)

    assert held_out(learner, larger, count=1) == held_out(learner, n=4, count=1)


def test_the_interval_is_that_of_a_t_test():
    regrets = [0.1, 0.2, 0.6]
    expected = stats.ttest_1samp(regrets, popmean=0).confidence_interval(0.95)
    score = HeldOut.of(regrets)
    assert (score.low, score.high) == pytest.approx((expected.low, expected.high))


def test_overlap_with_training_is_found_even_for_a_few_held_out_scenarios():
    def pool_of_twelve(seed):
        return random_scenario(seed=seed % 12, n=3)

    with pytest.warns(UserWarning, match="4 of the 4 held-out scenarios also occur in training"):
        held_out(lambda _: np.ones(4), pool_of_twelve, count=4)


def test_each_row_of_the_adapter_has_its_own_scenario():
    env = SB3VecEnv(gym.make_vec(ID, 3, **SMALL))
    env.reset()
    seeds = [info["scenario_seed"] for info in env.reset_infos]
    assert env.get_attr("scenario") == [random_scenario(seed=seed, n=3) for seed in seeds]


def test_a_network_plays_through_wrappers_that_give_it_tensors():
    net, rows = torch.nn.Linear(63, 4), gym.make_vec(ID, 2, **SMALL)
    env = VectorRelativeCost(NumpyToTorch(gym.wrappers.vector.FlattenObservation(rows)))
    assert gaps((net, env)) == pytest.approx(gaps(net), 1e-4)
    env.reset(seed=0)
    assert (env.step(torch.ones(2, 4))[1] < 0).all()


@pytest.mark.long
def test_the_runner_notes_a_look_at_held_out_scenarios_and_reports_a_mixed_suite(cli):
    Path("peeker.py").write_text(
        "def train(env, *, seed, steps):\n"
        "    if hasattr(env.unwrapped, 'family'):\n"
        "        env.reset(options={'scenario_seed': 1})\n"
        "    return lambda seen: [1] * 4\n"
    )
    Path("suite.yaml").write_text(
        "seeds: 1\nagents: [ps, 'peeker:train']\n"
        "scenarios: [{random: paper-a, n: 3, seed: 1}, {family: paper-a, n: 3, count: 2}]"
    )
    assert (
        "reset its environment to 1 of the held-out"
        in cli("benchmark", "suite.yaml", "--out", "o", "--jobs", 1).out
    )
    assert cli("report", "o").code == 0


def test_a_learner_is_told_what_it_can_train_on():
    with pytest.raises(InputError, match="a family with observe: scenario"):
        train("paper-5", "ppo-general")
    with pytest.raises(InputError, match="one scenario"):
        train(SMALL, "ppo-timing")


@pytest.mark.long
def test_families_go_through_the_runner_and_the_report(cli):
    Path("mine_too.py").write_text(
        "import numpy as np\n"
        "def train(env, *, seed, steps):\n"
        "    env.step(np.ones(4, 'f'))\n"
        "    return lambda seen: np.ones(4)\n"
    )
    Path("suite.yaml").write_text(
        "seeds: 1\nsteps: 300\nagents: [ps, blind, ppo-general, model-based, 'mine_too:train']\n"
        "scenarios:\n"
        "- {family: paper-a, n: 3, count: 3, num_scenarios: 2, elsewhere: [4, paper-5],\n"
        "   agents: [ps, ppo-general, 'mine_too:train']}\n"
        "- {family: paper-a, n: 3, count: 3, observe: outcome, agents: [blind, model-based]}\n"
    )
    done = cli("benchmark", "suite.yaml", "--out", "o")
    assert done.code == 0 and "gap on training set" in done.out and "n = 4: " in done.out
    ps, _, mine, blind, _ = json.loads(Path("o/results.json").read_text())["runs"]
    trained_on = [random_scenario(seed=seed, n=3) for seed in (1000, 1001)]
    right = np.mean([split_gap(each, proportional_sampling(each)).gap for each in trained_on])
    assert ps["family"]["training_gap"] == pytest.approx(right)
    assert mine["family"]["each"] == by_hand(lambda _: np.ones(4)) and mine["steps"] == 1
    assert blind["gap"] == pytest.approx(mine["gap"], abs=0.02) and blind["where"] is None
    assert "5 finished runs match" in cli("benchmark", "suite.yaml", "--out", "o").err
    table = Path("o/table.md").read_text()
    Path("o/results.json").unlink()
    shutil.rmtree("o/figures")
    assert cli("report", "o").code == 0 and Path("o/table.md").read_text() == table
    assert Path("o/figures/training-set.pdf").exists()
