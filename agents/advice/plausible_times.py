"""The attack times that a scenario's logs and guesses allow, as scenarios to plan and score on.

A policy's visits and periods do not depend on the attack times. So its mean cost over S draws of
them is its cost against S copies of each attacker, each with one draw's times and share / S.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mtd_gym import InputError, Scenario
from mtd_gym.agents.advice.survival import logs
from mtd_gym.game.costs import policy_outcomes, responses
from mtd_gym.scenario.attack_times import AttackTime
from mtd_gym.scenario.attacks import Attacks

_FEW_ATTACKS = 8  # so few can afford twice the draws
_MOST_ATTACKS, _MOST_PAIRS = 1000, 250_000  # of an attack and a configuration
_Z_90 = 1.6448536269514722


class TooLargeError(InputError):
    """The scenario has an exact answer, but is too large to draw many times over."""


def is_uncertain(scenario: Scenario) -> bool:
    return scenario.within_factor > 1 or any(time.measured for time in scenario.attacks.times)


@dataclass(frozen=True)
class Stretched:
    """In draw s the attack takes `factors[s]` times as long as was typed."""

    time: AttackTime
    factors: np.ndarray

    def overshoot(self, periods: np.ndarray) -> np.ndarray:
        scaled = periods[:, None] / self.factors
        return self.time.overshoot(scaled.ravel()).reshape(scaled.shape) * self.factors

    def survival(self, times: np.ndarray) -> np.ndarray:
        quantiles = self.time.quantile((np.arange(1000) + 0.5) / 1000)
        return 1 - np.searchsorted(quantiles, times[:, None] / self.factors, "right") / 1000

    def part(self, draws: slice) -> "Stretched":
        return Stretched(self.time, self.factors[draws])


class _AllDraws(NamedTuple):
    """Stands for `TimeArrays`. Each of its times is an original attack's, with all its draws."""

    times: Any

    def overshoot(self, periods: np.ndarray) -> np.ndarray:
        table = np.stack([time.overshoot(periods) for time in self.times], axis=-1)
        return table.reshape(len(periods), table.shape[1] * len(self.times))


@dataclass(frozen=True, eq=False)
class _Copies(Attacks):
    @cached_property
    def time_arrays(self) -> Any:
        return _AllDraws(self.times)


class PlausibleTimes:
    """Hedging and judging use different `stream`s, so that no policy is judged on its own draws.

    There are `least` draws, a power of two, or one batch if that is more.
    """

    def __init__(self, scenario: Scenario, seed: int, stream: int, least: int) -> None:
        attacks = scenario.attacks
        self._size = size = 64 if len(attacks) <= _FEW_ATTACKS else 32
        batches = max(least // size, 1)
        draws = batches * size
        if len(attacks) > _MOST_ATTACKS or len(attacks) * scenario.n > _MOST_PAIRS:
            raise TooLargeError(
                f"{scenario.name} is too large for a range or a hedge, with {len(attacks):,} "
                f"attacks on {scenario.n:,} configurations; the limits are {_MOST_ATTACKS:,} "
                f"attacks, and {_MOST_PAIRS:,} for the two multiplied"
            )
        self._scenario, self._batches = scenario, batches
        rng = np.random.default_rng([seed, stream])
        keys = [time.measured and _identity(time.measured) for time in attacks.times]
        distinct: Any = {
            key: time.measured for key, time in zip(keys, attacks.times, strict=True) if key
        }
        bounds = scenario.min_period, scenario.max_period
        drawn = dict(
            zip(distinct, logs.draw([*distinct.values()], bounds, draws, rng), strict=True)
        )
        spread = math.log(scenario.within_factor) / _Z_90
        self.times = [
            drawn[key] if key else Stretched(time, np.exp(spread * _normals(draws, rng)))
            for key, time in zip(keys, attacks.times, strict=True)
        ]

    def batch(self, number: int) -> Scenario:
        """The scenario with a copy of its attackers for each draw of one batch."""
        size = self._size
        attacks, draws = self._scenario.attacks, slice(number * size, (number + 1) * size)
        owners = attacks.owners + len(attacks.shares) * np.arange(size)[:, None]
        times: Any = tuple(time.part(draws) for time in self.times)
        copies = _Copies(
            names=attacks.names * size,
            times=times,
            loss_rates=np.tile(attacks.loss_rates, size),
            reach=np.tile(attacks.reach, (size, 1)),
            owners=owners.ravel(),
            shares=np.tile(attacks.shares, size) / size,
            attackers=attacks.attackers * size,
            affects=attacks.affects * size,
        )
        return self._scenario.replaced(attacks=copies)

    def costs(self, transitions: np.ndarray, periods: np.ndarray, visits: np.ndarray) -> np.ndarray:
        """A policy's cost in each draw."""
        losses = []
        for batch in self._all:
            choices, gains = responses(batch, transitions, periods)
            each = visits @ np.take_along_axis(gains, choices, 1)
            losses.append(each.reshape(self._size, -1) @ self._scenario.attacks.shares)
        moving = visits @ policy_outcomes(self._scenario, transitions, periods)["migration_cost"]
        return (np.concatenate(losses) + moving) / (visits @ periods)

    @cached_property
    def _all(self) -> list[Scenario]:
        return [self.batch(number) for number in range(self._batches)]


def _identity(log: Any) -> bytes:
    order = np.lexsort(log)
    return log.values[order].tobytes() + log.unfinished[order].tobytes()


def _normals(count: int, rng: np.random.Generator) -> np.ndarray:
    """One draw from each of `count` equally likely ranges."""
    return special.ndtri((rng.permutation(count) + rng.uniform(1e-9, 1, count)) / count)
