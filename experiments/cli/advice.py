"""An optimal policy, described for a defender."""

import numpy as np

from mtd_gym import Scenario, evaluate
from mtd_gym.agents import Solution, best_single_period, proportional_sampling, random_sampling
from mtd_gym.experiments.formatting import percent, plain_table
from mtd_gym.game.rules import responses


def describe(scenario: Scenario, best: Solution, grid: bool) -> str:
    split = evaluate(scenario, best)
    kind = "policy on the period grid" if grid else "policy"
    sections = [
        f"{scenario.name}: the best {kind} costs {best.cost:.6g} per unit time "
        f"(lower bound {best.lower_bound:.6g})\n"
        f"  attack loss {split.attack_loss:.6g} + migration cost {split.migration_cost:.6g}",
        "After each configuration, draw the next one and run it for the period shown.",
        _moves(scenario, best),
        _savings(scenario, best),
        _remarks(scenario, best.policy.periods),
    ]
    return "\n\n".join(filter(None, sections))


def _few(entries: list[str], most: int = 4) -> str:
    more = f" and {len(entries) - most} more" if len(entries) > most else ""
    return ", ".join(entries[:most]) + more


def _moves(scenario: Scenario, best: Solution) -> str:
    names, policy = scenario.names, best.policy
    rows = [["after", "period", "likely next moves", "attacker's target"]]
    _, gains = responses(scenario, policy.transitions, policy.periods)
    for name, p, tau, gain in zip(names, policy.transitions, policy.periods, gains, strict=True):
        order = np.argsort(-p, kind="stable")
        likely = [j for j in order if p[j] > scenario.min_probability * (1 + 1e-6)] or list(order)
        targets = [names[j] for j in order if gain[j] >= gain.max() * (1 - 1e-6)]
        if gain.max() == 0:
            target = "none: no attack pays"
        elif len(targets) == 1:
            target = targets[0]
        else:
            target = f"{_few(targets, 2)} (tied)"
        moves = _few([f"{names[j]} {percent(p[j], 0 if p[j] > 0.02 else 2)}" for j in likely])
        rows.append([name, f"{tau:.4g}", moves, target])
    return plain_table(rows, range(1, 2))


def _savings(scenario: Scenario, best: Solution) -> str:
    rows = [["compared with", "period", "cost", "saving"]]
    for label, planner in (
        ("random sampling", random_sampling),
        ("proportional sampling", proportional_sampling),
        ("best single period", best_single_period),
    ):
        other = planner(scenario)
        saving = 1 - best.cost / other.cost if other.cost else 0.0
        rows.append([label, f"{other.policy.periods[0]:.4g}", f"{other.cost:.6g}", percent(saving)])
    return plain_table(rows, range(1, 4))


def _remarks(scenario: Scenario, periods: np.ndarray) -> str:
    if scenario.min_period == scenario.max_period:
        return "Note: period.min equals period.max, so every period is fixed at that bound."
    remarks = []
    for bound, side, key, change in (
        (scenario.min_period, "lower", "min", "lowering"),
        (scenario.max_period, "upper", "max", "raising"),
    ):
        at_bound = np.flatnonzero(np.isclose(periods, bound, rtol=1e-6, atol=0))
        if len(at_bound):
            remarks.append(
                f"Note: after {_few([scenario.names[i] for i in at_bound])} the period is at its "
                f"{side} bound ({bound:g}); {change} period.{key} may cost less."
            )
    return "\n".join(remarks)
