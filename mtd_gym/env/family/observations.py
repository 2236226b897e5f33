"""The observations of ``MTDFamily-v0`` and their space. `FamilyEnv` describes each key."""

from collections.abc import Mapping

import numpy as np
from gymnasium import spaces

from mtd_gym.env.family.definition import Family
from mtd_gym.game.outcome import ATTACK_LOSS, COMPROMISED, MIGRATION_COST, TARGET, TAU, Outcome
from mtd_gym.game.params import GameArrays
from mtd_gym.utils.errors import InputError
from mtd_gym.utils.jit import jit

PERIODS = 16  # exposures are shown at so many periods, log-spaced between the bounds
_LARGEST = 1e30  # the upper bound of amounts, well within float32
_AT_MOST_ONE = ("state", "previous", "target", "p", "affects", "attackers")
_AMOUNTS = ("tau", "compromised", "attack_loss", "migration_cost")
_LAST_PERIOD = ("previous", "p", "target", *_AMOUNTS)  # in the order of `_record_period`


def space_sizes(family: Family) -> dict[str, int]:
    """The length of each key's array, in the order of the keys.

    Matrices are flat, since many libraries take an array with two dimensions for a picture.
    """
    n = family.first.n
    attack_count = family.attacks
    if family.observe == "outcome":
        sizes = {"state": n, "previous": n, "p": n, "target": attack_count}
        sizes |= dict.fromkeys(_AMOUNTS, 1)
    else:
        sizes = {"state": n, "bounds": 3, "migration_cost": n * n, "exposure": PERIODS * n}
        if family.has_shared_attacks:
            sizes["attack_exposure"] = PERIODS * attack_count
            sizes["affects"] = attack_count * n
            sizes["attackers"] = attack_count * len(family.first.attacks.shares)
    return dict(sorted(sizes.items()))


def space_of(family: Family) -> spaces.Dict:
    """The observation space of one sub-environment."""
    return spaces.Dict(
        {
            key: spaces.Box(0, 1 if key in _AT_MOST_ONE else _LARGEST, (size,), np.float32)
            for key, size in space_sizes(family).items()
        }
    )


class Observations:
    """What each sub-environment shows: its scenario or, where that is hidden, its last period."""

    def __init__(self, family: Family, num_envs: int) -> None:
        self._family = family
        self._one_hot = np.eye(family.first.n, dtype=np.float32)
        self._shown = {
            key: np.zeros((num_envs, size), np.float32) for key, size in space_sizes(family).items()
        }
        self._last_period_keys = _LAST_PERIOD if family.observe == "outcome" else ()

    @property
    def last_period(self) -> dict[str, np.ndarray]:
        """The arrays that show the last period. There are none where the scenario is shown."""
        return {key: self._shown[key] for key in self._last_period_keys}

    @last_period.setter
    def last_period(self, shown: Mapping[str, np.ndarray]) -> None:
        self._shown.update(shown)

    def batched(self, states: np.ndarray) -> dict[str, np.ndarray]:
        """A copy of all observations, with a row for each sub-environment and its state."""
        return {
            key: self._one_hot.take(states, axis=0) if key == "state" else values.copy()
            for key, values in self._shown.items()
        }

    def single(self, one_hot_state: np.ndarray) -> dict[str, np.ndarray]:
        """A copy of the observation of a single environment, with no batch axis."""
        return {
            key: one_hot_state if key == "state" else values.flatten()
            for key, values in self._shown.items()
        }

    def clear_last_period(self, env_indices: np.ndarray) -> None:
        """Show zeros for the last period of these sub-environments, as at an episode's start."""
        for values in self.last_period.values():
            values[env_indices] = 0

    def record_period(self, outcome: Outcome) -> None:
        """Show the period that every sub-environment has just played, if the scenario is hidden."""
        if self._last_period_keys:
            shown = [self._shown[key] for key in _LAST_PERIOD]
            _record_period(outcome.states, outcome.p, outcome.indices, outcome.amounts, *shown)

    def show_scenarios(
        self,
        env_indices: np.ndarray,
        arrays: GameArrays,
        attack_exposures: np.ndarray,
        configuration_exposures: np.ndarray,
    ) -> None:
        """Show the new scenarios of these sub-environments.

        Args:
            env_indices: The sub-environments.
            arrays: The scenarios of all sub-environments.
            attack_exposures: With shape (env_indices, PERIODS, attacks).
            configuration_exposures: With shape (env_indices, PERIODS, n).
        """
        first = self._family.first
        bounds = first.min_period, first.max_period, first.min_probability
        shown = {
            "bounds": np.tile(bounds, (len(env_indices), 1)),
            "migration_cost": arrays.migration_cost[env_indices],
            "exposure": configuration_exposures,
        }
        if self._family.has_shared_attacks:
            attacks = np.arange(attack_exposures.shape[2])[:, None]
            firsts = arrays.firsts[env_indices, None]
            is_owner = (firsts[..., :-1] <= attacks) & (attacks < firsts[..., 1:])
            shown["attack_exposure"] = attack_exposures
            shown["affects"] = arrays.reach(env_indices)
            shown["attackers"] = is_owner * arrays.shares[env_indices, None]
        for key, values in shown.items():
            if values.max() > _LARGEST:
                raise InputError(f"family: {key} is too large to observe; choose other units")
            self._shown[key][env_indices] = values.reshape(len(env_indices), -1)


@jit
def _record_period(
    states: np.ndarray,
    decided_p: np.ndarray,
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
    """Copy an outcome's four arrays into the observations' arrays, from ``previous`` on."""
    for row in range(len(states)):
        for j in range(p.shape[1]):
            previous[row, j] = j == states[row]
            p[row, j] = decided_p[row, j]
        for k in range(target.shape[1]):
            target[row, k] = k == indices[TARGET, row]
        tau[row, 0] = amounts[TAU, row]
        compromised[row, 0] = amounts[COMPROMISED, row]
        attack_loss[row, 0] = amounts[ATTACK_LOSS, row]
        migration_cost[row, 0] = amounts[MIGRATION_COST, row]
