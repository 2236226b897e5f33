"""Seeded random scenarios."""

import math
from typing import Any

import numpy as np

from mtd_gym.scenario import Scenario
from mtd_gym.scenario.attack_times import Parametric
from mtd_gym.scenario.attackers import AttackEntry, AttackerEntry, Surface, assemble
from mtd_gym.scenario.attacks import Attacks
from mtd_gym.scenario.record import default_floor
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError

EXPONENTIAL = ("paper-a", "paper-b", "paper-c", "timing")
FAMILIES = (*EXPONENTIAL, "mixed", "stack")
_LAYERS = {"os": 0.25, "web": 0.35, "db": 0.4}  # and the share of the attacker who knows each
_FLAWS = 4


def random_scenario(
    family: str = "paper-a", *, seed: int, n: int = 10, nu: float = 1.5, spread: float = 1.0
) -> Scenario:
    """Draw a scenario with the paper's period grid.

    ========= ============================= ==============================================
    family    mean attack times             migration costs
    ========= ============================= ==============================================
    paper-a   U(1, 2)                       U(0, 1.5)
    paper-b   U(nu − 0.5, nu + 0.5)         U(0.5, 1)
    paper-c   U(0.5, 1.5)                   U(1.5 − spread, 1.5 + spread)
    timing    U(2, 4)                       U(0.5, 1.5) × a row's log-uniform(0.01, 0.3)
    mixed     U(1, 3)                       U(0, 1) × one log-uniform(0.05, 1.5)
    stack     U(1, 4)                       0.05, and U(0.05, 0.4) for each changed layer
    ========= ============================= ==============================================

    Attack times are exponential, but for ``mixed``: there they are Weibull, lognormal and gamma in
    turn, with random shapes and loss rates from U(0.5, 2).

    A ``stack`` has three layers, each with an attacker of its own. Its configurations are n
    combinations of their components, and each component has four flaws that lose U(0.5, 1.5).

    Args:
        family: One of the names in the table.
        seed: Decides the draw.
        n: The number of configurations.
        nu: For ``paper-b``.
        spread: For ``paper-c``.

    Returns:
        The scenario, which is named after these arguments.
    """
    n, nu, spread = checked(n, nu, spread)
    fields.choice(family, "family", FAMILIES)
    seed = fields.whole(seed, "seed")
    if family == "stack":
        return _stack(n, seed)
    rng = np.random.default_rng(seed)
    means, costs = means_and_costs(family, rng, n, nu, spread)
    setting = {"paper-b": f"-nu{nu:g}", "paper-c": f"-spread{spread:g}"}.get(family, "")
    names = tuple(f"c{j}" for j in range(n))
    times = [Parametric("exponential", (mean,)) for mean in means.tolist()]
    loss_rates = np.ones(n)
    if family == "mixed":
        times = [_shaped(j % 3, mean, rng) for j, mean in enumerate(means.tolist())]
        loss_rates = rng.uniform(0.5, 2, n)
        costs *= np.exp(rng.uniform(np.log(0.05), np.log(1.5)))
    return Scenario(
        name=f"{family}-n{n}{setting}-seed{seed}",
        names=names,
        attacks=Attacks.one_each(names, times, loss_rates),
        migration_cost=costs,
        min_probability=default_floor(n),
    )


def checked(n: Any, nu: Any, spread: Any) -> tuple[int, float, float]:
    n, nu = fields.whole(n, "n", 1, limits.CONFIGURATIONS), fields.number(nu, "nu")
    spread = fields.non_negative(spread, "spread")
    if nu < 0.5:
        raise InputError(f"nu is {nu:g}; give 0.5 or more, so that mean attack times are positive")
    if spread > 1.5:
        raise InputError(f"spread is {spread:g}; give 1.5 or less, so that no cost is negative")
    return n, nu, spread


def means_and_costs(
    family: str, rng: np.random.Generator, n: int, nu: float, spread: float
) -> tuple[np.ndarray, np.ndarray]:
    """For the EXPONENTIAL families, that is the whole scenario."""
    mean_range, cost_range = {
        "paper-a": ((1.0, 2.0), (0.0, 1.5)),
        "paper-b": ((nu - 0.5, nu + 0.5), (0.5, 1.0)),
        "paper-c": ((0.5, 1.5), (1.5 - spread, 1.5 + spread)),
        "timing": ((2.0, 4.0), (0.5, 1.5)),
        "mixed": ((1.0, 3.0), (0.0, 1.0)),
    }[family]
    means = rng.uniform(*mean_range, size=n)
    costs = rng.uniform(*cost_range, size=(n, n))
    if family == "timing":
        costs *= np.exp(rng.uniform(np.log(0.01), np.log(0.3), size=(n, 1)))
    return means, costs


def stack_attacks(n: int) -> int:
    """The most attacks that a stack of this size can have."""
    return _FLAWS * sum(_layer_sizes(n))


def _layer_sizes(n: int) -> list[int]:
    sizes = [1] * len(_LAYERS)
    while math.prod(sizes) < n:
        sizes = sorted([sizes[0] + 1, *sizes[1:]])
    return sizes


def _shaped(kind: int, mean: float, rng: np.random.Generator) -> Parametric:
    if kind == 0:
        shape = rng.uniform(0.7, 2.5)
        return Parametric("weibull", (shape, mean / math.gamma(1 + 1 / shape)))
    if kind == 1:
        sigma = rng.uniform(0.4, 1.2)
        return Parametric("lognormal", (math.log(mean) - sigma**2 / 2, sigma))
    shape = rng.uniform(0.8, 4)
    return Parametric("gamma", (shape, mean / shape))


def _stack(n: int, seed: int) -> Scenario:
    rng, sizes = np.random.default_rng(seed), _layer_sizes(n)
    kept = np.sort(rng.choice(math.prod(sizes), n, replace=False))
    choices = dict(zip(_LAYERS, np.unravel_index(kept, sizes), strict=True))
    components = tuple(
        tuple(f"{layer}{chosen[j] + 1}" for layer, chosen in choices.items()) for j in range(n)
    )
    names = tuple("-".join(parts) for parts in components)
    surface, costs, attackers = Surface(names, components), np.full((n, n), 0.05), []
    for (layer, chosen), size in zip(choices.items(), sizes, strict=True):
        costs += (rng.uniform(0.05, 0.4, (size, size)) * (1 - np.eye(size)))[np.ix_(chosen, chosen)]
        attackers.append(AttackerEntry(f"{layer}-expert", _LAYERS[layer], {}))
        for part in (f"{layer}{k + 1}" for k in np.unique(chosen)):
            for flaw in range(_FLAWS):
                loss_rate, time = (
                    rng.uniform(0.5, 1.5),
                    Parametric("exponential", (rng.uniform(1, 4),)),
                )
                name = f"{part}-flaw{flaw + 1}"
                attackers[-1].add(AttackEntry(name, *surface.find([part]), loss_rate, time))
    return Scenario(
        name=f"stack-n{n}-seed{seed}",
        names=names,
        components=components,
        attacks=assemble(attackers),
        migration_cost=costs,
        min_probability=default_floor(n),
    )
