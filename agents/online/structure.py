"""What the defender is told in advance: the bounds, and which attack affects what."""

import numpy as np

from mtd_gym import InputError, Scenario
from mtd_gym.scenario.attacks import Attacks
from mtd_gym.scenario.record import default_floor, require_feasible_floor
from mtd_gym.utils import fields, limits

MAX_CONFIGURATIONS = 300  # a fit takes time in proportion to the cube of this


def known_structure(
    n: object,
    min_period: object,
    max_period: object,
    min_probability: object,
    affects: object,
    attackers: object,
) -> Scenario:
    """Checks these arguments of `ModelBased`, and returns them as an incomplete scenario.

    The scenario has no attack times, zero for all costs and loss rates, and equal shares for the
    attackers. `estimation.as_scenario` fills those in.
    """
    size = fields.whole(n, "n", 1, MAX_CONFIGURATIONS)
    low = fields.positive(min_period, "min_period")
    high = fields.positive(max_period, "max_period")
    if low > high:
        raise InputError(f"min_period ({low:g}) is above max_period ({high:g}); swap them")
    if min_probability is None:
        min_probability = default_floor(size)
    alpha = require_feasible_floor(fields.positive(min_probability, "min_probability"), size)

    reach = np.eye(size, dtype=bool) if affects is None else _checked_reach(affects, size)
    num_attacks = len(reach)
    if attackers is None:
        owners = np.zeros(num_attacks, int)
    else:
        owners = _checked_owners(attackers, num_attacks)
    num_attackers = owners[-1] + 1
    attacks = Attacks(
        names=tuple(map(str, range(num_attacks))),
        times=(),
        loss_rates=np.zeros(num_attacks),
        reach=reach,
        owners=owners,
        shares=np.full(num_attackers, 1 / num_attackers),
    )
    return Scenario.from_parts(
        name="estimate",
        names=tuple(map(str, range(size))),
        attacks=attacks,
        migration_cost=np.zeros((size, size)),
        min_probability=alpha,
        min_period=low,
        max_period=high,
    )


def _checked_reach(affects: object, n: int) -> np.ndarray:
    """The matrix A_kj of whether attack k affects configuration j, with shape (attacks, n)."""
    rows = fields.sequence(affects, "affects")
    num_attacks = fields.whole(len(rows), "the length of affects", 1, limits.ATTACKS)
    reach = np.zeros((num_attacks, n), bool)
    for k, row in enumerate(rows):
        field = f"affects[{k}]"
        members = [fields.whole(j, field, 0, n - 1) for j in fields.sequence(row, field)]
        if not members or len(set(members)) < len(members):
            raise InputError(f"{field} must list one or more configurations by index, each once")
        reach[k, members] = True
    return reach


def _checked_owners(attackers: object, num_attacks: int) -> np.ndarray:
    """The index of each attack's attacker. Attackers are numbered in order of appearance."""
    labels = [str(label) for label in fields.sequence(attackers, "attackers")]
    if len(labels) != num_attacks:
        raise InputError(
            f"attackers has {len(labels)} entries; give one for each of {num_attacks} attacks"
        )
    index_of = {label: index for index, label in enumerate(dict.fromkeys(labels))}
    owners = np.array([index_of[label] for label in labels])
    if (np.diff(owners) < 0).any():
        raise InputError("attackers must keep each attacker's attacks together, as a scenario does")
    return owners
