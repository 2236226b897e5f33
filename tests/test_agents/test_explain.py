"""`explain` and `values`, against LPs and rollouts."""

import dataclasses
import inspect
import json

import gymnasium as gym
import numpy as np
import pytest
from oracles import (
    REFERENCE,
    TIGHT,
    document,
    mixed_scenario,
    occupancy_lp,
    random_policy,
    shared_scenario,
)
from PIL import Image
from scipy import sparse
from scipy.optimize import linprog

from mtd_gym import InputError, Policy, Scenario, evaluate, random_scenario
from mtd_gym.agents import Explanation, Values, explain, solve, split_gap, values
from mtd_gym.agents.gaps.explain import Causes
from mtd_gym.agents.gaps.objective import _fixed_point
from mtd_gym.agents.gaps.period_figure import PeriodCosts, period_figure
from mtd_gym.wrappers import VectorAdvantageReward, VectorRelativeCost


def constant(scenario, period):
    n = Scenario.load(scenario).n
    return Policy(np.full((n, n), 1 / n), np.full(n, period), scenario)


def best_moves(scenario, periods, prices):
    """For each period and row of prices: min of Σ_y s_y z_y + prices·p, all in one LP."""
    attacks, n, count = scenario.attacks, scenario.n, len(periods)
    owners = np.eye(len(attacks.shares))[attacks.owners]
    blocks = [np.c_[w[:, None] * attacks.reach, -owners] for w in attacks.exposure(periods)]
    objective = np.c_[prices, np.tile(attacks.shares, (count, 1))]
    x = linprog(
        objective.ravel(),
        A_ub=sparse.block_diag(blocks),
        b_ub=np.zeros(count * len(attacks)),
        A_eq=sparse.kron(sparse.eye(count), [np.r_[np.ones(n), 0 * attacks.shares]]),
        b_eq=np.ones(count),
        bounds=([(scenario.min_probability, None)] * n + [(0, None)] * len(attacks.shares)) * count,
        options=TIGHT,
    ).x.reshape(count, -1)
    return (x * objective).sum(axis=1), x[:, :n]


def value_iteration_with_lps(scenario, reward, discount, rho):
    """The cost of the best policy. Only the relative reward reads ρ."""
    n, grid = scenario.n, np.geomspace(scenario.min_period, scenario.max_period, 100)
    tau, moves = np.tile(grid, n), scenario.migration_cost.repeat(len(grid), axis=0)
    future, weight = np.zeros(n), tau if reward == "rate" else np.ones(len(tau))
    for _ in range(10 if discount else 1):
        total, p = best_moves(scenario, tau, moves + discount * weight[:, None] * future)
        q = (total / weight - rho * tau * (reward == "relative")).reshape(n, -1)
        future, best = q.min(axis=1), q.argmin(axis=1) + len(grid) * np.arange(n)
    return evaluate(scenario, Policy(p[best], tau[best], scenario)).cost


@pytest.mark.parametrize(
    ("scenario", "reward", "discount"),
    [
        ("paper-5", "relative", 0.3),
        ("paper-5", "rate", 0.5),
        ("webapp-cve", "rate", 0.4),
        ("webapp-cve", "relative", 0.5),
        ("webapp-4", "cost", 0.5),
    ],
)
def test_the_objectives_gap_is_that_of_value_iteration_with_lps(scenario, reward, discount):
    scenario = Scenario.load(scenario)
    why = explain(scenario, constant(scenario, 1.0), reward=reward, discount=discount)
    rho = why.optimum * (1 + why.objective)
    expected = value_iteration_with_lps(scenario, reward, discount, rho) / why.optimum - 1
    assert expected > 0.004
    assert why.objective == pytest.approx(expected, rel=0.03, abs=0.001)


def test_a_relative_reward_with_no_best_policy_or_with_several_is_said_to_be_so():
    def gap_after(scenario, gap):
        rho = solve(scenario).cost * (1 + gap)
        return value_iteration_with_lps(scenario, "relative", 0, rho) * (1 + gap) / rho - 1

    scenario = random_scenario("timing", n=3, seed=0)
    with pytest.warns(UserWarning, match=r"switch between gaps of 38\.\d+% and 102\.\d+%"):
        why = explain(scenario, solve(scenario), "relative", 0)
    assert gap_after(scenario, why.objective - 0.01) > 1
    assert gap_after(scenario, why.objective + 0.01) < 0.42 and "switch" in str(why)

    scenario = random_scenario("timing", n=2, seed=13)
    with pytest.warns(UserWarning, match=r"several gaps \(4\.0\d%, 22\.\d+%\)"):
        why = explain(scenario, solve(scenario), "relative", 0)
    ends = [gap_after(scenario, each) for each in (why.objective, 0.228)]
    assert ends == pytest.approx([why.objective, 0.228], abs=0.004)


@pytest.mark.parametrize("gap", [0.1, 1.0, 2.5])
def test_a_smooth_crossing_is_not_taken_for_a_jump_however_large_the_gap(gap):
    def falling_line(assumed_gap):
        return gap - 0.5 * (assumed_gap - gap)

    found = _fixed_point(falling_line, low=0.0, high=3.0)
    assert found.gap == pytest.approx(gap, abs=1e-4)
    assert found.remark is None


@pytest.mark.parametrize("name", ["paper-5", "timing-8"])
def test_without_a_discount_only_the_rate_reward_misleads(name):
    gaps = {
        r: explain(name, solve(name), r, 1).objective for r in ("rate", "relative", "advantage")
    }
    expected = REFERENCE[name]["best_mean_reward"] / REFERENCE[name]["continuous"] - 1
    assert gaps == {"rate": pytest.approx(expected, abs=0.004), "relative": 0, "advantage": 0}


def test_the_three_causes_are_told_apart():
    stuck = explain("paper-10", solve_for("paper-10", np.full(10, 5.0)))
    single = REFERENCE["paper-10"]["single_period"] / REFERENCE["paper-10"]["continuous"] - 1
    assert (stuck.cause, stuck.objective) == ("local optimum", None)
    assert (stuck.nearby, stuck.unfinished) == pytest.approx((single, 0), abs=1e-6)

    policy = constant("timing-8", 2.0)
    early = explain("timing-8", policy, reward="advantage", discount=0)
    assert early.gap == split_gap("timing-8", policy).gap
    assert early.cause == "unfinished learning" and early.nearby < 0.01

    better = solve_for("timing-8", 1.6 * solve("timing-8").policy.periods.clip(0, 3))
    misled = explain("timing-8", better, reward="relative", discount=0.3)
    assert misled.cause == "wrong objective" and "18.1" in str(misled)
    assert explain("timing-8", solve("timing-8"), "relative", 0.3).cause == "none"


@pytest.mark.parametrize(
    ("objective", "nearby", "unfinished", "main"),
    [
        (0.2, 0.15, 0.3, "unfinished learning"),
        (0.3, 0.1, 0.2, "wrong objective"),
        (0.1, 0.3, 0.2, "local optimum"),
        (0.9, 0.1, 0.0, "wrong objective"),
        (None, 0.1, 0.4, "unfinished learning"),
    ],
)
def test_only_the_larger_of_two_overlapping_causes_is_taken_off_the_gap(
    objective, nearby, unfinished, main
):
    causes = Causes.of(gap=0.5, objective=objective, nearby=nearby)
    assert causes.unfinished == pytest.approx(unfinished)
    assert causes.main == main


def solve_for(name, periods):
    """The best moves for these periods."""
    scenario, h = Scenario.load(name), 0.0
    for _ in range(5):
        policy = Policy(best_moves(scenario, periods, scenario.migration_cost + h)[1], periods)
        h = -values(scenario, policy, "relative", 1 - 1e-7).state
    return Policy(policy.transitions, periods, scenario)


@pytest.mark.parametrize("scenario", [mixed_scenario(2), shared_scenario(3), "paper-5"], ids=str)
def test_the_descent_ends_between_the_optimum_and_the_best_moves_for_its_start(scenario):
    scenario = Scenario.load(scenario)
    p, tau = random_policy(scenario, np.random.default_rng(0))
    why = explain(scenario, Policy(p, tau))
    assert 0 <= why.nearby <= occupancy_lp(scenario, tau[:, None]) / why.optimum - 1 + 1e-7


def test_the_descent_does_not_cross_a_hill():
    """In the last state the best period is near 1, and a hill near 3.7 parts it from 5."""
    scenario = Scenario.load("paper-10")
    periods = solve(scenario).policy.periods
    assert explain(scenario, solve_for(scenario, periods * 0.8)).nearby < 1e-4
    beyond = np.where(np.arange(10) == 9, 4.5, periods)
    end = occupancy_lp(scenario, np.where(np.arange(10) == 9, 5, periods)[:, None])
    nearby = explain(scenario, solve_for(scenario, beyond)).nearby
    assert 0.02 < nearby <= end / REFERENCE["paper-10"]["continuous"] - 1


def test_the_plots_curves_are_an_lps(tmp_path):
    scenario = Scenario.load("paper-5")
    best, periods = solve(scenario), np.array([0.2, 0.7, 1.5, 3, 5])
    h = -values(scenario, best, "relative", 1 - 1e-8).state
    least = best_moves(scenario, periods, scenario.migration_cost + h - h[:, None])[0]
    drawn = PeriodCosts(scenario)(periods[:, None])[:, 0]
    np.testing.assert_allclose(drawn, least / periods / best.cost - 1, atol=1e-5)
    explain(scenario, best).plot(tmp_path / "why.png")
    with Image.open(tmp_path / "why.png") as image:
        assert image.width > 1000


def test_a_plot_with_too_many_states_shows_those_that_lose_most_and_says_so():
    scenario = Scenario.load("paper-5")
    periods = solve(scenario).policy.periods.copy()
    periods[[1, 3]] = scenario.min_period

    figure = period_figure(scenario, {"hasty": periods}, most=2)
    titles = [axes.get_title() for axes in figure.axes]
    assert titles == [f"after {scenario.names[1]}", f"after {scenario.names[3]}"]
    assert any("(the 2 of 5 states that lose most)" in text.get_text() for text in figure.texts)


def rollouts(scenario, act, reward, discount, first=None):
    """Each state's mean return, and its standard error. `first` replaces the first action."""
    wrap = {"relative": VectorRelativeCost, "advantage": VectorAdvantageReward}.get(reward)
    options = {"outcomes": "sampled", "max_episode_steps": None}
    env = gym.make_vec(
        "MTD-v0", 2000, scenario=scenario, reward="cost" if wrap else reward, **options
    )
    env = wrap(env, memory=100_000) if wrap else env
    seen = env.reset(seed=0)[0]
    for _ in range(150 if wrap else 0):
        seen = env.step(act(seen))[0]
    returns = []
    for state in range(scenario.n):
        seen, total = env.reset(options={"config": state})[0], 0.0
        for step in range(14):
            actions = act(seen) if step or first is None else np.tile(first, (len(seen), 1))
            seen, rewards, *_ = env.step(actions)
            total += discount**step * rewards
        returns.append(total)
    return np.mean(returns, axis=1), np.std(returns, axis=1) / np.sqrt(len(total))


@pytest.mark.parametrize("reward", ["rate", "cost", "relative", "advantage"])
def test_values_are_the_means_of_rollouts(reward):
    scenario = Scenario.load("paper-5")
    policy = Policy(*random_policy(scenario, np.random.default_rng(1)), scenario)
    exact, action = values(scenario, policy, reward, 0.6), np.array([1, -1, 0, 0.5, -1, 0.3])
    assert not exact.simulated and not exact.margin.any()
    for first, expected in [(None, exact.state), (action, exact.action(range(5), [action] * 5))]:
        mean, error = rollouts(scenario, lambda seen: policy.predict(seen)[0], reward, 0.6, first)
        assert (abs(mean - expected) < 4 * error + 0.02 * abs(expected)).all()
    own = policy.predict(np.eye(5))[0]
    np.testing.assert_allclose(exact.action(range(5), own), exact.state, atol=1e-5)
    assert exact.action(2, action) == exact.action([2], [action])[0]


def test_the_advantage_is_in_units_of_the_long_run_mean_cost_of_a_step():
    """No attack finishes, so only moves cost: 1 from the first state, and 11 from the second."""
    slow_attack = {"distribution": "deterministic", "value": 100}
    scenario = Scenario.load(document([slow_attack] * 2, np.array([[1.0, 1.0], [11.0, 11.0]])))
    policy = Policy([[0.9, 0.1], [0.9, 0.1]], [1.0, 1.0], scenario)
    mean_cost = 0.9 * 1 + 0.1 * 11
    cost_rate = mean_cost / 1.0

    # The same moves with a period of 2 gain one unit of time at no cost.
    longer = gym.make("MTD-v0", scenario=scenario).unwrapped.encode_action([0.9, 0.1], 2.0)
    advantage = values(scenario, policy, "advantage", discount=0).action(0, longer)
    assert advantage == pytest.approx(cost_rate * 1.0 / mean_cost, rel=1e-5)


def test_results_hide_their_private_fields_and_keep_them_when_replaced(tmp_path):
    scenario = random_scenario("timing", n=2, seed=0)
    policy = constant(scenario, 1.0)
    for result_type in (Explanation, Values):
        assert not [name for name in inspect.signature(result_type).parameters if name[0] == "_"]

    true = values(scenario, policy)
    replaced = dataclasses.replace(true, simulated=True)
    assert replaced.action(0, np.ones(3)) == true.action(0, np.ones(3))

    dataclasses.replace(explain(scenario, policy), gap=0.125).plot(tmp_path / "why.svg")
    assert "gap 12.50%" in (tmp_path / "why.svg").read_text("utf-8")


def test_results_made_from_public_fields_alone_say_what_they_lack(tmp_path):
    why = Explanation(1.1, 1.0, 0.1, 0.1, 0.0, None, 0.0, 0.1, "unfinished learning")
    assert str(why).startswith("The gap is 10.00%.")
    with pytest.raises(InputError, match="has no policy"):
        why.plot(tmp_path / "why.svg")
    with pytest.raises(InputError, match="have no scenario"):
        Values(np.zeros(2), False, np.zeros(2)).action(0, np.ones(3))


class Noisy:
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def predict(self, seen, deterministic=True):
        mean = np.concatenate([seen, seen[..., :1]], axis=-1) - 0.2
        return mean + (not deterministic) * self.rng.normal(0, 0.5, mean.shape), None


def test_the_sampling_policys_values_are_marked_as_simulated():
    scenario, agent = Scenario.load("paper-5"), Noisy()
    drawn = values(scenario, agent, "rate", 0.6, deterministic=False)
    mean, error = rollouts(scenario, lambda seen: agent.predict(seen, False)[0], "rate", 0.6)
    assert drawn.simulated and (drawn.margin < 0.05 * abs(drawn.state)).all()
    assert (abs(mean - drawn.state) < 4 * error + drawn.margin).all()
    assert (abs(mean - values(scenario, agent, "rate", 0.6).state) > 8 * error).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda *given: explain(*given, reward="rate"), "discount is missing"),
        (lambda *given: explain(*given, discount=0.5), "reward is missing"),
        (lambda *given: explain(*given, "relativ", 0.5), "did you mean 'relative'"),
        (lambda *given: explain(*given, "rate", 1.5), "discount is 1.5"),
        (lambda *given: explain(*given).plot("why.txt"), "must end in"),
        (lambda *given: values(*given, "rate", 1), "below 1"),
        (lambda *given: values(*given, "rate", float("nan")), "discount is nan"),
        (lambda *given: values(*given).action([5], [np.ones(6)]), "from 0 to 4"),
        (lambda *given: values(*given).action(np.eye(5), np.ones((5, 6))), "argmax"),
        (lambda *given: values(*given).action([0], [np.ones(5)]), "5 weights"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call("paper-5", constant("paper-5", 1.0))


def test_a_scenario_that_can_be_played_for_nothing(tmp_path):
    free = document([{"distribution": "deterministic", "value": 1}] * 2, np.zeros((2, 2)))
    why = explain(free, constant(free, 3.0), "relative", 0.5)
    assert (why.gap, why.objective, why.nearby) == (np.inf, 0, 0)
    why.plot(tmp_path / "why.svg")


def test_the_command_explains_in_words_and_for_scripts(cli):
    solve_for("paper-10", np.full(10, 5.0)).save("p.json")
    said = cli("evaluate", "paper-10", "p.json", "--plot", "why.png").out
    assert "The gap is 2.96%. Its main cause: local optimum." in said
    scores = json.loads(cli("evaluate", "paper-10", "p.json", "--json").out)
    assert (scores["nearby"], scores["objective"]) == (pytest.approx(scores["gap"]), None)
