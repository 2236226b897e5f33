"""The parts of the live defender, each on a small history that is written out here."""

import numpy as np
import pytest

from mtd_gym import InputError
from mtd_gym.agents import ModelBased
from mtd_gym.agents.advice.survival.hazards import Hazards
from mtd_gym.agents.online import exploration
from mtd_gym.agents.online.change_detector import ChangeDetector
from mtd_gym.agents.online.choice_model import ChoicePosterior, choice_data, choice_sharpness
from mtd_gym.agents.online.estimation import Hyperparameters, fit_belief, prior_belief
from mtd_gym.agents.online.evidence import EvidenceWindow
from mtd_gym.agents.online.history import History, ObservedPeriod
from mtd_gym.agents.online.structure import known_structure

STRUCTURE = known_structure(2, 0.1, 5, min_probability=None, affects=None, attackers=None)
HAZARDS = Hazards(0.1, 5)

# Attack 0 is chosen, and misses.
MISS = ObservedPeriod(
    start=0,
    config=1,
    target=0,
    tau=2.0,
    compromised=0.0,
    attack_loss=0.0,
    migration_cost=1.0,
    p=np.array([0.5, 0.5]),
)


def history_of(periods):
    history = History(n=2)
    for period in periods:
        history.add(period)
    return history


def choices_in(history, since=(0, 0)):
    return choice_data(
        STRUCTURE,
        HAZARDS,
        history.columns,
        np.arange(history.steps),
        known=np.ones(2, bool),
        since=np.array(since),
        loss_rates=np.ones(2),
    )


@pytest.mark.parametrize("index", [-1, 2])
def test_an_attack_cannot_affect_a_configuration_that_does_not_exist(index):
    with pytest.raises(InputError, match=rf"affects\[1\] is {index}"):
        ModelBased(2, affects=[[0, 1], [index]])


@pytest.mark.parametrize(("changed_at", "divisor"), [(20, 1), (10, 2), (0, 3)])
def test_an_unseen_attack_starts_as_an_average_one_and_weakens(changed_at, divisor):
    hit_with_loss_rate_6 = MISS._replace(config=0, compromised=0.5, attack_loss=3.0)
    belief, _ = fit_belief(
        prior_belief(STRUCTURE, HAZARDS),
        structure=STRUCTURE,
        hazards=HAZARDS,
        history=history_of([hit_with_loss_rate_6] * 20),
        window=EvidenceWindow(since=[0, changed_at], proved_since=[0, changed_at], trusts=True),
        settings=Hyperparameters(unseen_decay=0.2),  # the divisor grows by 1 in 10 steps
        rng=np.random.default_rng(0),
        draws=1,
    )
    assert belief.known.tolist() == [True, False]
    assert belief.theta[1] == pytest.approx(belief.theta[0])
    assert belief.loss_rates == pytest.approx([6, 6 / divisor])


@pytest.mark.parametrize(
    ("steps", "expected"), [(0, (0.4, 0.2)), (1500, (0.2, 0.6)), (3000, (0, 1)), (9000, (0, 1))]
)
def test_exploration_grows_from_its_first_level_to_the_full_one(steps, expected):
    first = exploration.ExplorationLevel(untried_share=0.4, noise_scale=0.2)
    assert first.after(steps) == pytest.approx(expected)


def test_choices_after_a_change_are_as_sharp_as_in_a_history_that_began_there():
    choices = choices_in(history_of([MISS] * 100), since=(0, 90))
    sharpness = choice_sharpness(100) * choices.sharpness_share
    assert sharpness[:90] == pytest.approx(choice_sharpness(100))
    assert sharpness[90:] == pytest.approx(choice_sharpness(10))


@pytest.mark.parametrize("trusts", [True, False])
def test_only_trusted_choices_raise_a_suspicion(trusts):
    best_response = MISS._replace(p=np.array([0.8, 0.2]))
    surprise = MISS._replace(p=np.array([0.2, 0.8]))
    history = history_of([best_response] * 300 + [surprise] * 20)
    window = EvidenceWindow(since=[0, 0], proved_since=[0, 0], trusts=trusts)
    equal_exposures = np.ones((2, len(HAZARDS.periods)))
    detector = ChangeDetector(STRUCTURE, HAZARDS, history, window)
    assert (detector.suspect_by_choices(equal_exposures) is not None) == trusts


def test_the_gradient_matches_finite_differences_where_an_attack_is_chosen_by_default():
    # In the short period both gains are negligible, so the first attack's logit is a constant.
    history = history_of([MISS._replace(tau=0.1), MISS._replace(config=0, target=1)])
    choices = choices_in(history)
    theta = np.full((2, HAZARDS.size), HAZARDS.prior_mean)
    log_gains = choices.log_stakes[0] + HAZARDS.log_overshoot(theta)[:, 0]
    assert (log_gains < choices.log_default_gain[0]).all()

    one_hit = HAZARDS.count(np.array([0]), np.array([1.0]), np.array([True]), attack_count=2)
    posterior = ChoicePosterior(HAZARDS, one_hit, choices, sharpness=3.0)
    _, gradient, _ = posterior.expansion(theta)
    nudges = 1e-5 * np.eye(theta.size).reshape(-1, *theta.shape)
    slopes = [(posterior.value(theta + d) - posterior.value(theta - d)) / 2e-5 for d in nudges]
    assert gradient.ravel() == pytest.approx(slopes, abs=1e-6)
