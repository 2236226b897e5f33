"""The attacker's side of the game: an optimal attacker, and how far any attacker is from one.

These are attackers of the two-player game. They see the state and the period τ, but neither the
move probabilities p nor the configuration that is drawn. To score one, we tabulate its choices for
every state and grid period, and compute the defender's best reply to that table.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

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

_REPEATED_QUESTIONS = 400  # to find out whether an attacker samples
_CONVERGED = 1e-10  # policy iteration stops when its bound is within this share of its cost
_PROVED = 1e-6  # and warns if the bound ends further away than this share

# From an attacker's observation to its probability of each attack.
AttackFunction = Callable[[Mapping[str, np.ndarray]], np.ndarray]


@dataclass(frozen=True)
class AttackerGap:
    """How much the defender can save against an attacker, compared with an optimal one.

    Attributes:
        gap: ``1 − cost / optimum``.
        cost: The cost per unit time of the defender's best reply to this attacker.
        optimum: The value of the game on the period grid.
        reply: That best reply.
    """

    gap: float
    cost: float
    optimum: float
    reply: Policy


def attacker_gap(scenario: ScenarioLike, attacker: object) -> AttackerGap:
    """Compute the exact exploitability of an attacker in the two-player game, on the period grid.

    It warns if the attacker samples or has memory, since the figure is then not exact.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        attacker: A function, or an object with ``predict``. It takes the attacker's observation in
            :func:`mtd_gym.two_player.env`, and gives an attack or probabilities over all attacks.

    Returns:
        The gap, and the defender's best reply.

    Example:
        An attacker who always attacks configuration 0 is easy to avoid.

        >>> from mtd_gym.agents import attacker_gap
        >>> result = attacker_gap("paper-5", lambda observation: 0)
        >>> print(f"{result.gap:.0%}")
        80%
    """
    scenario = Scenario.load(scenario)
    cost, reply = _best_reply(scenario, _attack_probabilities(scenario, attacker))
    game_value = optimum(scenario, grid=True).cost
    gap = max(1 - cost / game_value, 0.0) if game_value else 0.0
    return AttackerGap(gap=gap, cost=cost, optimum=game_value, reply=reply)


def _attack_probabilities(scenario: Scenario, attacker: object) -> np.ndarray:
    """The probability that each attack is made, with shape (n, grid periods, attacks).

    A scenario may have several attackers, each with attacks of its own. ``attacker`` is asked in
    the role of each, and the answers are weighted by the probability that this one comes. A
    ``role`` is the index of one of the scenario's attackers.
    """
    if isinstance(attacker, str | Mapping):
        raise InputError(
            "attacker names one of MTD-v0's, which see p or learn it, and so have no such gap; "
            "give a function of the attacker's observation"
        )
    attacks = scenario.attacks
    grid = scenario.period_grid
    ask = AttackerAdapter(as_trained(attacker))
    wanted_keywords = ask.adapter.keywords
    if wanted_keywords & {"p", "gains"}:
        raise InputError("attacker takes p or gains, which it does not see in the two-player game")
    arrays = GameArrays.of(scenario)
    questions = list(np.ndindex(scenario.n, len(grid), len(attacks.shares)))
    answers = np.zeros((scenario.n, len(grid), len(attacks)))

    def answer(state: int, period_index: int, role: int) -> np.ndarray:
        observation = attacker_observation(
            arrays, scenario_index=0, state=state, tau=grid[period_index], attacker_index=role
        )
        return ask(observation)

    def answers_the_same(state: int, period_index: int, role: int) -> bool:
        first_answer = answers[state, period_index] * (attacks.owners == role)
        return np.allclose(answer(state, period_index, role), first_answer, rtol=1e-5, atol=1e-8)

    with generators.preserved(attacker), ask.adapter.undisturbed():
        for state, period_index, role in questions:
            answers[state, period_index] += answer(state, period_index, role)
        shuffled = np.random.default_rng(0).permutation(len(questions))
        repeated = np.resize(shuffled, _REPEATED_QUESTIONS)  # it cycles if there are fewer
        is_deterministic = all(answers_the_same(*questions[index]) for index in repeated)

    if ask.adapter.is_recurrent or hasattr(attacker, "observe"):
        warn(
            "the attacker has memory, so this gap is of one state of it and not exact; "
            "play against it with mtd_gym.simulate(..., attacker=)"
        )
    elif not is_deterministic:
        warn(
            "the attacker gave different answers for one observation, so this gap is of one draw "
            "and not exact; return its probabilities instead of a sampled attack"
        )
    return answers * attacks.shares[attacks.owners]


def _move_costs(scenario: Scenario, attack_probabilities: np.ndarray) -> np.ndarray:
    """Migration cost plus expected loss, for each state, grid period and next configuration."""
    grid = scenario.period_grid
    costs = scenario.migration_cost[:, None].repeat(len(grid), axis=1)
    for configuration, one_hot in enumerate(np.eye(scenario.n)):
        _, losses = responses(scenario, np.tile(one_hot, (len(grid), 1)), grid)
        costs[..., configuration] += (attack_probabilities * losses).sum(axis=-1)
    return costs


def _best_reply(scenario: Scenario, attack_probabilities: np.ndarray) -> tuple[float, Policy]:
    """The least cost per unit time against these attacks, and its policy, by policy iteration.

    The attacks do not depend on p, so the cost is linear in p. The best p therefore gives every
    move the scenario's ``min_probability`` α, and the cheapest move all the spare probability.
    """
    n = scenario.n
    alpha = scenario.min_probability
    grid = scenario.period_grid
    states = np.arange(n)
    spare = max(1 - n * alpha, 0.0)
    move_costs = _move_costs(scenario, attack_probabilities)

    cost = math.inf
    h = np.zeros(n)
    for _ in range(MAX_ROUNDS):
        prices = move_costs + h - h[:, None, None]
        # (c + p·h − h_i) / τ with the best p, for each state and period. No policy beats the least.
        rates = (alpha * prices.sum(axis=-1) + spare * prices.min(axis=-1)) / grid
        lower_bound = rates.min()
        if lower_bound >= cost * (1 - _CONVERGED) or cost <= 0:
            break
        period_indices = rates.argmin(axis=1)
        periods = grid[period_indices]
        cheapest_moves = prices[states, period_indices].argmin(axis=1)
        p = alpha + spare * np.eye(n)[cheapest_moves]
        step_costs = (p * move_costs[states, period_indices]).sum(axis=1)
        cost, h = relative_values(p, step_costs, periods)
    if lower_bound < cost * (1 - _PROVED):
        warn(f"the best reply was not proved; it costs between {lower_bound:.6g} and {cost:.6g}")
    return cost, Policy(p, periods, scenario)


def optimal_attacker(scenario: ScenarioLike) -> AttackFunction:
    """Make an attacker with a gap of zero. It sees neither the move probabilities nor the draw.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.

    Returns:
        A function from the attacker's observation to probabilities over the attacks. It serves in
        :func:`attacker_gap`, in the two-player game, and as ``attacker=`` in ``MTD-v0``.

    Example:
        >>> from mtd_gym.agents import attacker_gap, optimal_attacker
        >>> attacker = optimal_attacker("paper-5")
        >>> print(f"{attacker_gap('paper-5', attacker).gap:.2%}")
        0.00%
    """
    return _OptimalAttacker(Scenario.load(scenario))


class _OptimalAttacker:
    """Plays the dual solution of the solver's inner problem for the state and period that it sees.

    That mixed attack proves the solver's lower bound, so no p does better against it.
    """

    def __init__(self, scenario: Scenario) -> None:
        from mtd_gym.agents.solver.shared import SharedAttacks  # loads HiGHS

        best = optimum(scenario, grid=True).policy
        costs = policy_outcomes(scenario, best.transitions, best.periods)["cost"]
        _, h = relative_values(best.transitions, costs, best.periods)
        self._scenario = scenario
        self._move_prices = scenario.migration_cost + h
        self._inner = SharedAttacks(scenario.attacks, scenario.min_probability)

    def __call__(self, observation: Mapping[str, np.ndarray]) -> np.ndarray:
        n = self._scenario.n
        grid = self._scenario.period_grid
        state = int(observation["observation"][:n].argmax())
        tau = float(observation["observation"][n])
        nearest = grid[abs(grid - tau).argmin()]
        if math.isclose(nearest, tau, rel_tol=1e-6):
            tau = nearest  # the observation has rounded this grid period to float32

        exposure = self._scenario.attacks.exposure(np.array(tau))
        own_attacks = observation["action_mask"]
        weights = self._inner.mixed_attack(self._move_prices[state], exposure) * own_attacks
        if not weights.any():
            return own_attacks / own_attacks.sum()
        return weights / weights.sum()

    def __reduce__(self) -> tuple[Callable[[Scenario], AttackFunction], tuple[Scenario]]:
        # A pickle holds only the scenario, which is solved again on loading.
        return optimal_attacker, (self._scenario,)

    def __deepcopy__(self, memo: dict[int, object]) -> "_OptimalAttacker":
        # It learns nothing, so the sub-environments can share it and need not solve again.
        return self
