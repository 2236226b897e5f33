"""Families of random scenarios. A family's name, its settings and a seed decide a scenario.

The order of the random draws is part of that promise: another order would change the scenario
that every seed stands for.
"""

import math
from collections.abc import Sequence

import numpy as np

from mtd_gym.scenario import Scenario
from mtd_gym.scenario.attack_times import ParametricTime
from mtd_gym.scenario.attackers import AttackEntry, AttackerEntry, AttackSurface, assemble_attacks
from mtd_gym.scenario.attacks import Attacks
from mtd_gym.scenario.record import default_floor
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError

# The families of the paper's game whose attack times are exponential, and whose loss rates are 1.
EXPONENTIAL = ("paper-a", "paper-b", "paper-c", "timing")
FAMILIES = (*EXPONENTIAL, "mixed", "stack")

LARGEST_SEED = 2**64 - 1

_MIXED_DISTRIBUTIONS = ("weibull", "lognormal", "gamma")

# The layers of a stack, each with the share of the attacker who knows its flaws.
_LAYER_SHARES = {"os": 0.25, "web": 0.35, "db": 0.4}
_FLAWS_PER_COMPONENT = 4
_STACK_BASE_COST = 0.05  # of every migration, even one that changes no layer


def random_scenario(
    family: str = "paper-a", *, seed: int, n: int = 10, nu: float = 1.5, spread: float = 1.0
) -> Scenario:
    """Draw a random scenario from a family. Its periods are the paper's, from 0.1 to 5.

    In the table, U(a, b) is the uniform distribution between a and b.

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
    combinations of their components. Each component has four attacks, with loss rates from
    U(0.5, 1.5).

    Args:
        family: One of the names in the table.
        seed: The seed of the draw, below 2⁶⁴. The same arguments always give the same scenario.
        n: The number of configurations.
        nu: The centre of the mean attack times in ``paper-b``, 0.5 or more.
        spread: The half-width of the migration costs in ``paper-c``, from 0 to 1.5.

    Returns:
        The scenario, which is named after these arguments.

    Example:
        >>> from mtd_gym import random_scenario
        >>> scenario = random_scenario("timing", seed=0, n=4)
        >>> scenario
        <Scenario 'timing-n4-seed0', 4 configurations>
        >>> scenario.migration_cost.shape
        (4, 4)
    """
    n, nu, spread = checked_settings(n, nu, spread)
    fields.choice(family, "family", FAMILIES)
    seed = fields.whole(seed, "seed", most=LARGEST_SEED)
    if family == "stack":
        return _random_stack(n, seed)

    rng = np.random.default_rng(seed)
    (means,), (costs,) = means_and_costs(family, [rng], n, nu, spread)
    if family == "mixed":
        times = [_random_mixed_time(j, mean, rng) for j, mean in enumerate(means.tolist())]
        loss_rates = rng.uniform(0.5, 2, n)
        costs *= np.exp(rng.uniform(np.log(0.05), np.log(1.5)))
    else:
        times = [ParametricTime("exponential", (mean,)) for mean in means.tolist()]
        loss_rates = np.ones(n)

    names = tuple(f"c{j}" for j in range(n))
    setting = {"paper-b": f"-nu{nu:g}", "paper-c": f"-spread{spread:g}"}.get(family, "")
    return Scenario.from_parts(
        name=f"{family}-n{n}{setting}-seed{seed}",
        names=names,
        attacks=Attacks.one_each(names, times, loss_rates),
        migration_cost=costs,
        min_probability=default_floor(n),
    )


def checked_settings(n: object, nu: object, spread: object) -> tuple[int, float, float]:
    """Check these three arguments of `random_scenario`, and return them as numbers."""
    n = fields.whole(n, "n", 1, limits.CONFIGURATIONS)
    nu = fields.number(nu, "nu")
    spread = fields.non_negative(spread, "spread")
    if nu < 0.5:
        raise InputError(f"nu is {nu:g}; give 0.5 or more, so that mean attack times are positive")
    if spread > 1.5:
        raise InputError(f"spread is {spread:g}; give 1.5 or less, so that no cost is negative")
    return n, nu, spread


def means_and_costs(
    family: str, rngs: Sequence[np.random.Generator], n: int, nu: float, spread: float
) -> tuple[np.ndarray, np.ndarray]:
    """Draw a scenario's mean attack times and migration costs from each generator.

    For the families in `EXPONENTIAL`, nothing else is random. "mixed" draws more afterwards, and
    "stack" does not use this function.

    Returns:
        The means, with shape (generators, n), and the costs, with shape (generators, n, n).
    """
    mean_range, cost_range = {
        "paper-a": ((1.0, 2.0), (0.0, 1.5)),
        "paper-b": ((nu - 0.5, nu + 0.5), (0.5, 1.0)),
        "paper-c": ((0.5, 1.5), (1.5 - spread, 1.5 + spread)),
        "timing": ((2.0, 4.0), (0.5, 1.5)),
        "mixed": ((1.0, 3.0), (0.0, 1.0)),
    }[family]
    has_row_factors = family == "timing"

    # A vector environment may draw a thousand scenarios at a reset, so call each generator once.
    draws = np.empty((len(rngs), n + n * n + (n if has_row_factors else 0)))
    for rng, row in zip(rngs, draws, strict=True):
        rng.random(out=row)
    mean_draws, cost_draws, factor_draws = np.split(draws, [n, n + n * n], axis=1)

    means = _uniform(mean_draws, *mean_range)
    costs = _uniform(cost_draws, *cost_range).reshape(-1, n, n)
    if has_row_factors:
        costs *= np.exp(_uniform(factor_draws, np.log(0.01), np.log(0.3)))[..., None]
    return means, costs


def _uniform(draws: np.ndarray, low: float, high: float) -> np.ndarray:
    """What ``Generator.uniform`` makes of these draws from [0, 1)."""
    return low + (high - low) * draws


def max_stack_attacks(n: int) -> int:
    """The most attacks that a "stack" scenario with n configurations can have."""
    return _FLAWS_PER_COMPONENT * sum(_layer_sizes(n))


def _layer_sizes(n: int) -> list[int]:
    """How many components each layer has: nearly equal numbers that allow n combinations."""
    sizes = [1] * len(_LAYER_SHARES)
    while math.prod(sizes) < n:
        sizes[0] += 1  # the smallest layer
        sizes.sort()
    return sizes


def _random_mixed_time(j: int, mean: float, rng: np.random.Generator) -> ParametricTime:
    """The attack time of configuration j in the "mixed" family: a random shape, with this mean."""
    distribution = _MIXED_DISTRIBUTIONS[j % len(_MIXED_DISTRIBUTIONS)]
    if distribution == "weibull":
        shape = rng.uniform(0.7, 2.5)
        return ParametricTime("weibull", (shape, mean / math.gamma(1 + 1 / shape)))
    if distribution == "lognormal":
        sigma = rng.uniform(0.4, 1.2)
        return ParametricTime("lognormal", (math.log(mean) - sigma**2 / 2, sigma))
    shape = rng.uniform(0.8, 4)
    return ParametricTime("gamma", (shape, mean / shape))


def _random_stack(n: int, seed: int) -> Scenario:
    """A scenario of the "stack" family, whose configurations have one component in each layer."""
    rng = np.random.default_rng(seed)
    sizes = _layer_sizes(n)
    combinations = np.sort(rng.choice(math.prod(sizes), n, replace=False))
    # For each layer, the index of the component that each configuration has in it.
    choices = dict(zip(_LAYER_SHARES, np.unravel_index(combinations, sizes), strict=True))
    components = tuple(
        tuple(_component_name(layer, chosen[j]) for layer, chosen in choices.items())
        for j in range(n)
    )
    names = tuple("-".join(own_components) for own_components in components)
    surface = AttackSurface(names, components)

    costs = np.full((n, n), _STACK_BASE_COST)
    attackers = []
    for (layer, chosen), size in zip(choices.items(), sizes, strict=True):
        swap_costs = rng.uniform(0.05, 0.4, (size, size))
        np.fill_diagonal(swap_costs, 0.0)  # keeping a component costs nothing
        costs += swap_costs[np.ix_(chosen, chosen)]
        attackers.append(_random_layer_attacker(layer, np.unique(chosen), surface, rng))
    return Scenario.from_parts(
        name=f"stack-n{n}-seed{seed}",
        names=names,
        components=components,
        attacks=assemble_attacks(attackers),
        migration_cost=costs,
        min_probability=default_floor(n),
    )


def _random_layer_attacker(
    layer: str, used_components: np.ndarray, surface: AttackSurface, rng: np.random.Generator
) -> AttackerEntry:
    """The attacker who knows the flaws of one layer's components, which are given by index."""
    attacker = AttackerEntry(f"{layer}-expert", _LAYER_SHARES[layer])
    for index in used_components:
        component = _component_name(layer, index)
        affects, reach = surface.resolve([component])
        for flaw in range(_FLAWS_PER_COMPONENT):
            loss_rate = rng.uniform(0.5, 1.5)
            time = ParametricTime("exponential", (rng.uniform(1, 4),))
            name = f"{component}-flaw{flaw + 1}"
            attacker.add(AttackEntry(name, affects, reach, loss_rate, time))
    return attacker


def _component_name(layer: str, index: int) -> str:
    return f"{layer}{index + 1}"
