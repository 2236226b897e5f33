"""An optimal policy, described for a defender."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mtd_gym import Scenario, evaluate
from mtd_gym.agents import Solution, best_single_period, proportional_sampling, random_sampling
from mtd_gym.agents.advice.hedging import Hedge, costs_in, summary
from mtd_gym.agents.advice.patching import Patch
from mtd_gym.agents.advice.plausible_times import PlausibleTimes, is_uncertain
from mtd_gym.agents.baselines import Stay, never_move
from mtd_gym.experiments.cli.uncertainty import rounded
from mtd_gym.experiments.cli.units import TimeUnit, plain
from mtd_gym.experiments.formatting import percent, plain_table
from mtd_gym.game.costs import responses
from mtd_gym.game.markov import stationary

_MOST_USELESS = 10


class Advice(NamedTuple):
    scenario: Scenario
    best: Solution  # the policy that is advised, with its cost in the scenario as given
    grid: bool
    hedge: Hedge | None  # if that policy is hedged
    plausible: PlausibleTimes | None  # if the attack times are uncertain
    unit: TimeUnit

    @property
    def planned_for(self) -> Scenario:
        """The scenario as given, or under a hedge the game against all its draws."""
        return self.hedge.draws if self.hedge else self.scenario

    @property
    def planned(self) -> Solution:
        """With the cost that it was chosen for, which under a hedge is a mean."""
        return self.hedge.best if self.hedge else self.best


def describe(advice: Advice, doubts: list[str], sources: list[str]) -> str:
    scenario, best = advice[:2]
    split = evaluate(scenario, best)
    kind = "policy on the period grid" if advice.grid else "policy"
    heading = [
        f"{scenario.name}: the hedged {kind} costs {best.cost:.6g} {advice.unit.per}"
        if advice.hedge
        else f"{scenario.name}: the best {kind} costs {best.cost:.6g} {advice.unit.per} "
        f"(lower bound {best.lower_bound:.6g})",
        f"  attack loss {split.attack_loss:.6g} + migration cost {split.migration_cost:.6g}"
        + ", if the attack times are exactly as given" * is_uncertain(scenario),
    ]
    stay = never_move(advice.planned_for, advice.grid)
    notes = [*_about_periods(scenario, best.policy.periods)]
    notes += [f"Note: {remark}."] if (remark := immunity(scenario)) else []
    sections = [
        _in_short(advice, stay),
        "\n".join(heading),
        "\n".join(sources),
        "\n".join(doubts),
        "After each configuration, draw the next one and run it for the period shown.",
        _moves(scenario, best),
        _attackers(scenario, best),
        _savings(advice, stay),
        "\n".join(notes),
    ]
    return "\n\n".join(filter(None, sections))


def _staying_wins(advice: Advice, stay: Stay) -> bool:
    return stay.cost < advice.planned.lower_bound * (1 - 1e-6)


def _staying_cost(scenario: Scenario, stay: Stay) -> float:
    """For the attack times as given."""
    rebuilding = scenario.migration_cost[stay.config, stay.config]
    return float(scenario.exposure(stay.period)[stay.config] + rebuilding) / stay.period


def _in_short(advice: Advice, stay: Stay) -> str:
    scenario, unit, periods = advice.scenario, advice.unit, advice.best.policy.periods
    rebuild = f"{scenario.names[stay.config]} every {unit.span(stay.period)}."
    cost = stay.cost if scenario.n == 1 or _staying_wins(advice, stay) else advice.planned.cost
    premise = ", if the attack times are exactly as given" * is_uncertain(scenario)
    if advice.hedge:
        premise = ", as a mean over the attack times that the data allow"
    costs = f"That costs {plain(cost)} {unit.per}{premise}."
    if scenario.n == 1:
        return f"Rebuild {rebuild}\n{costs}"
    if _staying_wins(advice, stay):
        return (
            f"Never moving is cheapest here: rebuild {rebuild}\n{costs}\n"
            f"The policy below is dearer only because min_probability "
            f"({scenario.min_probability:g}) forces it to move."
        )
    span = unit.span(periods.min(), periods.max())
    return f"Rebuild every {span}, on a configuration that you draw in secret as below.\n{costs}"


def _few(entries: list[str], most: int = 4) -> str:
    more = f" and {len(entries) - most} more" if len(entries) > most else ""
    return ", ".join(entries[:most]) + more


def _target(names: tuple[str, ...], gain: np.ndarray, order: Any) -> str:
    """The best of the attacks in `order`."""
    most = gain[order].max()
    tied = [names[k] for k in order if gain[k] >= most * (1 - 1e-6)]
    if most == 0:
        return "none: no attack pays"
    return tied[0] if len(tied) == 1 else f"{_few(tied, 2)} (tied)"


def _moves(scenario: Scenario, best: Solution) -> str:
    names, policy, is_simple = scenario.names, best.policy, not scenario.attacks.attackers
    rows = [["after", "period", "likely next moves"] + ["attacker's target"] * is_simple]
    _, gains = responses(scenario, policy.transitions, policy.periods)
    for name, p, tau, gain in zip(names, policy.transitions, policy.periods, gains, strict=True):
        order = np.argsort(-p, kind="stable")
        likely = [j for j in order if p[j] > scenario.min_probability * (1 + 1e-6)] or list(order)
        moves = _few([f"{names[j]} {percent(p[j], 0 if p[j] > 0.02 else 2)}" for j in likely])
        rows.append(
            [name, f"{tau:.4g}", moves] + ([_target(names, gain, order)] if is_simple else [])
        )
    return plain_table(rows, range(1, 2))


def attacker_scores(scenario: Scenario, best: Solution) -> list[dict[str, Any]]:
    """Each named attacker's loss per unit time, and its choice after each configuration."""
    attacks, policy = scenario.attacks, best.policy
    if not attacks.attackers:
        return []
    choices, gains = responses(scenario, policy.transitions, policy.periods)
    visits = stationary(policy.transitions)
    losses = (
        visits @ np.take_along_axis(gains, choices, 1) * attacks.shares / (visits @ policy.periods)
    )
    return [
        {
            "name": name,
            "share": float(attacks.shares[y]),
            "attack_loss": float(losses[y]),
            "choices": [attacks.names[k] for k in choices[:, y]],
        }
        for y, name in enumerate(attacks.attackers)
    ]


def _attackers(scenario: Scenario, best: Solution) -> str:
    attacks, scores = scenario.attacks, attacker_scores(scenario, best)
    if not scores:
        return ""
    total = sum(score["attack_loss"] for score in scores)
    _, gains = responses(scenario, best.policy.transitions, best.policy.periods)
    rows = [["attacker", "attack loss", "of all", "would choose", "after"]]
    for y, score in enumerate(scores):
        own, states = np.flatnonzero(attacks.owners == y), dict[str, list[str]]()
        for name, gain in zip(scenario.names, gains, strict=True):
            states.setdefault(_target(attacks.names, gain, own), []).append(name)
        loss = score["attack_loss"]
        heading = [score["name"], f"{loss:.4g}", percent(loss / total if total else 0.0, 0)]
        for target, after in sorted(states.items(), key=lambda item: -len(item[1])):
            rows.append([*heading, target, _few(after, 2) if len(states) > 1 else "any"])
            heading = [""] * 3
    return plain_table(rows, range(1, 3))


def describe_patches(advice: Advice, patches: list[Patch]) -> str:
    cost, per = advice.planned.cost, advice.unit.per
    base = f"Savings are of the cost {cost:.6g}"
    if advice.hedge:
        base += ", which is this policy's mean over the attack times that the data allow"
    elif is_uncertain(advice.scenario):
        base += ", and take the attack times as given"
    rows = [["fix", "kind", f"saving {per}", "of the cost", "the attacker's next"]]
    useless = [patch for patch in patches if not patch.saving]
    for patch in [patch for patch in patches if patch.saving] + useless[:_MOST_USELESS]:
        saving = (
            [f"{patch.saving:.4g}", percent(patch.saving / cost)]
            if patch.saving
            else ["nothing", ""]
        )
        rows.append([patch.name, patch.kind, *saving, patch.next_attack or "none is left"])
    lines = [
        "What to fix first. Each row fixes one thing, and then finds the best policy again.\n"
        "To fix is to make an attack, or all on a component or configuration, harmless for good.\n"
        f"{base}.\n"
        "Only listed attacks can take over, so a list without the runners-up overstates savings.",
        plain_table(rows, range(2, 4)),
    ]
    if useless:
        more = len(useless) - _MOST_USELESS
        lines.append(
            "A fix that saves nothing leaves the attacker a next attack that is as good."
            + (f" So do {more} more, which --json lists." if more > 0 else "")
        )
    return "\n\n".join(lines)


def _savings(advice: Advice, stay: Stay) -> str:
    """Where the attack times are uncertain, savings are of the likely costs."""
    scenario, best, plausible = advice.scenario, advice.best, advice.plausible
    moves, period = np.eye(scenario.n)[[stay.config] * scenario.n], stay.period
    staying = f"never move from {scenario.names[stay.config]}"
    others = [(staying, moves, period, _staying_cost(scenario, stay))]
    for label, planner in (
        ("random sampling", random_sampling),
        ("proportional sampling", proportional_sampling),
        ("best single period", best_single_period),
    ):
        other = planner(scenario)
        others.append((label, other.policy.transitions, other.policy.periods[0], other.cost))

    def saving(ours: float, theirs: float, digits: int) -> str:
        return percent(1 - ours / theirs if theirs else 0.0, digits)

    rows = [["compared with", "period", "cost", "saving"]]
    rows += [[name, f"{t:.4g}", f"{c:.6g}", saving(best.cost, c, 2)] for name, _, t, c in others]
    if plausible is not None:
        ours = summary(costs_in(plausible, best.policy)).cost
        rows[0] += ["likely cost", "likely saving"]
        for row, (_, p, period, _) in zip(rows[1:], others, strict=True):
            visits = p[0] if p is moves else stationary(p)
            likely = summary(plausible.costs(p, np.full(scenario.n, period), visits))
            row += [rounded(likely.cost, likely), saving(ours, likely.cost, 0)]
    return plain_table(rows, range(1, 6))


def _about_periods(scenario: Scenario, periods: np.ndarray) -> Iterator[str]:
    if scenario.min_period == scenario.max_period:
        yield "Note: period.min equals period.max, so every period is fixed at that bound."
        return
    for bound, side, key, change in (
        (scenario.min_period, "lower", "min", "lowering"),
        (scenario.max_period, "upper", "max", "raising"),
    ):
        at_bound = np.flatnonzero(np.isclose(periods, bound, rtol=1e-6, atol=0))
        if len(at_bound):
            yield (
                f"Note: after {_few([scenario.names[i] for i in at_bound])} the period is at its "
                f"{side} bound ({bound:g}); {change} period.{key} may cost less."
            )


def immunity(scenario: Scenario) -> str | None:
    spared = np.flatnonzero(~scenario.attacks.reach.any(axis=0))
    if not len(spared):
        return None
    return (
        f"no listed attack affects {_few([scenario.names[j] for j in spared])}, so "
        f"{'each' if len(spared) > 1 else 'it'} counts as immune. To allow for an unknown flaw, "
        "add an attack that affects it, with a guessed attack time, and set within_factor"
    )
