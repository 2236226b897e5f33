"""What an agent is shown of a family's game. docs/families.md describes the keys."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from mtd_gym.env.family.definition import Family
from mtd_gym.errors import InputError
from mtd_gym.game.outcome import Outcome
from mtd_gym.game.params import Params

PERIODS = 16  # log-spaced between the bounds
_LARGEST = 1e30
_CHANCES = ("state", "previous", "target", "p", "affects", "attackers")
_AMOUNTS = ("tau", "compromised", "attack_loss", "migration_cost")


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


def flattened(observation: Mapping[str, Any]) -> np.ndarray:
    """One observation or a batch, in the order of Gymnasium's `FlattenObservation`."""
    return np.concatenate([observation[key] for key in sorted(observation)], axis=-1)


class Observations:
    """The current one of each game: its scenario, or where that is hidden its last period."""

    def __init__(self, family: Family, games: int) -> None:
        self._family, self._one_hot = family, np.eye(family.first.n, dtype=np.float32)
        sizes = {key: size for key, size in space_sizes(family).items() if key != "state"}
        blank = {key: np.zeros((games, size), np.float32) for key, size in sizes.items()}
        self._scenario, self.last_period = (blank, {}) if "exposure" in blank else ({}, blank)

    def of(self, states: np.ndarray) -> dict[str, np.ndarray]:
        shown = {key: values.copy() for key, values in (self._scenario or self.last_period).items()}
        shown["state"] = self._one_hot[states]
        return dict(sorted(shown.items()))

    def begin(self, games: np.ndarray) -> None:
        for values in self.last_period.values():
            values[games] = 0

    def record(self, outcome: Outcome) -> None:
        if shown := self.last_period:
            shown["previous"][:], shown["p"][:] = self._one_hot[outcome.states], outcome.p
            attacks = np.arange(shown["target"].shape[1])
            shown["target"][:] = attacks == outcome["target"][:, None]
            for key in _AMOUNTS:
                shown[key][:, 0] = outcome[key]

    def describe(
        self, games: np.ndarray, params: Params, by_attack: np.ndarray, by_configuration: np.ndarray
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
            self._scenario[key][games] = values.reshape(len(games), -1)
