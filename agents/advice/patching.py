"""What patching each attack, or all attacks on a component, would save."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mtd_gym import Policy, Scenario
from mtd_gym.agents.solution import Solution
from mtd_gym.agents.solver.progress import QUIET_SECONDS
from mtd_gym.game.costs import responses
from mtd_gym.game.markov import stationary
from mtd_gym.utils import fields

_CHECKED_PERIODS = 512


class Patch(NamedTuple):
    kind: str  # attack or component; configuration where each has its own attack
    name: str
    cost: float  # per unit time, of the best policy afterwards
    saving: float
    next_attack: str | None  # the one that its attackers would rely on instead


def rank_patches(
    scenario: Scenario, best: Solution, plan: Callable[[Scenario], Solution]
) -> list[Patch]:
    """The greatest saving first. One within the tolerance of `plan` counts as none."""
    from tqdm import tqdm  # a plain solve starts faster without

    matters, usual = _may_matter(scenario), _mean_gains(scenario, best.policy)
    patches = []
    for (kind, name), rows in tqdm(
        _candidates(scenario, usual).items(),
        "patching",
        leave=False,
        delay=QUIET_SECONDS,
        disable=None,
    ):
        cost, gains = best.cost, usual
        if matters[rows].any() or kind == "component":
            patched = _without(scenario, rows)
            after = plan(patched)
            cost = after.cost if after.cost < best.lower_bound else best.cost
            gains = _mean_gains(patched, after.policy)
        patches.append(Patch(kind, name, cost, best.cost - cost, _next(scenario, rows, gains)))
    return sorted(patches, key=lambda patch: -patch.saving)


def _candidates(scenario: Scenario, gains: np.ndarray) -> dict[tuple[str, str], list[int]]:
    """The attacks that each patch removes, the worst first. One name is one flaw for all."""
    attacks, spelling = scenario.attacks, dict[str, str]()
    found: dict[tuple[str, str], list[int]] = {}
    for k in np.argsort(-gains, kind="stable").tolist():
        name = spelling.setdefault(fields.fold(attacks.names[k]), attacks.names[k])
        found.setdefault(("attack" if attacks.attackers else "configuration", name), []).append(k)
    components = {fields.fold(part) for parts in scenario.components for part in parts}
    for k, labels in enumerate(attacks.affects):
        for label in labels:
            if fields.fold(label) in components:
                found.setdefault(("component", label), []).append(k)
    return found


def _without(scenario: Scenario, rows: list[int]) -> Scenario:
    loss_rates = scenario.attacks.loss_rates.copy()
    loss_rates[rows] = 0.0
    return scenario.replaced(attacks=dataclasses.replace(scenario.attacks, loss_rates=loss_rates))


def _may_matter(scenario: Scenario) -> np.ndarray:
    """False for an attack that provably loses to a rival at every period.

    Its rivals are its attacker's attacks that reach as far or further. No w ever falls, so between
    two periods it loses if its w at the longer one is below a rival's at the shorter one.
    """
    attacks = scenario.attacks
    w = attacks.exposure(np.geomspace(scenario.min_period, scenario.max_period, _CHECKED_PERIODS))
    matters, alike = np.zeros(len(attacks), bool), dict[tuple, list[int]]()
    for k, (owner, reach) in enumerate(zip(attacks.owners, attacks.reach, strict=True)):
        alike.setdefault((owner, reach.tobytes()), []).append(k)
    for (owner, _), group in alike.items():
        covers = attacks.reach[:, attacks.reach[group[0]]].all(axis=1)
        best = w[:-1, covers & (attacks.owners == owner)].max(axis=1, keepdims=True)
        matters[group] = ((w[1:, group] >= best) & (w[1:, group] > 0)).any(axis=0)
    return matters


def _mean_gains(scenario: Scenario, policy: Policy) -> np.ndarray:
    _, gains = responses(scenario, policy.transitions, policy.periods)
    return stationary(policy.transitions) @ gains * scenario.attacks.shares[scenario.attacks.owners]


def _next(scenario: Scenario, rows: list[int], gains: np.ndarray) -> str | None:
    """The same attackers' best other attack: on the same configurations, if they have one."""
    attacks = scenario.attacks
    others = np.isin(attacks.owners, attacks.owners[rows]) & (gains > 0)
    others[rows] = False
    reached = attacks.reach[rows].any(axis=0)
    for pool in (others & attacks.reach[:, reached].all(axis=1), others):
        if pool.any():
            # A hedge has a copy of each attack for each draw.
            totals = defaultdict[str, float](float)
            for k in np.flatnonzero(pool):
                totals[attacks.names[k]] += gains[k]
            least = max(totals.values()) * (1 - 1e-9)  # rounding decides no tie
            return next(name for name, total in totals.items() if total >= least)
    return None
