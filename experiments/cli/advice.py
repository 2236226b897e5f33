"""The policy that ``mtd-gym solve`` advises, and its description for a defender.

That is the optimum for the attack times as given, or with ``--hedge`` a *hedge*: the policy with
the least mean cost over many plausible draws of uncertain attack times.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtd_gym import Scenario, evaluate
from mtd_gym.agents import Solution
from mtd_gym.agents.advice.hedging import Hedge
from mtd_gym.agents.advice.plausible_times import PlausibleTimes, is_uncertain
from mtd_gym.agents.baselines import StayPolicy, never_move
from mtd_gym.experiments.cli.baseline_table import baseline_table
from mtd_gym.experiments.cli.policy_tables import ROUNDING, attacker_table, move_table
from mtd_gym.experiments.cli.wording import TimeUnit, short_list, three_digits

_IF_TIMES_ARE_EXACT = ", if the attack times are exactly as given"


class Advice(NamedTuple):
    """The advised policy, with what is needed to describe it.

    Attributes:
        scenario: The scenario as the user gave it.
        best: The advised policy, with its cost rate in that scenario. For a hedge, `planned` has
            the same policy with another cost.
        grid: Whether only the periods on the scenario's grid were allowed.
        hedge: The hedge that the policy comes from, or None if the policy is not hedged.
        plausible: The draws of attack times for the likely cost. None if the attack times are
            certain, or if the likely cost is skipped.
        unit: The scenario's unit of time.
    """

    scenario: Scenario
    best: Solution
    grid: bool
    hedge: Hedge | None
    plausible: PlausibleTimes | None
    unit: TimeUnit

    @property
    def planned_for(self) -> Scenario:
        """The scenario that was solved: the user's, or for a hedge one that has all its draws."""
        return self.hedge.draws if self.hedge else self.scenario

    @property
    def planned(self) -> Solution:
        """The solution of `planned_for`. For a hedge, its cost is a mean over the draws."""
        return self.hedge.best if self.hedge else self.best


def describe(advice: Advice, uncertainty_lines: list[str], source_lines: list[str]) -> str:
    """The text that ``mtd-gym solve`` prints, from a short answer down to the details.

    Args:
        advice: The advised policy.
        uncertainty_lines: What to say of the likely cost and of hedging. It may be empty.
        source_lines: What to say of the logs that were read. It may be empty.
    """
    scenario = advice.scenario
    policy = advice.best.policy
    stay = never_move(advice.planned_for, advice.grid)
    notes = list(_notes_on_period_bounds(scenario, policy.periods))
    immunity = immunity_remark(scenario)
    if immunity:
        notes.append(f"Note: {immunity}.")
    sections = [
        _short_answer(advice, stay),
        _cost_breakdown(advice),
        "\n".join(source_lines),
        "\n".join(uncertainty_lines),
        "After each configuration, draw the next one and run it for the period shown.",
        move_table(scenario, policy),
        attacker_table(scenario, policy),
        baseline_table(scenario, advice.best, stay, advice.plausible),
        "\n".join(notes),
    ]
    return "\n\n".join(section for section in sections if section)


def _short_answer(advice: Advice, stay: StayPolicy) -> str:
    """What to do and what that costs. `stay` is the best way of never moving, which may win."""
    scenario = advice.scenario
    rebuild = f"{scenario.names[stay.config]} every {advice.unit.span(stay.period)}."
    if scenario.n == 1:
        return f"Rebuild {rebuild}\n{_cost_sentence(advice, stay.cost)}"

    staying_wins = stay.cost < advice.planned.lower_bound * (1 - ROUNDING)
    if staying_wins:
        return (
            f"Never moving is cheapest here: rebuild {rebuild}\n"
            f"{_cost_sentence(advice, stay.cost)}\n"
            f"The policy below is dearer only because min_probability "
            f"({scenario.min_probability:g}) forces it to move."
        )

    periods = advice.best.policy.periods
    span = advice.unit.span(periods.min(), periods.max())
    return (
        f"Rebuild every {span}, on a configuration that you draw in secret as below.\n"
        f"{_cost_sentence(advice, advice.planned.cost)}"
    )


def _cost_sentence(advice: Advice, cost: float) -> str:
    if advice.hedge:
        premise = ", as a mean over the attack times that the data allow"
    elif is_uncertain(advice.scenario):
        premise = _IF_TIMES_ARE_EXACT
    else:
        premise = ""
    return f"That costs {three_digits(cost)} {advice.unit.per}{premise}."


def _cost_breakdown(advice: Advice) -> str:
    """Two lines: the cost rate in the scenario as given, and its split into attacks and moves."""
    scenario, best = advice.scenario, advice.best
    kind = "policy on the period grid" if advice.grid else "policy"
    cost = f"{best.cost:.6g} {advice.unit.per}"
    if advice.hedge:
        total = f"the hedged {kind} costs {cost}"
    else:
        total = f"the best {kind} costs {cost} (lower bound {best.lower_bound:.6g})"

    costs = evaluate(scenario, best)
    parts = f"attack loss {costs.attack_loss:.6g} + migration cost {costs.migration_cost:.6g}"
    if is_uncertain(scenario):
        parts += _IF_TIMES_ARE_EXACT
    return f"{scenario.name}: {total}\n  {parts}"


def _notes_on_period_bounds(scenario: Scenario, periods: np.ndarray) -> Iterator[str]:
    """A note for each bound that some period sits at, since a wider range might cost less."""
    if scenario.min_period == scenario.max_period:
        yield "Note: period.min equals period.max, so every period is fixed at that bound."
        return
    for bound, side, remedy in (
        (scenario.min_period, "lower", "lowering period.min"),
        (scenario.max_period, "upper", "raising period.max"),
    ):
        at_bound = np.flatnonzero(np.isclose(periods, bound, rtol=ROUNDING, atol=0))
        if len(at_bound):
            names = short_list([scenario.names[i] for i in at_bound])
            yield (
                f"Note: after {names} the period is at its {side} bound ({bound:g}); "
                f"{remedy} may cost less."
            )


def immunity_remark(scenario: Scenario) -> str | None:
    """A caution about configurations that no attack affects, or None if there are none."""
    is_affected = scenario.attacks.reach.any(axis=0)  # `reach` has shape (attacks, n)
    immune = np.flatnonzero(~is_affected)
    if not len(immune):
        return None
    names = short_list([scenario.names[j] for j in immune])
    subject = "each" if len(immune) > 1 else "it"
    return (
        f"no listed attack affects {names}, so {subject} counts as immune. To allow for an unknown "
        "flaw, add an attack that affects it, with a guessed attack time, and set within_factor"
    )
