"""What an agent is shown of a family's game. docs/families.md describes the keys."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from mtd_gym.errors import InputError
from mtd_gym.family.bank import Bank
from mtd_gym.family.definition import Family
from mtd_gym.scenario import Scenario

PERIODS = 16  # log-spaced between the bounds
_LARGEST = 1e30
_CHANCES = ("state", "previous", "target", "p", "affects", "attackers")
_AMOUNTS = ("tau", "compromised", "attack_loss", "migration_cost")


def space_of(family: Family) -> spaces.Dict:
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
    return spaces.Dict(
        {
            key: spaces.Box(0, 1 if key in _CHANCES else _LARGEST, (size,), np.float32)
            for key, size in sizes.items()
        }
    )


def flattened(observation: Mapping[str, Any]) -> np.ndarray:
    """One observation or a batch, in the order of Gymnasium's `FlattenObservation`."""
    return np.concatenate([observation[key] for key in sorted(observation)], axis=-1)


def of_scenario(scenario: Scenario) -> dict[str, np.ndarray]:
    """The observation of each state of any one scenario."""
    bank, only = Bank(Family(lambda _: scenario), 1), np.arange(1)
    view = View(bank)
    view.begin(only, bank.load(only, only))
    shown = {key: values.repeat(scenario.n, axis=0) for key, values in view.observe(only).items()}
    return shown | {"state": np.eye(scenario.n, dtype=np.float32)}


class View:
    """The current observation of each game of a bank."""

    def __init__(self, bank: Bank) -> None:
        self._bank, self._hidden, games = bank, bank.family.observe == "outcome", len(bank.seeds)
        boxes = space_of(bank.family).items()
        self._shown = {key: np.zeros((games, *(box.shape or ())), np.float32) for key, box in boxes}
        self._states = np.eye(bank.family.first.n, dtype=np.float32)

    def begin(self, games: np.ndarray, changed: np.ndarray) -> None:
        """These games start an episode, and the `changed` ones have a new scenario."""
        if self._hidden:
            for values in self._shown.values():
                values[games] = 0
        elif len(changed):
            for key, values in self._described(changed).items():
                if values.max() > _LARGEST:
                    raise InputError(f"family: {key} is too large to observe; choose other units")
                self._shown[key][changed] = values.reshape(len(changed), -1)

    def record(self, states: np.ndarray, p: np.ndarray, outcomes: np.ndarray) -> None:
        if self._hidden:
            shown = self._shown
            shown["previous"][:], shown["p"][:] = self._states[states], p
            shown["target"][:] = np.arange(shown["target"].shape[1]) == outcomes["target"][:, None]
            for key in _AMOUNTS:
                shown[key][:, 0] = outcomes[key]

    def observe(self, states: np.ndarray) -> dict[str, np.ndarray]:
        self._shown["state"] = self._states[states]
        return {key: values.copy() for key, values in self._shown.items()}

    def _described(self, games: np.ndarray) -> dict[str, np.ndarray]:
        bank, first = self._bank, self._bank.family.first
        bounds = first.min_period, first.max_period, first.min_probability
        periods = np.geomspace(*bounds[:2], PERIODS)[:, None].repeat(len(games), axis=1)
        described = {
            "bounds": np.tile(bounds, (len(games), 1)),
            "migration_cost": bank.migration_cost[games],
            "exposure": np.stack([bank.exposure(tau, games) for tau in periods], axis=1),
        }
        if bank.family.is_shared:
            w = np.stack([bank.overshoot(tau, games) for tau in periods], axis=1)
            k, starts = np.arange(w.shape[2])[:, None], bank.starts[games, None]
            owns = (starts[..., :-1] <= k) & (k < starts[..., 1:])
            described["attack_exposure"] = w * bank.loss_rates[games, None]
            described["affects"] = bank.reach[games]
            described["attackers"] = owns * bank.shares[games, None]
        return described
