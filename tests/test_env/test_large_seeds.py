"""Scenario seeds that a float, or an int64, cannot hold."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from mtd_gym import InputError, random_scenario

SEEDS = [2**53 + 1, 2**60, 2**60 + 1, 2**63 + 1, 2**64 - 1]


def paper_a_costs(seed):
    """The migration costs of paper-a with n = 3, which are drawn after three mean attack times."""
    return pytest.approx(1.5 * np.random.default_rng(seed).random(12)[3:])


def paper_a(seed):
    return random_scenario(seed=seed, n=3)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_scenario_keeps_every_digit(seed):
    for given in (seed, str(seed), np.uint64(seed)):
        scenario = paper_a(given)
        assert scenario.migration_cost.ravel() == paper_a_costs(seed)
        assert scenario.name == f"paper-a-n3-seed{seed}"


@pytest.mark.parametrize("family", ["paper-a", paper_a])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_single_environment_and_its_pickle_play_that_seed(family, seed):
    env = gym.make("MTDFamily-v0", family=family, n=3)
    env.reset(seed=0, options={"scenario_seed": seed})
    for each in (pickle.loads(pickle.dumps(env)), env):
        observation, *_, info = each.step(np.ones(4, np.float32))
        assert observation["migration_cost"] == paper_a_costs(seed)
        assert int(info["scenario_seed"]) == seed
        assert each.unwrapped.scenario == paper_a(seed)


@pytest.mark.parametrize("seeds", [[2**60 + 1, 7.0], [7, *(2**64 - 1 - k for k in range(40))]])
def test_a_vector_and_its_pickle_play_those_seeds(seeds):
    envs = gym.make_vec("MTDFamily-v0", len(seeds), n=3)
    envs.reset(seed=0, options={"scenario_seed": seeds})
    for each in (pickle.loads(pickle.dumps(envs)), envs):
        observations, *_, infos = each.step(np.ones((len(seeds), 4), np.float32))
        assert infos["scenario_seed"].tolist() == seeds
        for costs, seed in zip(observations["migration_cost"], seeds, strict=True):
            assert costs == paper_a_costs(int(seed))
        assert each.reset()[1]["scenario_seed"].dtype == np.int64


def test_gymnasiums_vector_takes_a_seed_beyond_int64():
    envs = gym.make_vec("MTDFamily-v0", 2, vectorization_mode="sync", n=3)
    _, infos = envs.reset(seed=0, options={"scenario_seed": 2**63 + 1})
    assert infos["scenario_seed"].tolist() == [2**63 + 1] * 2


@pytest.mark.parametrize(("seed", "cause"), [(2.0**60, "as an integer"), (2**64, "the limit is")])
def test_a_seed_that_cannot_be_exact_is_refused(seed, cause):
    with pytest.raises(InputError, match=cause):
        paper_a(seed)
    with pytest.raises(InputError, match=f"scenario_seed.*{cause}"):
        gym.make("MTDFamily-v0", n=3).reset(options={"scenario_seed": seed})
