"""What an agent is shown of a family's game. docs/families.md describes the keys."""

from collections.abc import Mapping

import numpy as np
from gymnasium import spaces

from mtd_gym.env.family.definition import Family
from mtd_gym.game.outcome import ATTACK_LOSS, COMPROMISED, MIGRATION_COST, TARGET, TAU, Outcome
from mtd_gym.game.params import GameArrays
from mtd_gym.utils.errors import InputError
from mtd_gym.utils.jit import jit

PERIODS = 16  # log-spaced between the bounds
_LARGEST = 1e30
_CHANCES = ("state", "previous", "target", "p", "affects", "attackers")
_AMOUNTS = ("tau", "compromised", "attack_loss", "migration_cost")
_LAST_PERIOD = ("previous", "p", "target", *_AMOUNTS)


def space_sizes(family: Family) -> dict[str, int]:
    """Matrices are flat, since many libraries take two dimensions for a picture."""
    n, count = family.first.n, family.attacks
    if family.observe == "outcome":
        sizes = {"state": n, "previous": n, "p": n, "target": count} | dict.fromkeys(_AMOUNTS, 1)
    else:
        sizes = {"state": n, "bounds": 3, "migration_cost": n * n, "exposure": PERIODS * n}
        if family.is_shared:
            attackers = len(family.first.attacks.shares)
            sizes |= {"attack_exposure": PERIODS * count, "affects": count * n}
            sizes |= {"attackers": count * attackers}
    return dict(sorted(sizes.items()))


def space_of(family: Family) -> spaces.Dict:
    return spaces.Dict(
        {
            key: spaces.Box(0, 1 if key in _CHANCES else _LARGEST, (size,), np.float32)
            for key, size in space_sizes(family).items()
        }
    )


class Observations:
    """The current one of each game: its scenario, or where that is hidden its last period."""

    def __init__(self, family: Family, games: int) -> None:
        self._family, self._one_hot = family, np.eye(family.first.n, dtype=np.float32)
        sizes = space_sizes(family).items()
        self._shown = {key: np.zeros((games, size), np.float32) for key, size in sizes}
        self._last_period = _LAST_PERIOD if family.observe == "outcome" else ()

    @property
    def last_period(self) -> dict[str, np.ndarray]:
        return {key: self._shown[key] for key in self._last_period}

    @last_period.setter
    def last_period(self, shown: Mapping[str, np.ndarray]) -> None:
        self._shown.update(shown)

    def of_all(self, states: np.ndarray) -> dict[str, np.ndarray]:
        return {
            key: self._one_hot.take(states, axis=0) if key == "state" else values.copy()
            for key, values in self._shown.items()
        }

    def of_first(self, state: np.ndarray) -> dict[str, np.ndarray]:
        """`state` is one-hot."""
        return {
            key: state if key == "state" else values.flatten()
            for key, values in self._shown.items()
        }

    def begin(self, games: np.ndarray) -> None:
        for values in self.last_period.values():
            values[games] = 0

    def record(self, outcome: Outcome) -> None:
        if self._last_period:
            shown = [self._shown[key] for key in _LAST_PERIOD]
            _record(outcome.states, outcome.p, outcome.indices, outcome.amounts, *shown)

    def describe(
        self,
        games: np.ndarray,
        params: GameArrays,
        by_attack: np.ndarray,
        by_configuration: np.ndarray,
    ) -> None:
        """These games have a new scenario, with these w at each of the PERIODS."""
        first = self._family.first
        bounds = first.min_period, first.max_period, first.min_probability
        described = {
            "bounds": np.tile(bounds, (len(games), 1)),
            "migration_cost": params.migration_cost[games],
            "exposure": by_configuration,
        }
        if self._family.is_shared:
            k, firsts = np.arange(by_attack.shape[2])[:, None], params.firsts[games, None]
            owns = (firsts[..., :-1] <= k) & (k < firsts[..., 1:])
            described["attack_exposure"] = by_attack
            described["affects"] = params.reach(games)
            described["attackers"] = owns * params.shares[games, None]
        for key, values in described.items():
            if values.max() > _LARGEST:
                raise InputError(f"family: {key} is too large to observe; choose other units")
            self._shown[key][games] = values.reshape(len(games), -1)


@jit
def _record(
    states: np.ndarray,
    played: np.ndarray,
    indices: np.ndarray,
    amounts: np.ndarray,
    previous: np.ndarray,
    p: np.ndarray,
    target: np.ndarray,
    tau: np.ndarray,
    compromised: np.ndarray,
    attack_loss: np.ndarray,
    migration_cost: np.ndarray,
) -> None:
    for row in range(len(states)):
        for j in range(p.shape[1]):
            previous[row, j], p[row, j] = j == states[row], played[row, j]
        for k in range(target.shape[1]):
            target[row, k] = k == indices[TARGET, row]
        tau[row, 0], compromised[row, 0] = amounts[TAU, row], amounts[COMPROMISED, row]
        attack_loss[row, 0] = amounts[ATTACK_LOSS, row]
        migration_cost[row, 0] = amounts[MIGRATION_COST, row]
