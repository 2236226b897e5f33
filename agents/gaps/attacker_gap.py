"""The attacker's side of the game: an optimal attacker, and how far any attacker is from one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtd_gym import InputError, Policy, Scenario
from mtd_gym.agents.solver import optimum
from mtd_gym.agents.solver.policy_iteration import MAX_ROUNDS
from mtd_gym.game.costs import policy_outcomes, responses
from mtd_gym.game.custom_attacker import AttackerAdapter, as_trained, attacker_observation
from mtd_gym.game.markov import relative_values
from mtd_gym.game.params import GameArrays
from mtd_gym.interop import generators
from mtd_gym.scenario import ScenarioLike
from mtd_gym.utils.errors import warn

_REPEATS = 400


@dataclass(frozen=True)
class AttackerGap:
    """How much an attacker lets the defender save.

    Attributes:
        gap: ``1 − cost / optimum``.
        cost: What the defender's best reply costs against this attacker.
        optimum: The value of the game on the period grid.
        reply: That best reply.
    """

    gap: float
    cost: float
    optimum: float
    reply: Policy


def attacker_gap(scenario: ScenarioLike, attacker: Any) -> AttackerGap:
    """The exact exploitability of an attacker in the two-player game, over the period grid.

    It warns if the attacker samples or has memory, since the figure is then not exact.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        attacker: A function, or an object with ``predict``. It takes the attacker's observation in
            :func:`mtd_gym.two_player.env`, and gives an attack or probabilities over all attacks.

    Returns:
        The gap, and the defender's best reply.
    """
    scenario = Scenario.load(scenario)
    cost, reply = _best_reply(scenario, _tabulated(scenario, attacker))
    value = optimum(scenario, grid=True).cost
    return AttackerGap(max(1 - cost / value, 0.0) if value else 0.0, cost, value, reply)


def _tabulated(scenario: Scenario, attacker: Any) -> np.ndarray:
    """The chance that each attack is made, for each state and grid period."""
    if isinstance(attacker, str | Mapping):
        raise InputError(
            "attacker names one of MTD-v0's, which see p or learn it, and so have no such gap; "
            "give a function of the attacker's observation"
        )
    attacks, grid, ask = (
        scenario.attacks,
        scenario.period_grid,
        AttackerAdapter(as_trained(attacker)),
    )
    if ask.adapter.keywords & {"p", "gains"}:
        raise InputError("attacker takes p or gains, which it does not see in the two-player game")
    cases = list(np.ndindex(scenario.n, len(grid), len(attacks.shares)))
    made, params = np.zeros((scenario.n, len(grid), len(attacks))), GameArrays.of(scenario)

    def answer(i: int, t: int, y: int) -> np.ndarray:
        return ask(attacker_observation(params, 0, i, grid[t], y))

    with generators.preserved(attacker), ask.adapter.undisturbed():
        for i, t, y in cases:
            made[i, t] += answer(i, t, y)
        order = np.resize(np.random.default_rng(0).permutation(len(cases)), _REPEATS)
        varies = any(
            not np.allclose(answer(i, t, y), made[i, t] * (attacks.owners == y), 1e-5, 1e-8)
            for i, t, y in (cases[place] for place in order)
        )
    if ask.adapter.is_recurrent or hasattr(attacker, "observe"):
        warn(
            "the attacker has memory, so this gap is of one state of it and not exact; "
            "play against it with mtd_gym.simulate(..., attacker=)"
        )
    elif varies:
        warn(
            "the attacker gave different answers for one observation, so this gap is of one draw "
            "and not exact; return its probabilities instead of a sampled attack"
        )
    return made * attacks.shares[attacks.owners]


def _best_reply(scenario: Scenario, made: np.ndarray) -> tuple[float, Policy]:
    """Policy iteration. The cost is linear in p, so the best p is a corner."""
    n, alpha, grid, states = (
        scenario.n,
        scenario.min_probability,
        scenario.period_grid,
        range(scenario.n),
    )
    prices = scenario.migration_cost[:, None].repeat(len(grid), axis=1)
    for j, surely in enumerate(np.eye(n)):
        _, gains = responses(scenario, np.tile(surely, (len(grid), 1)), grid)
        prices[..., j] += (made * gains).sum(axis=-1)
    cost, values, spare = math.inf, np.zeros(n), max(1 - n * alpha, 0.0)
    for _ in range(MAX_ROUNDS):
        theta = prices + values - values[:, None, None]
        ratios = (alpha * theta.sum(axis=-1) + spare * theta.min(axis=-1)) / grid
        if ratios.min() >= cost * (1 - 1e-10) or cost <= 0:
            break
        t = ratios.argmin(axis=1)
        p = alpha + spare * np.eye(n)[theta[states, t].argmin(axis=1)]
        cost, values = relative_values(p, (p * prices[states, t]).sum(axis=1), grid[t])
    if ratios.min() < cost * (1 - 1e-6):
        warn(f"the best reply was not proved; it costs between {ratios.min():.6g} and {cost:.6g}")
    return cost, Policy(p, grid[t], scenario)


def optimal_attacker(scenario: ScenarioLike) -> Any:
    """An attacker with a gap of zero. It sees neither p nor the draw.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.

    Returns:
        A function from the attacker's observation to probabilities over the attacks. It serves in
        :func:`attacker_gap`, in the two-player game, and as ``attacker=`` in ``MTD-v0``.
    """
    return _Duals(Scenario.load(scenario))


class _Duals:
    """The mixed attack that proves the solver's bound for a state and a period."""

    def __init__(self, scenario: Scenario) -> None:
        from mtd_gym.agents.solver.shared import SharedAttacks  # loads HiGHS

        best = optimum(scenario, grid=True).policy
        costs = policy_outcomes(scenario, best.transitions, best.periods)["cost"]
        _, values = relative_values(best.transitions, costs, best.periods)
        self._scenario, self._theta = scenario, scenario.migration_cost + values
        self._inner = SharedAttacks(scenario.attacks, scenario.min_probability)

    def __call__(self, seen: Mapping[str, np.ndarray]) -> np.ndarray:
        n, grid = self._scenario.n, self._scenario.period_grid
        state, tau = int(seen["observation"][:n].argmax()), float(seen["observation"][n])
        nearest = grid[abs(grid - tau).argmin()]
        tau = nearest if math.isclose(nearest, tau, rel_tol=1e-6) else tau  # undoes float32
        w, mask = self._scenario.attacks.exposure(np.array(tau)), seen["action_mask"]
        q = self._inner.mixed_attack(self._theta[state], w) * mask
        return q / q.sum() if q.any() else mask / mask.sum()

    def __reduce__(self) -> tuple[Any, ...]:
        return optimal_attacker, (self._scenario,)

    def __deepcopy__(self, memo: dict) -> "_Duals":
        return self
