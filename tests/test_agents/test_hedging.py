import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from oracles import document, mixed_scenario, occupancy_lp
from scipy import stats

from mtd_gym import InputError, Policy, Scenario, evaluate, random_scenario
from mtd_gym.agents import hedge, likely_cost, random_sampling, solve
from mtd_gym.agents.advice.hedging import hedged
from mtd_gym.agents.advice.survival.hazards import Hazards
from mtd_gym.agents.baselines import never_move
from mtd_gym.agents.solver import optimum

COSTS = np.array([[0.3, 0.5, 0.9], [0.4, 0.3, 0.6], [0.8, 0.5, 0.2]])
DISTRIBUTIONS = {
    "weibull": stats.weibull_min(1.5, scale=2),
    "hard start": stats.expon(1.2, 1),
    "uniform": stats.uniform(0.8, 2),
}


def logged(distribution, count, time=1.0, money=1.0, **keys):
    rng, times = np.random.default_rng(0), []
    for _ in range(3):
        pairs = zip(
            distribution.rvs(count, random_state=rng), rng.uniform(2, 8, count), strict=True
        )
        samples = [f"{stop * time}+" if took > stop else took * time for took, stop in pairs]
        times.append({"distribution": "empirical", "samples": samples, **keys})
    plain = document(times, COSTS * money, period={"min": 0.1 * time, "max": 3 * time})
    for entry in plain["configurations"]:
        entry["loss_rate"] = 3 * money / time
    return plain


def uniform(period):
    return Policy(np.full((3, 3), 1 / 3), np.full(3, period))


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_a_longer_log_narrows_the_range_around_the_truth(distribution):
    truth = logged(DISTRIBUTIONS[distribution], 1)
    for entry in truth["configurations"]:
        entry["attack_time"] = DISTRIBUTIONS[distribution]
    real = evaluate(truth, uniform(2)).cost
    short, long = (
        likely_cost(logged(DISTRIBUTIONS[distribution], count), uniform(2)) for count in (10, 4000)
    )
    assert short.low < real < short.high
    assert long.cost == pytest.approx(real, 0.03) and long.high - long.low < 0.05 * real
    assert short.high - short.low > 8 * (long.high - long.low)


def test_one_fixed_time_seen_often_is_believed():
    scenario = document([{"distribution": "empirical", "samples": [2.0] * 200}] * 3, COSTS)
    best = solve(scenario)
    assert likely_cost(scenario, best).cost == pytest.approx(best.cost, 0.02)


@pytest.mark.parametrize("samples", [[0.0], [0, 0, 1.5], [1e-9, 1e9], [4000, "9000+"], [2.0]])
def test_extreme_logs_give_a_range(samples):
    times = [{"distribution": "empirical", "samples": samples}] * 2
    scenario = document([*times, {"distribution": "exponential", "mean": 2}], COSTS)
    estimate = likely_cost(scenario, hedge(scenario))
    assert 0 < estimate.low <= estimate.cost <= estimate.high < 10


def test_within_factor_against_the_closed_form():
    """With one attack the cost falls as its time grows, so quantiles map to quantiles."""
    scenario = document([{"distribution": "deterministic", "value": 2}], [[1]], within_factor=2)
    estimate = likely_cost(scenario, Policy([[1]], [5]))
    expected = [(1 + 5 - time) / 5 for time in (2, 4, 1)]
    assert list(vars(estimate).values()) == pytest.approx(expected, 0.02)
    loaded = Scenario.load(scenario)
    assert (
        pickle.loads(pickle.dumps(loaded)).within_factor == 2 and loaded.to_dict()["version"] == 3
    )
    assert solve(scenario).cost == solve(scenario | {"within_factor": 1}).cost
    with pytest.raises(InputError, match=r"within_factor is 0\.5"):
        Scenario.load(scenario | {"within_factor": 0.5})


def test_without_doubts_nothing_changes():
    best = solve("paper-5")
    assert set(vars(likely_cost("paper-5", best)).values()) == {best.cost}
    assert hedge("paper-5").cost == best.cost


def test_attacks_on_the_same_samples_share_a_draw():
    """Then a second copy of an attack gives the attacker nothing."""
    time = logged(DISTRIBUTIONS["weibull"], 10)["configurations"][0]["attack_time"]

    def with_copies(count):
        attacks = [
            {"name": f"a{k}", "affects": ["c0", "c1"], "attack_time": time} for k in range(count)
        ]
        attackers = [{"share": 1, "attacks": attacks}]
        return {"configurations": [{}] * 3, "attackers": attackers, "migration_cost": COSTS}

    assert likely_cost(with_copies(3), uniform(2)) == likely_cost(with_copies(1), uniform(2))


@pytest.mark.parametrize("keys", [{}, {"fit": "weibull"}])
def test_seeds_and_units(keys):
    plain, scaled = (
        logged(DISTRIBUTIONS["weibull"], 10, **keys),
        logged(DISTRIBUTIONS["weibull"], 10, 3600, 1e-3, **keys),
    )
    first, other = hedge(plain), hedge(scaled)
    np.testing.assert_array_equal(first.policy.periods, hedge(plain).policy.periods)
    np.testing.assert_allclose(other.policy.periods / 3600, first.policy.periods, 1e-6)
    estimate = likely_cost(plain, first)
    assert likely_cost(scaled, other).high * 3600e3 == pytest.approx(estimate.high, 1e-5)
    assert estimate == likely_cost(plain, first) != likely_cost(plain, first, seed=1)


def test_the_hedge_is_the_optimum_of_its_draws():
    plain = logged(DISTRIBUTIONS["weibull"], 10)
    scenario = Scenario.load(plain | {"period": {"min": 0.3, "max": 3, "step": 0.3}})
    draws, on_grid = hedged(scenario, 0, grid=True)
    assert on_grid.cost == pytest.approx(occupancy_lp(draws), 1e-6)
    assert hedged(scenario, 0, grid=False).best.cost == pytest.approx(
        optimum(draws, False).cost, 2e-3
    )


@pytest.mark.parametrize("seed", range(8))
def test_never_moving_is_the_best_game_of_one_configuration(seed):
    scenario = mixed_scenario(seed)
    plain = scenario.to_dict()
    alone = [
        plain | {"configurations": [entry], "migration_cost": [[scenario.migration_cost[j, j]]]}
        for j, entry in enumerate(plain["configurations"])
    ]
    for grid in (False, True):
        least = min(solve(each, grid=grid).cost for each in alone)
        assert never_move(scenario, grid).cost == pytest.approx(least, 1e-4, 1e-12)


def test_the_commands_say_how_sure_they_are(cli):
    plain = logged(DISTRIBUTIONS["weibull"], 10) | {"migration_cost": COSTS.tolist()}
    Path("s.json").write_text(json.dumps(plain))
    done = cli("solve", "s.json", "--hedge", "--json", "--what-if", "--plot", "p.png")
    solved, policy = json.loads(done.out), hedge(plain).policy
    assert solved["periods"] == policy.periods.tolist() and len(solved["what_if"]) == 3
    assert solved["likely_cost"] == vars(likely_cost(plain, policy))
    assert solved["cost"] == pytest.approx(evaluate(plain, policy).cost)
    Path("p.json").write_text(done.out)
    scored = json.loads(cli("evaluate", "s.json", "p.json", "--json").out)
    assert scored["likely_cost"] == pytest.approx(solved["likely_cost"])
    for command in (["solve", "s.json"], ["evaluate", "s.json", "p.json"]):
        assert "the 90% range is" in cli(*command).out
    assert "likely" not in cli("solve", "paper-5", "--json").out


@pytest.mark.filterwarnings("default")
def test_a_scenario_too_large_for_a_range_gets_its_plain_answer(cli):
    plain = random_scenario(n=501, seed=0).to_dict() | {"within_factor": 2}
    Path("s.json").write_text(json.dumps(plain))
    done = cli("solve", "s.json", "--json")
    assert done.code == 0 and "too large" in done.err and "likely_cost" not in done.out
    with pytest.raises(InputError, match="too large"):
        likely_cost(plain, random_sampling(plain))


def test_immunity_and_the_floor_are_remarked_on(cli):
    attack = {
        "name": "a",
        "affects": "c0",
        "attack_time": {"distribution": "exponential", "mean": 1},
    }
    attackers = [{"share": 1, "attacks": [attack]}]
    plain = {"configurations": [{}] * 3, "attackers": attackers, "migration_cost": COSTS.tolist()}
    Path("s.json").write_text(json.dumps(plain))
    out = cli("solve", "s.json").out
    assert "affects c1, c2, so each counts as immune" in out and "never move from c2" in out
    assert "only because min_probability" in out
    assert "only because" not in cli("solve", "paper-5").out


def test_observations_are_counted_up_to_the_longest_period():
    hazards = Hazards(min_period=0.1, max_period=5)
    counts = hazards.count(
        attacks=np.array([0, 0, 1, 1]),
        times=np.array([1.0, 2.0, 3.0, 9.0]),
        finished=np.array([True, False, True, True]),
        attack_count=2,
    )
    # The last attack finished after the longest period, so it counts as unfinished at 5.
    assert counts.finished.sum(axis=1).tolist() == [1, 1]
    assert counts.at_risk.sum(axis=1) * hazards.unit == pytest.approx([1 + 2, 3 + 5])
    assert counts.finish_times[counts.finished > 0] == pytest.approx([1, 3])


def test_the_slopes_of_the_log_overshoot_match_finite_differences():
    hazards = Hazards(min_period=0.1, max_period=5)
    rng = np.random.default_rng(0)
    theta = rng.normal(size=(2, hazards.size))
    nudge = 1e-6 * rng.normal(size=hazards.size)
    change = (hazards.log_overshoot(theta + nudge) - hazards.log_overshoot(theta - nudge)) / 2
    np.testing.assert_allclose(hazards.slopes(theta) @ nudge, change, atol=1e-12)
