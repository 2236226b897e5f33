import mpmath
import numpy as np
import pytest
from oracles import REFERENCE, document, mixed_scenario, occupancy_lp, random_policy

from mtd_gym import Policy, Scenario, evaluate
from mtd_gym.agents import (
    best_single_period,
    proportional_sampling,
    random_sampling,
    solve,
    split_gap,
)
from mtd_gym.agents.solver import policy_iteration
from mtd_gym.agents.solver.minmax import MinMax
from mtd_gym.agents.vi import value_iteration
from mtd_gym.game.markov import relative_values


def exponential(*means):
    return [{"distribution": "exponential", "mean": mean} for mean in means]


def deterministic(*values):
    return [{"distribution": "deterministic", "value": value} for value in values]


def with_step(scenario, step):
    plain = scenario.to_dict()
    plain["period"]["step"] = step
    return Scenario.load(plain)


def assert_certified(scenario):
    best = solve(scenario)
    assert best.converged
    assert best.lower_bound <= best.cost <= best.lower_bound * (1 + 1e-4)
    assert best.cost == evaluate(scenario, best.policy).cost
    fine = solve(with_step(scenario, scenario.max_period / 5000), grid=True)
    assert best.lower_bound <= fine.cost
    return best


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_figures(name):
    found = {
        "grid": solve(name, grid=True),
        "continuous": assert_certified(Scenario.load(name)),
        "random": random_sampling(name),
        "proportional": proportional_sampling(name),
        "single_period": best_single_period(name),
    }
    for figure, solution in found.items():
        assert solution.cost == pytest.approx(REFERENCE[name][figure], abs=1e-8), figure
    assert value_iteration(name, 1e-9).cost == pytest.approx(REFERENCE[name]["grid"], abs=1e-8)


@pytest.mark.parametrize(
    ("name", "gap"), [("paper-5", "5.8%"), ("paper-10", "0.7%"), ("timing-8", "13.8%")]
)
def test_the_best_policy_for_the_mean_reward_has_the_documented_gap(name, gap):
    scenario = Scenario.load(name)
    grid, states, values = scenario.period_grid, np.arange(scenario.n), np.zeros(scenario.n)
    w, alpha = scenario.exposure(grid), scenario.min_probability
    for _ in range(100):  # value iteration on c / τ, in which every step counts alike
        inner = [MinMax(scenario.migration_cost + tau * values, alpha) for tau in grid]
        table = np.hstack([each.table(w[[k]]) for k, each in enumerate(inner)]) / grid
        values = (values + table.min(axis=1) - table.min()) / 2
    best = table.argmin(axis=1)
    moves = [inner[best[i]].minimisers(w[best])[i] for i in states]
    found = split_gap(scenario, Policy(moves, grid[best]))
    assert found.cost == pytest.approx(REFERENCE[name]["best_mean_reward"], abs=1e-8)
    assert f"{found.gap:.1%}" == gap


def test_value_iteration_keeps_its_promise_with_either_inner_solver():
    exact, enumerated = (value_iteration("paper-5", method=m) for m in ("exact", "enumeration"))
    assert exact.lower_bound <= REFERENCE["paper-5"]["grid"] <= exact.cost + 1e-9
    assert exact.cost <= 1.01 * exact.lower_bound
    assert enumerated.iterations == exact.iterations
    np.testing.assert_allclose(enumerated.policy.transitions, exact.policy.transitions)


def test_iteration_caps_are_reported(monkeypatch):
    with pytest.warns(RuntimeWarning, match="max_iterations=3"):
        assert not value_iteration("paper-5", max_iterations=3).converged
    monkeypatch.setattr(policy_iteration, "MAX_ROUNDS", 1)
    with pytest.warns(RuntimeWarning, match="without a certificate"):
        capped = solve("paper-5")
    assert not capped.converged
    assert capped.lower_bound <= REFERENCE["paper-5"]["continuous"] <= capped.cost


@pytest.mark.parametrize("seed", range(40))
def test_solver_against_the_lp(seed):
    scenario = mixed_scenario(seed)
    on_grid = occupancy_lp(scenario)
    assert solve(scenario, grid=True).cost == pytest.approx(on_grid, 1e-7)
    assert value_iteration(scenario, 1e-4).cost == pytest.approx(on_grid, 1e-4)
    best = assert_certified(scenario)
    assert best.cost <= on_grid * (1 + 1e-8)
    # The LP may also use the solver's periods and their close neighbours, and gains nothing.
    near = np.outer(best.policy.periods, [0.999, 0.99999, 1, 1.00001, 1.001])
    assert best.lower_bound <= occupancy_lp(scenario, near.clip(0.1, 5)) * (1 + 1e-8)
    for baseline in (random_sampling, proportional_sampling):
        assert baseline(scenario).cost >= best_single_period(scenario).cost * (1 - 1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_best_single_period_against_the_lp(seed):
    scenario = mixed_scenario(seed)
    costs = [occupancy_lp(scenario, np.full((scenario.n, 1), t)) for t in scenario.period_grid]
    assert best_single_period(scenario).cost == pytest.approx(min(costs), 1e-7)


@pytest.mark.parametrize(("time", "money"), [(1e-3, 1), (1e6, 1), (1, 1e-3), (1, 1e6), (1e6, 1e-3)])
@pytest.mark.parametrize("grid", [False, True])
def test_units_only_rescale_the_answer(time, money, grid):
    for seed in range(10):
        base = solve(mixed_scenario(seed), grid=grid)
        scaled = solve(mixed_scenario(seed, time=time, money=money), grid=grid)
        assert scaled.cost == pytest.approx(base.cost * money / time, 1e-9, 0)
        assert scaled.lower_bound == pytest.approx(base.lower_bound * money / time, 1e-4, 0)
        np.testing.assert_allclose(scaled.policy.periods, base.policy.periods * time, 1e-5)
        np.testing.assert_allclose(scaled.policy.transitions, base.policy.transitions, atol=1e-5)


CYCLE = 50 - 49.9 * np.roll(np.eye(4), 1, axis=1)
BLOCKS = 100 - 99.9 * np.kron(np.eye(2), np.ones((2, 2)))


@pytest.mark.parametrize("alpha", [1e-3, 1e-6, 1e-9, 1e-12, 1e-15, 1e-30])
@pytest.mark.parametrize("costs", [CYCLE, BLOCKS], ids=["periodic", "decomposable"])
@pytest.mark.parametrize("means", [(1, 1, 1, 1), (1, 2, 1.1, 2.2)])
def test_hard_chains(means, costs, alpha):
    scenario = Scenario.load(document(exponential(*means), costs, min_probability=alpha))
    assert_certified(scenario)
    # Below the LP's tolerance, α moves the cost by less than the tolerance here.
    solvable = Scenario.load(scenario.to_dict() | {"min_probability": max(alpha, 1e-12)})
    assert solve(scenario, grid=True).cost == pytest.approx(occupancy_lp(solvable), 2e-5)


@pytest.mark.parametrize("alpha", [1e-2, 1e-6, 1e-7, 1e-12, 1e-30])
def test_relative_values_of_nearly_separate_classes_against_high_precision(alpha):
    rng = np.random.default_rng(0)
    moves = np.kron(np.eye(2), np.ones((3, 3))) * rng.uniform(0.1, 0.3, (6, 6)) + alpha
    costs, periods = rng.uniform(1, 2, (2, 6))
    with mpmath.workdps(80):
        system = -mpmath.matrix(moves)
        for i in range(6):
            system[i, i] -= sum(system[i, :])
            system[i, 0] = periods[i]
        gain, *rest = mpmath.lu_solve(system, costs)
        expected = [float(value - min(0, *rest)) for value in (0, *rest)]
    found = relative_values(moves + np.diag(1 - moves.sum(axis=1)), costs, periods)
    assert found[0] == pytest.approx(float(gain), 1e-9)
    assert found[1] == pytest.approx(expected, rel=1e-8, abs=1e-8 * max(expected))


def test_an_attack_that_almost_never_succeeds_in_time():
    slow = {"distribution": "gamma", "shape": 70, "scale": 1.5}  # w is near 1e-280
    plain = document([slow, *deterministic(1)], [[2, 1], [2, 1]], period={"min": 1e-3, "max": 4e-3})
    assert assert_certified(Scenario.load(plain)).cost == pytest.approx(1.01 / 4e-3)


def test_an_optimum_on_a_kink_between_grid_points():
    best = assert_certified(Scenario.load(document(deterministic(1.2345), [[0.01]])))
    assert best.policy.periods[0] == pytest.approx(1.2345, 1e-6)
    assert best.cost == pytest.approx(0.01 / 1.2345, 1e-5)


@pytest.mark.parametrize("migration", [1e-6, 1e-12])
def test_a_steep_kink(migration):
    best = assert_certified(Scenario.load(document(deterministic(1.2345), [[migration]])))
    assert best.lower_bound <= migration / 1.2345


def test_an_optimal_cost_of_zero():
    scenario = Scenario.load(document(deterministic(1, 2), np.zeros((2, 2))))
    for best in (solve(scenario), solve(scenario, grid=True), value_iteration(scenario)):
        assert (best.cost, best.lower_bound, best.converged) == (0, 0, True)
    assert split_gap(scenario, solve(scenario)).gap == 0
    assert split_gap(scenario, Policy(np.full((2, 2), 0.5), [5, 5])).gap == np.inf


def test_a_fixed_period():
    scenario = Scenario.load(document(exponential(1, 2), np.eye(2), period={"min": 2, "max": 2}))
    assert assert_certified(scenario).cost == pytest.approx(occupancy_lp(scenario), 1e-9)


def test_proportional_sampling_respects_the_floor_and_zeros():
    def moves(*values):
        period = {"min": 2, "max": 2}
        plain = document(
            deterministic(*values), np.ones((3, 3)), period=period, min_probability=0.1
        )
        return proportional_sampling(plain).policy.transitions[0]

    assert moves(1, 1, 0) == pytest.approx([0.4, 0.4, 0.2])
    assert moves(1.99, 1.98, 0) == pytest.approx([0.6, 0.3, 0.1])
    assert moves(3, 3, 0) == pytest.approx([0.45, 0.45, 0.1])


@pytest.mark.parametrize("seed", range(10))
def test_the_gap_splits_at_the_lp_for_the_policys_own_periods(seed):
    scenario = mixed_scenario(seed)
    policy = Policy(*random_policy(scenario, np.random.default_rng(seed)))
    gap, retargeted = split_gap(scenario, policy), occupancy_lp(scenario, policy.periods[:, None])
    assert gap.gap == pytest.approx(evaluate(scenario, policy).cost / solve(scenario).cost - 1)
    assert gap.when == pytest.approx(retargeted / gap.optimum - 1, 1e-6, 1e-7)
    assert gap.where + gap.when == gap.gap
    assert gap.where >= 0 and gap.when >= -1e-4
