"""Seeded random scenarios."""

import numpy as np

from mtd_gym import fields, limits
from mtd_gym.errors import InputError
from mtd_gym.scenario import Scenario
from mtd_gym.scenario.attack_times import Parametric
from mtd_gym.scenario.attacks import Attacks
from mtd_gym.scenario.record import default_floor

FAMILIES = ("paper-a", "paper-b", "paper-c", "timing")


def random_scenario(
    family: str = "paper-a", *, seed: int, n: int = 10, nu: float = 1.5, spread: float = 1.0
) -> Scenario:
    """Draw a scenario with exponential attack times and the paper's period grid.

    ========= ============================= ==============================================
    family    mean attack times             migration costs
    ========= ============================= ==============================================
    paper-a   U(1, 2)                       U(0, 1.5)
    paper-b   U(nu − 0.5, nu + 0.5)         U(0.5, 1)
    paper-c   U(0.5, 1.5)                   U(1.5 − spread, 1.5 + spread)
    timing    U(2, 4)                       U(0.5, 1.5) × a row's log-uniform(0.01, 0.3)
    ========= ============================= ==============================================
    """
    fields.choice(family, "family", FAMILIES)
    n = fields.whole(n, "n", 1, limits.CONFIGURATIONS)
    seed, nu = fields.whole(seed, "seed"), fields.number(nu, "nu")
    spread = fields.non_negative(spread, "spread")
    if nu < 0.5:
        raise InputError(f"nu is {nu:g}; give 0.5 or more, so that mean attack times are positive")
    if spread > 1.5:
        raise InputError(f"spread is {spread:g}; give 1.5 or less, so that no cost is negative")
    mean_range, cost_range = {
        "paper-a": ((1.0, 2.0), (0.0, 1.5)),
        "paper-b": ((nu - 0.5, nu + 0.5), (0.5, 1.0)),
        "paper-c": ((0.5, 1.5), (1.5 - spread, 1.5 + spread)),
        "timing": ((2.0, 4.0), (0.5, 1.5)),
    }[family]
    rng = np.random.default_rng(seed)
    means = rng.uniform(*mean_range, size=n)
    costs = rng.uniform(*cost_range, size=(n, n))
    if family == "timing":
        costs *= np.exp(rng.uniform(np.log(0.01), np.log(0.3), size=(n, 1)))
    setting = {"paper-b": f"-nu{nu:g}", "paper-c": f"-spread{spread:g}"}.get(family, "")
    names = tuple(f"c{j}" for j in range(n))
    times = [Parametric("exponential", (mean,)) for mean in means.tolist()]
    return Scenario(
        name=f"{family}-n{n}{setting}-seed{seed}",
        names=names,
        attacks=Attacks.one_each(names, times, np.ones(n)),
        migration_cost=costs,
        min_probability=default_floor(n),
    )
