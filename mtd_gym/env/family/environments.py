"""The single and the vector form of ``MTDFamily-v0``."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from mtd_gym.env.base import EnvBase
from mtd_gym.env.family.batch import FamilyBatch
from mtd_gym.env.family.definition import Family
from mtd_gym.env.family.observations import space_of
from mtd_gym.env.single import MTDEnv
from mtd_gym.env.vector import MTDVectorEnv, with_masks
from mtd_gym.game.outcome import INFO, Outcome
from mtd_gym.game.step import Rules
from mtd_gym.interop.calling import flattened
from mtd_gym.scenario import Scenario
from mtd_gym.utils.errors import InputError

_OWN_KEYS = ("n", "observe", "num_scenarios", "nu", "spread", "max_attacks")


def with_family(family: Any, given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of MTD-v0, with the family in place of the scenario."""
    own = {key: given.pop(key) for key in _OWN_KEYS if key in given}
    family = family if isinstance(family, Family) else Family.of({"family": family, **own})
    if "scenario" in given:
        raise InputError("scenario is for MTD-v0; give family, which may be a function of a seed")
    if family.observe == "outcome" and given.setdefault("outcomes", "sampled") != "sampled":
        raise InputError("observe='outcome' shows what happened, so outcomes must be 'sampled'")
    return given | {"scenario": family}


class _FamilyBase(EnvBase):
    _batch: FamilyBatch

    def _new_batch(self, family: Any, count: int, rules: Rules, attacker: Any) -> FamilyBatch:
        return FamilyBatch(family, count, rules, attacker)

    def _restored_batch(self, state: Mapping[str, Any]) -> FamilyBatch:
        return FamilyBatch.from_state(state)

    def _single_observation_space(self) -> gym.Space:
        return space_of(self.family)

    @property
    def family(self) -> Family:
        """Internal."""
        return self._batch.family


class FamilyEnv(_FamilyBase, MTDEnv):
    """``MTD-v0`` with a new scenario in every episode. docs/families.md has the observations.

    ``reset`` also takes the option ``scenario_seed``, and every ``info`` has that key.

    Args:
        family: The name of a random family, or a function from a seed to a scenario.
        n: The number of configurations: 10 by default, or what the function gives.
        observe: ``"scenario"`` shows the scenario, and ``"outcome"`` only the last period.
        num_scenarios: Train on so many scenarios, and not on ever new ones.
        nu: The mean attack time of ``paper-b``, as in :func:`mtd_gym.random_scenario`.
        spread: That of the migration costs of ``paper-c``, as in that function.
        max_attacks: The most attacks in any of a function's scenarios, if their number varies.
        **arguments: Those above, and those of ``MTD-v0`` but for ``scenario``.
    """

    def __init__(self, family: Any = "paper-a", **arguments: Any) -> None:
        super().__init__(**with_family(family, arguments))

    def _returned(self, outcome: Outcome) -> tuple[Any, float, dict]:
        state, reward, info = super()._returned(outcome)
        info["scenario_seed"] = self._batch.seeds.item()
        return self._batch.observations.of_first(state), reward, info


class FamilyVectorEnv(_FamilyBase, MTDVectorEnv):
    """Many such games, each with a scenario of its own. ``scenario_seed`` may be one for each.

    Args:
        num_envs: The number of games.
        family: As in ``MTDFamily-v0``.
        **arguments: The other arguments of ``MTDFamily-v0``, and ``autoreset_mode``.
    """

    _INFO_KEYS = with_masks(*INFO, "scenario_seed")

    def __init__(self, num_envs: int = 1, family: Any = "paper-a", **arguments: Any) -> None:
        super().__init__(num_envs, **with_family(family, arguments))

    @property
    def scenarios(self) -> list[Scenario]:
        """That of each game. ``scenario`` is that of the first."""
        return [self._batch.scenario_of(game) for game in range(self.num_envs)]

    def _info_values(self, outcome: Outcome) -> list[np.ndarray]:
        return [*super()._info_values(outcome), self._batch.seeds.copy()]


class VectorFlat(gym.vector.VectorObservationWrapper):
    """Gymnasium's `FlattenObservation`, without its loop over the games."""

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        super().__init__(env)
        self.single_observation_space = gym.spaces.flatten_space(env.single_observation_space)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def observations(self, observations: Any) -> np.ndarray:
        return flattened(observations)
