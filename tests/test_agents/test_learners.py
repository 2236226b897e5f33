import io
import pickle
import random
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from oracles import REFERENCE, document, mixed_scenario

from mtd_gym import InputError, Policy, Scenario, evaluate, evaluate_sampling, random_scenario
from mtd_gym.agents import split_gap
from mtd_gym.agents.rl import Learner, train

BRIEF = {"ppo": 2000, "sac": 1000, "ppo-timing": 2000}


def trained(scenario, agent, seed=100, **settings):
    return train(scenario, agent, seed=seed, progress_bar=False, **settings)


def actions(learner):
    return learner.predict(np.eye(learner.scenario.n))[0]


def generator_states():
    return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()


def in_other_units(scenario, time, money):
    plain = scenario.to_dict()
    plain["period"] = {key: value * time for key, value in plain["period"].items()}
    plain["migration_cost"] = scenario.migration_cost * money
    for entry in plain["configurations"]:
        entry["attack_time"]["mean"] *= time
        entry["loss_rate"] *= money / time
    return Scenario.load(plain)


@pytest.mark.parametrize("agent", BRIEF)
def test_a_seed_decides_the_result_and_a_model_file_keeps_it(agent, tmp_path, monkeypatch):
    learner = trained("paper-5", agent, steps=BRIEF[agent])
    watched = trained(
        "paper-5",
        agent,
        steps=BRIEF[agent],
        report=lambda _, each: evaluate_sampling("paper-5", each, samples=20),
    )
    np.testing.assert_array_equal(actions(learner), actions(watched))
    other = trained("paper-5", agent, 101, steps=BRIEF[agent])
    assert not np.array_equal(actions(learner), actions(other))

    np.testing.assert_array_equal(actions(pickle.loads(pickle.dumps(learner))), actions(learner))

    learner.save(tmp_path / "m.npz")
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.setattr(pickle, name, None)
    before = generator_states()
    loaded = Learner.load(tmp_path / "m.npz")
    assert generator_states() == before
    np.testing.assert_array_equal(actions(loaded), actions(learner))
    assert (loaded.steps, loaded.settings) == (learner.steps, learner.settings)


@pytest.mark.parametrize("agent", BRIEF)
def test_the_reward_and_the_encoding_each_change_what_is_learned(agent):
    scenario = mixed_scenario(0)
    costs = {
        evaluate(scenario, trained(scenario, agent, steps=500, reward=r, encoding=e)).cost
        for r in ("rate", "relative")
        for e in ("plain", "exposure")
    }
    assert len(costs) == 4


@pytest.mark.parametrize(("agent", "steps"), [("ppo", 60_000), ("sac", 16_000)])
def test_short_runs_learn_whatever_the_units(agent, steps):
    scenario = in_other_units(Scenario.load("paper-10"), 3600, 1e-4)
    assert split_gap(scenario, trained(scenario, agent, steps=steps)).gap < 0.2  # from over 300%


@pytest.mark.parametrize(
    ("agent", "steps"), [("ppo", 10_000), ("sac", 32_000), ("ppo-timing", 20_000)]
)
def test_short_runs_learn_where_to_move(agent, steps):
    """Only the next configuration in a ring is cheap, so no one p serves all states."""
    times = [{"distribution": "exponential", "mean": 20}] * 4
    scenario = Scenario.load(document(times, 2 - 1.9 * np.roll(np.eye(4), 1, axis=1)))
    policy = Policy.from_agent(scenario, trained(scenario, agent, steps=steps))
    assert np.roll(policy.transitions, -1, axis=1).diagonal().min() > 0.6
    assert split_gap(scenario, policy).where < split_gap(scenario, lambda _: np.ones(5)).where / 3


def test_trainings_in_threads_give_the_result_of_their_seed():
    def run(_):
        return actions(trained("paper-5", "ppo", steps=600))

    with ThreadPoolExecutor(2) as threads:
        for each in threads.map(run, range(2)):
            np.testing.assert_array_equal(each, run(0))


@pytest.mark.parametrize(("time", "money"), [(1, 1), (1e-3, 1e6)])
def test_ppo_timing_soon_beats_every_single_period(time, money):
    scenario = in_other_units(Scenario.load("timing-8"), time, money)
    cost = evaluate(scenario, trained(scenario, "ppo-timing", steps=500_000)).cost
    assert cost * time / money < REFERENCE["timing-8"]["single_period"]


def test_a_model_with_a_pickle_inside_is_refused(tmp_path):
    buffer = io.BytesIO()
    np.save(buffer, np.array([{"any": "object"}]), allow_pickle=True)
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive:
        archive.writestr("header.npy", buffer.getvalue())
    with pytest.raises(InputError, match=r"m\.npz: not a model"):
        Learner.load(tmp_path / "m.npz")


def test_unknown_settings():
    with pytest.raises(InputError, match="did you mean 'learning_rate'"):
        train("paper-5", "ppo", learnig_rate=1)


@pytest.mark.parametrize("agent", BRIEF)
def test_version_1_models_still_open(agent, repository):
    stored = repository / "tests/data/v1"
    (model,) = stored.glob(f"models/*_{agent}_seed0.npz")
    policy = Policy.load(stored / "policies" / model.with_suffix(".json").name, "webapp-4")
    loaded = Policy.from_agent("webapp-4", Learner.load(model))
    np.testing.assert_allclose(loaded.transitions, policy.transitions, atol=1e-5)
    np.testing.assert_allclose(loaded.periods, policy.periods, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("agent", "target"), [("ppo", 0.06), ("sac", 0.06)])
def test_full_runs_on_paper_10(agent, target):
    assert split_gap("paper-10", trained("paper-10", agent, 0)).gap <= target


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "time", "money"), [("paper-a", 3600, 1e-3), ("timing", 1e-3, 1e6)]
)
def test_ppo_timing_on_fresh_draws_in_other_units(family, time, money):
    scenario = in_other_units(random_scenario(family, seed=7, n=8), time, money)
    gaps = [split_gap(scenario, trained(scenario, "ppo-timing", seed)).gap for seed in range(5)]
    print(family, [f"{gap:.3%}" for gap in gaps])
    assert np.median(gaps) <= 0.01
