import itertools

import numpy as np
import pytest

from mtd_gym import Scenario, random_scenario
from mtd_gym.agents import best_constant_action


def least_cost_on_a_grid(scenario):
    """Of constant actions on three configurations, from the model's formula."""
    steps = 60
    counts = [(a, b, steps - a - b) for a, b in itertools.product(range(steps + 1), repeat=2)]
    shares = np.array([each for each in counts if each[2] >= 0]) / steps
    p = scenario.min_probability + (1 - 3 * scenario.min_probability) * shares
    migration = np.einsum("ki,ij,kj->k", p, scenario.migration_cost, p)

    attacks, rates = scenario.attacks, []
    for tau in np.geomspace(scenario.min_period, scenario.max_period, 100):
        gains = p @ attacks.reach.T * attacks.exposure(np.array(tau))
        loss = sum(
            share * gains[:, attacks.owners == attacker].max(axis=1)
            for attacker, share in enumerate(attacks.shares)
        )
        rates.append((loss + migration).min() / tau)
    return min(rates)


@pytest.mark.parametrize("family", ["paper-a", "timing", "mixed", "stack"])
@pytest.mark.parametrize("seed", range(3))
def test_no_action_on_a_fine_grid_is_better(family, seed):
    scenario = random_scenario(family, n=3, seed=seed)
    found = best_constant_action(scenario)
    assert (found.policy.transitions == found.policy.transitions[0]).all()
    assert len(set(found.policy.periods)) == 1
    assert found.lower_bound == 0

    on_the_grid = least_cost_on_a_grid(scenario)
    assert 0.97 * on_the_grid < found.cost <= 1.0001 * on_the_grid


def test_it_finds_a_cheap_pair_that_a_descent_from_uniform_moves_would_miss():
    policy = best_constant_action(Scenario.load("trap-local")).policy
    assert policy.transitions[0, -2:].sum() > 0.99
    assert policy.periods[0] < 0.3
