import json

import gymnasium as gym
import numpy as np
import pytest
from oracles import ATTACK_TIMES, attack_time, document, random_policy

from mtd_gym import InputError, Policy, Scenario, evaluate, evaluate_sampling
from mtd_gym.agents import solve


@pytest.fixture(scope="module")
def scenario():
    plain = document(map(attack_time, ATTACK_TIMES), np.random.default_rng(0).random((7, 7)) / 4)
    for j, entry in enumerate(plain["configurations"]):
        entry["loss_rate"] = 1 + j / 3
    return Scenario.load(plain)


def rollout(scenario, act, steps=1500, **options):
    """Totals of each of 128 sub-environments, after a burn-in."""
    env = gym.make_vec("MTD-v0", 128, scenario=scenario, max_episode_steps=None, **options)
    observations, _ = env.reset(seed=0)
    totals = {}
    for step in range(-steps // 5, steps):
        observations, rewards, _, _, infos = env.step(act(observations))
        for key, values in {**infos, "reward": rewards}.items():
            totals[key] = totals.get(key, 0) + values * (step >= 0)
    return totals


def assert_agrees(numerators, denominators, expected):
    estimate = numerators.sum() / denominators.sum()
    error = (numerators - estimate * denominators).std() / denominators.mean() / 128**0.5
    assert abs(estimate - expected) < 4 * error + 1e-7
    assert error < 0.02 * expected


def test_two_states_by_hand():
    times = [{"distribution": "deterministic", "value": value} for value in (1, 2)]
    policy = Policy([[0.25, 0.75], [0.5, 0.5]], [3, 1.5])
    result = evaluate(document(times, [[1, 2], [3, 4]]), policy)
    time = 0.4 * 3 + 0.6 * 1.5  # π = (0.4, 0.6)
    assert result.attack_loss == pytest.approx((0.4 * 0.75 * 1 + 0.6 * 0.5 * 0.5) / time)
    assert result.migration_cost == pytest.approx((0.4 * 1.75 + 0.6 * 3.5) / time)
    assert result.cost == result.attack_loss + result.migration_cost


def test_a_nearly_decomposable_chain_by_hand():
    never = [{"distribution": "deterministic", "value": 9}] * 2
    plain = document(never, [[1, 0], [0, 5]], min_probability=1e-20)
    policy = Policy([[1, 1e-20], [3e-20, 1]], [1, 1])
    assert evaluate(plain, policy).cost == pytest.approx(0.75 * 1 + 0.25 * 5, 1e-12)


@pytest.mark.parametrize("outcomes", ["expected", "sampled"])
def test_rollouts_agree_with_evaluate(scenario, outcomes):
    policy = Policy(*random_policy(scenario, np.random.default_rng(1)), scenario)
    exact = evaluate(scenario, policy)
    totals = rollout(scenario, lambda obs: policy.predict(obs)[0], outcomes=outcomes)
    for key, expected in vars(exact).items():
        assert_agrees(totals[key], totals["tau"], expected)
    totals = rollout(
        scenario, lambda obs: policy.predict(obs)[0], outcomes=outcomes, dynamics="uniformized"
    )
    assert_agrees(-totals["reward"], np.full(128, 1500), exact.cost)


@pytest.mark.parametrize("family", ATTACK_TIMES)
def test_sampled_attack_times_have_the_right_overshoot(family):
    for field in (attack_time(family), ATTACK_TIMES[family][1]):
        single = Scenario.load(document([field], [[0]], period={"min": 1.5, "max": 1.5}))
        totals = rollout(single, lambda _: np.zeros((128, 2)), 100, outcomes="sampled")
        assert_agrees(totals["compromised"], np.full(128, 100), single.exposure(1.5)[0])


class Noisy:
    def __init__(self, policy, seed):
        self.policy_actions, self.rng = policy.predict, np.random.default_rng(seed)

    def predict(self, observation, deterministic=False):
        action, _ = self.policy_actions(observation)
        return action + (not deterministic) * self.rng.normal(0, 0.5, action.shape), None


@pytest.mark.long
def test_the_sampling_estimate_agrees_with_a_rollout_and_its_interval_covers(scenario):
    best = solve(scenario)
    truth = evaluate_sampling(scenario, Noisy(best, 0), samples=200_000).cost
    agent = Noisy(best, 1)
    totals = rollout(scenario, lambda obs: agent.predict(obs)[0])
    assert_agrees(totals["cost"], totals["tau"], truth)
    estimates = [evaluate_sampling(scenario, Noisy(best, k), samples=400) for k in range(2, 202)]
    assert 0.9 <= np.mean([e.low <= truth <= e.high for e in estimates]) <= 0.99


def test_anything_that_acts_can_be_scored():
    best = solve("paper-10")
    for agent in (best, best.policy, Noisy(best, 0), lambda obs: best.predict(obs)[0].tolist()):
        assert evaluate("paper-10", agent).cost == pytest.approx(best.cost, 1e-6)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (Policy(np.eye(4), np.ones(4)), r"transitions\[0\]\[1\] is 0.*min_probability"),
        (Policy(np.full((4, 4), 0.3), np.ones(4)), r"sum of transitions\[0\]"),
        (Policy(np.full((4, 4), 0.25), [1, 1, 9, 1]), r"periods\[2\] is 9"),
        (Policy([[1]], [1]), "cover 1 configurations"),
        (lambda obs: np.zeros(3), "agent's output: action has shape"),
        (3, "give a Policy"),
    ],
)
def test_infeasible_policies_are_refused(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate("webapp-4", policy)


def test_policy_files_are_matched_by_name(tmp_path):
    best, path = solve("webapp-4"), tmp_path / "p.json"
    best.policy.save(path)
    plain = Scenario.load("webapp-4").to_dict()
    plain["configurations"].reverse()
    plain["migration_cost"] = np.flip(plain["migration_cost"])
    assert evaluate(plain, Policy.load(path, plain)).cost == pytest.approx(best.cost, 1e-12)
    plain["configurations"][0]["name"] = "other"
    with pytest.raises(InputError, match="configurations are not those"):
        Policy.load(path, plain)
    path.write_text(json.dumps({"version": 2}))
    with pytest.raises(InputError, match=r"p\.json: version is 2"):
        Policy.load(path)
