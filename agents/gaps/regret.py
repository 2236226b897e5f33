"""The exact regret of what was played."""

import functools
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym import Scenario
from mtd_gym.agents.gaps.split import share_of
from mtd_gym.agents.solver import solve
from mtd_gym.env.base import EnvBase
from mtd_gym.game.markov import relative_values
from mtd_gym.game.rules import expected_outcomes, policy_outcomes, uniformized_share
from mtd_gym.wrappers import games_under


@functools.lru_cache(maxsize=4)  # the games of a vector mostly share one scenario
def optimal_values(scenario: Scenario) -> tuple[float, np.ndarray]:
    """ρ* and h*."""
    best = solve(scenario).policy
    costs = policy_outcomes(scenario, best.transitions, best.periods)["cost"]
    return relative_values(best.transitions, costs, best.periods)


class Meter:
    """Watches decisions. One in state i gives up c + p·h* − h*_i − ρ*τ, where c is expected."""

    def __init__(self, scenario: Scenario, uniformized: bool = False) -> None:
        self._scenario, self._uniformized = scenario, uniformized
        self._rate, self._values = optimal_values(scenario)
        self.steps, self.given_up, self.least_cost = 0, 0.0, 0.0

    def __call__(self, states: np.ndarray, p: np.ndarray, tau: np.ndarray) -> None:
        self.add(*self.measure(states, p, tau))

    def measure(self, states: np.ndarray, p: np.ndarray, tau: np.ndarray) -> tuple[Any, Any]:
        """What each decision gives up, and what the optimum pays in its time."""
        cost = expected_outcomes(self._scenario, states, p, tau)["cost"]
        least = self._rate * tau
        excess = cost + p @ self._values - self._values[states] - least
        if self._uniformized:
            share = uniformized_share(tau, self._scenario.min_period)
            excess, least = excess * share, least * share
        return excess, least

    def add(self, excess: np.ndarray, least: np.ndarray) -> None:
        self.steps += len(excess)
        self.given_up += float(excess.sum())
        self.least_cost += float(least.sum())

    @property
    def regret(self) -> float:
        return share_of(self.given_up, self.least_cost)


class _FamilyMeter(Meter):
    """Holds each decision against the optimum of its own game's current scenario."""

    def __init__(self, game: Any) -> None:
        self._game, self._meters = game, dict[int, tuple[int, Meter]]()
        self.steps, self.given_up, self.least_cost = 0, 0.0, 0.0

    def __call__(self, states: np.ndarray, p: np.ndarray, tau: np.ndarray) -> None:
        game = self._game
        for k, row in enumerate(np.flatnonzero(getattr(game, "playing", [True])).tolist()):
            if self._meters.get(row, [None])[0] != (seed := game.bank.seeds[row]):
                self._meters[row] = seed, Meter(game.scenario_of(row), game.rules.uniformized)
            self.add(*self._meters[row][1].measure(states[k : k + 1], p[k : k + 1], tau[k : k + 1]))


def _attach_meter(game: EnvBase) -> int:
    """Runs beside the game. Returns the meter's place among its watchers."""
    rules = game.rules
    game.watch(_FamilyMeter(game) if rules.bank else Meter(rules.scenario, rules.uniformized))
    return len(game.watchers) - 1


class _Recorder:
    """The meters sit in the games, so no wrapper between can disguise a decision."""

    env: Any

    def _attach(self) -> None:
        game, *_ = games_under(self.env)
        inner = self.env.unwrapped
        self._places = (
            [_attach_meter(game)] if game is inner else inner.call("apply", _attach_meter)
        )
        self._meters: list[Meter] = []

    def _fetch(self) -> None:
        inner = self.env.unwrapped
        if not hasattr(inner, "call"):
            self._meters = [inner.watchers[self._places[0]]]
        elif not inner.closed:
            pairs = zip(inner.call("watchers"), self._places, strict=True)
            self._meters = [watchers[place] for watchers, place in pairs]

    @property
    def regret(self) -> float:
        """What all decisions so far gave up, as a share of what the optimum pays in their time."""
        self._fetch()
        given_up = sum(meter.given_up for meter in self._meters)
        return share_of(given_up, sum(meter.least_cost for meter in self._meters))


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
        self._attach()


class VectorRecordRegret(_Recorder, gym.vector.VectorWrapper):
    """What ``RecordRegret`` makes of a vector environment."""

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        gym.vector.VectorWrapper.__init__(self, env)
        self._attach()

    def close(self, **options: Any) -> None:
        with suppress(Exception):  # closing must work also after a worker has failed
            self._fetch()
        super().close(**options)
