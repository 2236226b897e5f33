"""The live defender in a system that changes."""

import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
from oracles import document
from scipy import stats

from mtd_gym import InputError
from mtd_gym.agents import ModelBased, split_gap
from mtd_gym.agents.advice.survival.hazards import Hazards
from mtd_gym.agents.online import shifts

COSTS = np.random.default_rng(0).uniform(0, 0.6, (4, 4)).tolist()
BEFORE = 1000
HAZARDS = Hazards(0.1, 5)


def system(factor=1.0, attack=1):
    means = [mean * (factor if k == attack else 1) for k, mean in enumerate([6, 9, 5, 7])]
    return document([{"distribution": "exponential", "mean": mean} for mean in means], COSTS)


def defend(defender, scenario, steps, attacker="best-response"):
    """Returns its warnings."""
    env = gym.make("MTD-v0", scenario=scenario, outcomes="sampled", attacker=attacker).unwrapped
    config = env.reset(seed=defender.steps)[1]["config"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(steps):
            p, tau = defender.decide(config)
            info = env.step(env.encode_action(p, tau))[4]
            defender.observe(config, p, tau, info)
            config = info["config"]
    return [str(each.message) for each in caught]


@pytest.fixture(scope="module")
def settled():
    defender = ModelBased(4, seed=100)
    assert defend(defender, system(), BEFORE) == [] and defender.changes == []
    return defender


@pytest.fixture
def defender(settled):
    return copy.deepcopy(settled)


@pytest.mark.parametrize(("factor", "word"), [(0.1, "faster"), (5, "slower")])
def test_it_names_a_change_and_learns_the_new_optimum(defender, factor, word):
    assert split_gap(system(factor), defender).gap > 0.2
    (warning,) = defend(defender, system(factor), 700 if factor < 1 else 1500)
    (change,) = defender.changes
    assert (change.attack, change.faster) == (1, factor < 1) and abs(change.since - BEFORE) < 60
    assert f"attack 1 has become {word} since about period {change.since:,}" in warning
    assert defender.trusts_choices and split_gap(system(factor), defender).gap < 0.02


def test_forget_keeps_the_rest_and_is_no_change_of_its_own(defender):
    before, others = defender.observations, [0, 2, 3]
    w = defender.exposure(3.0)
    defender.forget(1)
    assert defender.observations.tolist() == [before[0], 0, *before[2:]]
    assert np.isnan(defender.exposure(3.0)[1])
    assert defender.exposure(3.0)[others] == pytest.approx(w[others], 0.25)
    assert defend(defender, system(5), 300) == [] and defender.changes == []
    assert split_gap(system(5), defender).gap < 0.03
    defender.forget()
    assert not defender.observations.any() and defender.policy.periods.all()
    with pytest.raises(InputError, match="attack"):
        defender.forget(4)


def test_an_attacker_who_begins_to_err_is_no_change_and_can_win_trust_back(defender):
    (warning,) = defend(defender, system(), 600, {"kind": "mistaken", "error": 1.0})
    assert "stops trusting" in warning and not defender.trusts_choices
    defend(defender, system(), 2500)
    assert defender.trusts_choices and defender.changes == []


def test_times_alone_show_an_exploit_and_never_come_to_use_choices():
    defender = ModelBased(4, seed=100, attacker_choices=False)
    defend(defender, system(), 1000)
    defend(defender, system(0.1, attack=3), 600)
    assert [(each.attack, each.faster) for each in defender.changes] == [(3, True)]
    assert not defender.trusts_choices


def test_a_file_from_the_middle_of_a_change_continues_exactly(defender, tmp_path):
    defend(defender, system(5), 170)
    defender.save(tmp_path / "d.npz")
    loaded = ModelBased.load(tmp_path / "d.npz")
    assert defend(loaded, system(0.1), 300) == defend(defender, system(0.1), 300)
    assert loaded.changes == defender.changes != [] and loaded.to_bytes() == defender.to_bytes()


@pytest.mark.parametrize("law", [stats.expon(0, 3), stats.uniform(2, 1), stats.uniform(2.2, 0.01)])
def test_other_periods_do_not_pass_for_other_times(law):
    tau = np.repeat(HAZARDS.periods[[45, 50, 60, 48]], 200)
    times = law.rvs(len(tau), random_state=0)
    assert shifts.in_times(HAZARDS, tau, np.maximum(tau - times, 0)).strength < 6
    times[650:] /= 5
    shift = shifts.in_times(HAZARDS, tau, np.maximum(tau - times, 0))
    assert shift.strength > 20 and shift.faster and abs(shift.start - 650) < 10
