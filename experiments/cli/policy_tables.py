"""The tables in the advice that show a policy's moves, and how the attackers respond to them.

A scenario may list *named attackers*, each with attacks of its own. Otherwise it is the paper's
game: one attacker, and one attack on each configuration. An attack's *gain* for the attacker is the
defender's expected loss from it in one period.
"""

from typing import TypedDict

import numpy as np

from mtd_gym import Policy, Scenario
from mtd_gym.experiments.cli.wording import short_list
from mtd_gym.experiments.formatting import percent, plain_table
from mtd_gym.game.costs import responses
from mtd_gym.game.markov import stationary

ROUNDING = 1e-6  # in the advice, numbers that differ by less than this share count as equal
_SMALL_PROBABILITY = 0.02  # up to this, a percentage is shown with decimals


class AttackerScore(TypedDict):
    """What one named attacker does against a policy: an entry of "attackers" in the JSON output.

    Attributes:
        name: The attacker's name.
        share: The probability that this attacker comes in a period.
        attack_loss: The loss per unit time that it causes, with that share allowed for.
        choices: The name of the attack that it chooses after each configuration.
    """

    name: str
    share: float
    attack_loss: float
    choices: list[str]


def move_table(scenario: Scenario, policy: Policy) -> str:
    """A table with a row for each state: its period, and its likely next configurations.

    In the paper's game, which has no named attackers, a last column shows the attacker's target.
    """
    shows_target = not scenario.attacks.attackers
    header = ["after", "period", "likely next moves"]
    if shows_target:
        header.append("attacker's target")
    rows = [header]
    _, gains = responses(scenario, policy.transitions, policy.periods)
    for state, name in enumerate(scenario.names):
        p = policy.transitions[state]
        likeliest_first = np.argsort(-p, kind="stable")
        row = [name, f"{policy.periods[state]:.4g}", _likely_moves(scenario, p, likeliest_first)]
        if shows_target:
            row.append(_best_attack(scenario.names, gains[state], likeliest_first))
        rows.append(row)
    return plain_table(rows, numeric=range(1, 2))


def _likely_moves(scenario: Scenario, p: np.ndarray, likeliest_first: np.ndarray) -> str:
    """The moves whose probability is above the floor, or all moves if none is."""
    floor = scenario.min_probability * (1 + ROUNDING)
    shown = [j for j in likeliest_first if p[j] > floor]
    if not shown:
        shown = list(likeliest_first)
    entries = []
    for j in shown:
        decimals = 0 if p[j] > _SMALL_PROBABILITY else 2
        entries.append(f"{scenario.names[j]} {percent(p[j], decimals)}")
    return short_list(entries)


def _best_attack(names: tuple[str, ...], gains: np.ndarray, candidates: np.ndarray) -> str:
    """The name of the attack that causes the greatest loss, or the names of those that tie.

    Args:
        names: The name of each attack.
        gains: The expected loss that each attack would cause in one period, with shape (attacks,).
        candidates: The indices of the attacks to choose from, in the order in which to list ties.
    """
    greatest = gains[candidates].max()
    if greatest == 0:
        return "none: no attack pays"
    tied = [names[k] for k in candidates if gains[k] >= greatest * (1 - ROUNDING)]
    if len(tied) == 1:
        return tied[0]
    return f"{short_list(tied, most=2)} (tied)"


def attacker_scores(scenario: Scenario, policy: Policy) -> list[AttackerScore]:
    """Each named attacker's loss and choices against a policy. The paper's game has none."""
    attacks = scenario.attacks
    if not attacks.attackers:
        return []
    choices, gains = responses(scenario, policy.transitions, policy.periods)
    chosen_gains = np.take_along_axis(gains, choices, axis=1)  # with shape (n, attackers)
    visits = stationary(policy.transitions)
    mean_period = visits @ policy.periods
    losses = visits @ chosen_gains * attacks.shares / mean_period
    return [
        AttackerScore(
            name=name,
            share=float(attacks.shares[attacker]),
            attack_loss=float(losses[attacker]),
            choices=[attacks.names[k] for k in choices[:, attacker]],
        )
        for attacker, name in enumerate(attacks.attackers)
    ]


def attacker_table(scenario: Scenario, policy: Policy) -> str:
    """A table of each named attacker's loss, with a row for each attack that it would choose.

    The text is empty in the paper's game, which has no named attackers.
    """
    scores = attacker_scores(scenario, policy)
    if not scores:
        return ""
    total_loss = sum(score["attack_loss"] for score in scores)
    _, gains = responses(scenario, policy.transitions, policy.periods)
    rows = [["attacker", "attack loss", "of all", "would choose", "after"]]
    for attacker, score in enumerate(scores):
        loss = score["attack_loss"]
        share_of_loss = loss / total_loss if total_loss else 0.0
        first_cells = [score["name"], f"{loss:.4g}", percent(share_of_loss, 0)]
        choices = _choices_with_states(scenario, gains, attacker)
        for attack, states in choices:
            after = short_list(states, most=2) if len(choices) > 1 else "any"
            rows.append([*first_cells, attack, after])
            first_cells = ["", "", ""]  # only an attacker's first row names it
    return plain_table(rows, numeric=range(1, 3))


def _choices_with_states(
    scenario: Scenario, gains: np.ndarray, attacker: int
) -> list[tuple[str, list[str]]]:
    """Each choice of one attacker with the states in which it makes it, the commonest first.

    `gains` is the expected loss from each attack in each state, with shape (n, attacks).
    """
    own_attacks = np.flatnonzero(scenario.attacks.owners == attacker)
    states_by_choice: dict[str, list[str]] = {}
    for state, gains_in_state in zip(scenario.names, gains, strict=True):
        choice = _best_attack(scenario.attacks.names, gains_in_state, own_attacks)
        states_by_choice.setdefault(choice, []).append(state)
    return sorted(states_by_choice.items(), key=lambda item: -len(item[1]))
