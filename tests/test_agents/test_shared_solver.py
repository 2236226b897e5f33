import gymnasium as gym
import numpy as np
import pytest
from oracles import mixed_document, occupancy_lp, random_policy, shared_document, shared_scenario

from mtd_gym import InputError, Policy, Scenario, evaluate, random_scenario
from mtd_gym.agents import (
    best_single_period,
    proportional_sampling,
    random_sampling,
    solve,
    split_gap,
)
from mtd_gym.agents.solver import progress
from mtd_gym.agents.vi import value_iteration


# From a separate solver, with an LP for each state and period: the grid, periods 0.005 apart, RS.
@pytest.mark.parametrize(
    ("name", "grid", "fine", "random"),
    [
        ("webapp-cve", 2.758512922, 2.757836729, 4.590970845),
        ("stack-12", 0.330102907, 0.329969204, 0.468588703),
        ("stack-27", 0.382134031, 0.382128391, 0.451872872),
    ],
)
def test_the_built_ins(name, grid, fine, random):
    assert solve(name, grid=True).cost == pytest.approx(grid, 1e-8)
    assert random_sampling(name).cost == pytest.approx(random, 1e-8)
    best = solve(name)
    assert fine * (1 - 1e-4) < best.lower_bound <= best.cost <= fine + 1e-9


@pytest.mark.parametrize("seed", range(25))
def test_random_instances_against_the_occupancy_lp(seed):
    scenario, rng = shared_scenario(seed), np.random.default_rng(seed)
    on_grid, best = solve(scenario, grid=True), solve(scenario)
    assert on_grid.cost == pytest.approx(occupancy_lp(scenario), 1e-7)
    assert best.converged and best.cost <= min(on_grid.cost * (1 + 1e-9), best.lower_bound * 1.0001)
    near = np.clip(best.policy.periods[:, None] * rng.uniform(0.9, 1.1, (scenario.n, 8)), 0.1, 5)
    others = np.hstack([near, rng.uniform(0.1, 5, (scenario.n, 8))])
    assert best.lower_bound <= occupancy_lp(scenario, others) * (1 + 1e-8)

    policy = Policy(*random_policy(scenario, rng))
    gap, retargeted = split_gap(scenario, policy), occupancy_lp(scenario, policy.periods[:, None])
    assert gap.when == pytest.approx(retargeted / best.cost - 1, 1e-6, 1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_the_other_planners(seed):
    scenario = shared_scenario(seed)
    on_grid = solve(scenario, grid=True).cost
    assert value_iteration(scenario, 1e-6).cost == pytest.approx(on_grid, 1e-6)
    single = min(occupancy_lp(scenario, np.full((scenario.n, 1), t)) for t in scenario.period_grid)
    assert best_single_period(scenario).cost == pytest.approx(single, 1e-7)
    assert single <= proportional_sampling(scenario).cost * (1 + 1e-7)


def test_algorithm_2_is_for_the_papers_game():
    with pytest.raises(InputError, match="paper's game"):
        value_iteration("webapp-cve", method="enumeration")


@pytest.mark.parametrize("seed", range(10))
def test_two_copies_of_the_papers_attacker_change_nothing(seed):
    plain = mixed_document(seed)
    attacks = [
        c | {"name": f"c{j}", "affects": f"c{j}"} for j, c in enumerate(plain["configurations"])
    ]
    attackers = [{"share": share, "attacks": attacks} for share in (0.3, 0.7)]
    doubled = plain | {"configurations": [{}] * len(attacks), "attackers": attackers}
    assert solve(doubled, grid=True).cost == pytest.approx(solve(plain, grid=True).cost, 1e-9)
    assert solve(doubled).cost == pytest.approx(solve(plain).cost, 3e-5)


@pytest.mark.parametrize(("time", "money"), [(1e-6, 1e9), (1e7, 1e-12)])
@pytest.mark.parametrize("seed", range(4))
def test_units_only_rescale(seed, time, money):
    scaled = solve(shared_document(seed, time, money))
    assert scaled.cost * time / money == pytest.approx(solve(shared_document(seed)).cost, 3e-5)


@pytest.mark.parametrize("weight", [0, 0.1, 0.3, 0.35, 0.5, 1])
def test_the_closed_form_for_the_published_data(weight):
    plain = Scenario.load("webapp-cve").to_dict()
    for attack in (attack for attacker in plain["attackers"] for attack in attacker["attacks"]):
        attack["attack_time"] = {"distribution": "deterministic", "value": 0}
    plain["migration_cost"] = np.array(plain["migration_cost"]) * weight / 0.1
    plain |= {"period": {"min": 1, "max": 1}, "min_probability": 1e-12}
    assert solve(plain).cost == pytest.approx(min(3.25 + 7 * weight, 5 + 2 * weight), 1e-7)


@pytest.mark.parametrize("outcomes", ["expected", "sampled"])
@pytest.mark.parametrize("scenario", ["webapp-cve", shared_scenario(3)], ids=["cve", "random"])
def test_play_costs_what_the_solver_says(scenario, outcomes):
    best, cost, time = solve(scenario), 0.0, 0.0
    env = gym.make_vec("MTD-v0", 1000, scenario=scenario, outcomes=outcomes, max_episode_steps=-1)
    observations, _ = env.reset(seed=0)
    for step in range(400):
        observations, _, _, _, infos = env.step(best.predict(observations)[0])
        if step >= 200:
            cost, time = cost + infos["cost"].sum(), time + infos["tau"].sum()
    assert cost / time == pytest.approx(evaluate(scenario, best).cost, 0.015)


def test_a_long_solve_shows_progress_on_a_terminal_only(monkeypatch, capsys):
    with monkeypatch.context() as terminal:
        terminal.setattr("sys.stderr.isatty", lambda: True)
        solve("stack-12")
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    solve(random_scenario("stack", n=64, seed=0))
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    solve(random_scenario("stack", n=64, seed=0))
    assert "solving stack-n64-seed0" in capsys.readouterr().err


def with_free_moves(seed, alpha):
    """Some moves cost nothing, so the whole optimum can be as small as the floor."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 7))
    attacks = [
        {
            "name": f"a{k}",
            "loss_rate": float(rng.integers(3)),
            "affects": [f"c{j}" for j in rng.choice(n, 2, replace=False)],
            "attack_time": {"distribution": "deterministic", "value": float(rng.integers(4))},
        }
        for k in range(rng.integers(1, 4))
    ]
    return {
        "period": {"min": 0.25, "max": 5, "step": 0.25},
        "min_probability": alpha,
        "configurations": [{}] * n,
        "migration_cost": rng.integers(0, 3, (n, n)),
        "attackers": [{"share": 1, "attacks": attacks}],
    }


@pytest.mark.parametrize("seed", range(20))
def test_a_tiny_floor_converges(seed):
    best = solve(with_free_moves(seed, 1e-10), grid=True)
    assert best.converged
    assert best.cost <= solve(with_free_moves(seed, 1e-8), grid=True).cost + 1e-12


def test_a_floor_beyond_double_precision_is_refused_where_it_fails():
    with pytest.raises(InputError, match=r"min_probability is 1e-13.*1e-08 or more"):
        for seed in range(20):
            assert solve(with_free_moves(seed, 1e-13), grid=True).converged
