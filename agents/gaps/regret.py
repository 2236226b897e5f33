"""The exact regret of what was played."""

import functools
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym import Scenario
from mtd_gym.agents.gaps.split import relative_excess
from mtd_gym.agents.solver import solve
from mtd_gym.env.base import APPLY_METHOD, VERSION, EnvBase, batch_of, checked_state
from mtd_gym.env.batch import Decisions, EnvBatch
from mtd_gym.game.costs import expected_outcomes, policy_outcomes
from mtd_gym.game.markov import relative_values
from mtd_gym.game.step import uniformized_share
from mtd_gym.utils import legacy
from mtd_gym.wrappers import unwrapped_envs


@functools.lru_cache(maxsize=4)  # the games of a vector mostly share one scenario
def optimal_values(scenario: Scenario) -> tuple[float, np.ndarray]:
    """ρ* and h*."""
    best = solve(scenario).policy
    costs = policy_outcomes(scenario, best.transitions, best.periods)["cost"]
    return relative_values(best.transitions, costs, best.periods)


class RegretMeter:
    """Adds up decisions. One in state i gives up c + p·h* − h*_i − ρ*τ, where c is expected."""

    def __init__(self, uniformized: bool = False) -> None:
        self._uniformized = uniformized
        self.steps, self.given_up, self.least_cost = 0, 0.0, 0.0
        self._optima: dict[int, tuple[Scenario, float, np.ndarray]] = {}

    def add(
        self, scenario: Scenario, states: np.ndarray, p: np.ndarray, tau: np.ndarray, game: int = 0
    ) -> "RegretMeter":
        """It keeps the optimum of each `game` for as long as that plays the same scenario."""
        if game not in self._optima or self._optima[game][0] is not scenario:
            self._optima[game] = scenario, *optimal_values(scenario)
        _, rate, values = self._optima[game]
        cost, least = expected_outcomes(scenario, states, p, tau)["cost"], rate * tau
        excess = cost + p @ values - values[states] - least
        share = uniformized_share(tau, scenario.min_period) if self._uniformized else 1.0
        self.steps += len(tau)
        self.given_up += float((share * excess).sum())
        self.least_cost += float((share * least).sum())
        return self

    @property
    def regret(self) -> float:
        return relative_excess(self.given_up, self.least_cost)


class _RegretListener:
    """Holds each decision in some games against the optimum of its own game's scenario."""

    def __init__(self, games: EnvBatch) -> None:
        self._games, self.meter = games, RegretMeter(games.rules.uniformized)

    def __call__(self, decisions: Decisions) -> None:
        games, (rows, states, p, tau, _) = self._games, decisions
        if games.family is None:
            self.meter.add(games.scenario, states, p, tau)
            return
        for k, row in enumerate(rows.tolist()):
            self.meter.add(games.scenario_of(row), states[[k]], p[[k]], tau[[k]], row)


def _attach(env: EnvBase) -> int:
    """Runs beside the games. Returns the place of a new watcher among theirs."""
    batch_of(env).listeners.append(_RegretListener(batch_of(env)))
    return len(batch_of(env).listeners) - 1


def _sums(env: Any) -> list[tuple[float, float] | None]:
    """Runs beside the games. What each of their watchers has measured."""
    meters = (
        each.meter if isinstance(each, _RegretListener) else None
        for each in batch_of(env).listeners
    )
    return [(meter.given_up, meter.least_cost) if meter else None for meter in meters]


class _Recorder:
    """Its watchers sit in the games, so no wrapper between can disguise a decision."""

    env: Any

    def _begin(self, given_up: float = 0.0, least_cost: float = 0.0) -> None:
        self._places = self._in_each_env(_attach)
        self._before = self._so_far = given_up, least_cost

    def _in_each_env(self, function: Any) -> Any:
        inner = self.env.unwrapped
        return inner.call(APPLY_METHOD, function) if hasattr(inner, "call") else [function(inner)]

    def _fetch(self) -> tuple[float, float]:
        inner = self.env.unwrapped
        if not (hasattr(inner, "call") and inner.closed):
            pairs = zip(self._in_each_env(_sums), self._places, strict=True)
            measured = [sums[place] for sums, place in pairs]
            self._so_far = tuple(np.sum([self._before, *measured], axis=0).tolist())
        return self._so_far

    @property
    def regret(self) -> float:
        """What all decisions so far gave up, as a share of what the optimum pays in their time."""
        return relative_excess(*self._fetch())

    def __getstate__(self) -> dict[str, Any]:
        own = ("_places", "_before", "_so_far")
        attributes = {key: value for key, value in vars(self).items() if key not in own}
        return {"version": VERSION, "sums": self._fetch(), "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = checked_state(state, legacy.upgraded_record_regret)
        vars(self).update(state["attributes"])
        self._begin(*state["sums"])


class RecordRegret(_Recorder, gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Keep the exact ``regret`` of everything played in a single or a vector environment.

    It runs on through resets, and changes nothing that the agent sees.

    Args:
        env: A single or a vector environment of ours, wrapped or not.

    Attributes:
        regret: What all decisions so far gave up, as a share of the optimum's cost in their time.
    """

    def __new__(cls, env: Any = None) -> Any:
        if isinstance(env, gym.vector.VectorEnv):
            return VectorRecordRegret(env)
        return super().__new__(cls)

    def __init__(self, env: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        unwrapped_envs(env)
        self._begin()


class VectorRecordRegret(_Recorder, gym.vector.VectorWrapper):
    """What ``RecordRegret`` makes of a vector environment."""

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        gym.vector.VectorWrapper.__init__(self, env)
        unwrapped_envs(env)
        self._begin()

    def close(self, **options: Any) -> None:
        with suppress(Exception):  # closing must work also after a worker has failed
            self._fetch()
        super().close(**options)
