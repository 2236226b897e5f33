"""All that the model-based defender is told, as a scenario with no times and no costs."""

from typing import Any

import numpy as np

from mtd_gym import InputError, Scenario
from mtd_gym.scenario.attacks import Attacks
from mtd_gym.scenario.record import default_floor, require_feasible_floor
from mtd_gym.utils import fields, limits

MOST_CONFIGURATIONS = 300  # a fit takes time in proportion to the cube of this


def frame_of(
    n: Any, min_period: Any, max_period: Any, min_probability: Any, affects: Any, attackers: Any
) -> Scenario:
    n = fields.whole(n, "n", 1, MOST_CONFIGURATIONS)
    low, high = fields.positive(min_period, "min_period"), fields.positive(max_period, "max_period")
    if low > high:
        raise InputError(f"min_period ({low:g}) is above max_period ({high:g}); swap them")
    given = default_floor(n) if min_probability is None else min_probability
    alpha = require_feasible_floor(fields.positive(given, "min_probability"), n)
    reach = np.eye(n, dtype=bool) if affects is None else _reach(affects, n)
    owners = np.zeros(len(reach), int) if attackers is None else _owners(attackers, len(reach))
    names, shares = (
        tuple(map(str, range(len(reach)))),
        np.full(owners[-1] + 1, 1 / (owners[-1] + 1)),
    )
    return Scenario(
        name="estimate",
        names=tuple(map(str, range(n))),
        attacks=Attacks(names, (), np.zeros(len(reach)), reach, owners, shares),
        migration_cost=np.zeros((n, n)),
        min_probability=alpha,
        min_period=low,
        max_period=high,
    )


def _reach(affects: Any, n: int) -> np.ndarray:
    rows = fields.sequence(affects, "affects")
    reach = np.zeros((fields.whole(len(rows), "the length of affects", 1, limits.ATTACKS), n), bool)
    for k, row in enumerate(rows):
        members = [
            fields.whole(j, f"affects[{k}]", 0, n - 1)
            for j in fields.sequence(row, f"affects[{k}]")
        ]
        if not members or len(set(members)) < len(members):
            raise InputError(
                f"affects[{k}] must list one or more configurations by index, each once"
            )
        reach[k, members] = True
    return reach


def _owners(attackers: Any, count: int) -> np.ndarray:
    labels = [str(label) for label in fields.sequence(attackers, "attackers")]
    if len(labels) != count:
        raise InputError(
            f"attackers has {len(labels)} entries; give one for each of {count} attacks"
        )
    order = {label: y for y, label in enumerate(dict.fromkeys(labels))}
    owners = np.array([order[label] for label in labels])
    if (np.diff(owners) < 0).any():
        raise InputError("attackers must keep each attacker's attacks together, as a scenario does")
    return owners
