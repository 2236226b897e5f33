"""The cost of any agent, with memory or wrappers, by letting it play."""

import math
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import special

from mtd_gym.env.base import batch_of
from mtd_gym.env.batch import DecisionListener
from mtd_gym.game.built_in_attackers import BEST_RESPONSE, checked_attacker
from mtd_gym.game.step import uniformized_share
from mtd_gym.interop import generators
from mtd_gym.scenario import Scenario, ScenarioLike
from mtd_gym.scoring.agent_under_test import AgentUnderTest
from mtd_gym.scoring.evaluation import Estimate
from mtd_gym.scoring.guards import checked_rollout
from mtd_gym.scoring.policy import bound_agent
from mtd_gym.scoring.rollout import Rollout
from mtd_gym.scoring.table import Inexactness, follows, tabulate_policy
from mtd_gym.utils import fields
from mtd_gym.utils.errors import warn

_GAMES = 20
_LONGEST_CHECK = 2000


def simulate(
    scenario: ScenarioLike,
    agent: Any,
    *,
    steps: int = 20_000,
    seed: int = 0,
    deterministic: bool = True,
    encoding: str | None = None,
    wrap: Callable[[gym.Env], Any] | None = None,
    attacker: Any = BEST_RESPONSE,
) -> Estimate:
    """Estimate the cost of any agent by play, with a 95% interval.

    An agent whose wrappers or memory depend on episodes is played in whole episodes of its own,
    and the cost is Σc / Στ over those. For any other agent it is the long-run cost.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        agent: Anything that :func:`evaluate` takes. It keeps its ``state`` from step to step, is
            told of each episode's start, and plays through copies of all its wrappers.
        steps: The periods to count, spread over at least 20 games.
        seed: Seeds the games, and meanwhile Python's, NumPy's and PyTorch's generators.
        deterministic: Is passed to the agent's ``predict``.
        encoding: As in :func:`evaluate`.
        wrap: Takes an ``MTD-v0`` and returns it as the agent knows it, as a Gymnasium environment
            or an SB3 ``VecEnv``. It replaces any wrappers that the agent carries.
        attacker: Whom it plays against, as in ``MTD-v0``, whichever attacker it was trained with.

    Returns:
        The cost per unit time, and its interval.
    """
    scenario = Scenario.load(scenario)
    player = bound_agent(scenario, agent, encoding, wrap)
    return simulate_bound_agent(scenario, player, steps, seed, deterministic, attacker)


def simulate_bound_agent(
    scenario: Scenario,
    player: AgentUnderTest,
    steps: int,
    seed: int,
    deterministic: bool = True,
    attacker: Any = BEST_RESPONSE,
    listener: DecisionListener | None = None,
) -> Estimate:
    """`simulate`, and `watcher` is shown the decisions that count."""
    length = math.ceil(fields.whole(steps, "steps", _GAMES) / _GAMES)
    burn_in, seed = max(100, length // 5), fields.whole(seed, "seed")
    if isinstance(
        attacker := checked_attacker(attacker), dict
    ):  # an observer's memory must fill first
        burn_in += min(attacker.get("memory", 0) * scenario.n, 5 * length)
    early, counted = [], []
    with generators.preserved(player.agent):
        episodes = _depends_on_episodes(player, burn_in + length)
        generators.seed_all(seed % 2**32)
        options = {"episodes": episodes, "deterministic": deterministic, "attacker": attacker}
        with checked_rollout(player, **options) as loop:
            attacker_learns = batch_of(loop.envs[0]).attacker.learns
            count = math.ceil(_GAMES / loop.width) * loop.width
            count = count if loop.takes_batches or loop.width <= _GAMES else _GAMES
            for _ in loop.each_game(count, np.random.default_rng(seed)):
                if not episodes:
                    _totals(loop, burn_in // 2)
                    early.append(_totals(loop, burn_in - burn_in // 2))
                elif attacker_learns or loop.stack.has_own_code:  # either may outlast an episode
                    _totals(loop, burn_in, episodes)
                counted.append(_totals(loop, length, episodes, listener))
    estimate = _ratio(*np.hstack(counted))
    if early:
        forgets_its_start = (1 - scenario.n * scenario.min_probability) ** burn_in < 0.01
        if not forgets_its_start and estimate.high > 1.05 * estimate.cost:
            warn("the games differ widely, and may still depend on where they began; raise steps")
        if player.stack is None and _may_keep_time(loop) and not attacker_learns:
            _warn_of_a_clock(_ratio(*np.hstack(early)), estimate)
    return estimate


def _depends_on_episodes(player: AgentUnderTest, steps: int) -> bool:
    """Whether it might play otherwise in one unbroken game of so many steps."""
    if player.stack is None or player.episode_steps is None:
        return False
    table = tabulate_policy(player, for_exact=False)
    with checked_rollout(player, episodes=False) as loop:
        if table.doubt is None:
            return not follows(loop, table, np.zeros(1, np.int64), 1, min(steps, _LONGEST_CHECK))
        return table.doubt is not Inexactness.VARIES or _may_keep_time(loop)


def _may_keep_time(loop: Rollout) -> bool:
    return loop.is_told_of_starts or loop.adapter.is_recurrent


def _totals(
    loop: Rollout,
    steps: int,
    whole_episodes: bool = False,
    listener: DecisionListener | None = None,
) -> np.ndarray:
    """The expected cost and the time of each game that is being played."""
    games, totals = batch_of(loop.envs[0]), np.zeros((2, loop.width))
    for seen in loop.play(steps, whole_episodes):
        share = (
            uniformized_share(seen.tau, games.params.min_period) if games.rules.uniformized else 1
        )
        totals += [
            np.bincount(seen.env_indices, share * x, loop.width) for x in (seen.costs, seen.tau)
        ]
        if listener is not None:
            listener(seen)
    return totals[:, loop.rows]


def _warn_of_a_clock(early: Estimate, late: Estimate) -> None:
    if early.low > 1.05 * late.high or late.low > 1.05 * early.high:
        warn(
            f"the agent costs {early.cost:.3g} early in a game but {late.cost:.3g} later; if it "
            "has memory and was trained in episodes, pass (agent, env) to play it in those"
        )


def _ratio(costs: np.ndarray, times: np.ndarray) -> Estimate:
    """Σc / Στ over independent games, with the delta method's interval."""
    rate = float(costs.sum() / times.sum())
    error = np.std(costs - rate * times, ddof=1) / times.mean() / math.sqrt(len(costs))
    margin = float(special.stdtrit(len(costs) - 1, 0.975) * error)
    return Estimate(rate, rate - margin, rate + margin)
