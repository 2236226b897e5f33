"""The single and the vector form of ``MTDFamily-v0``."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from mtd_gym import fields
from mtd_gym.env import MTDEnv
from mtd_gym.env.base import EnvBase
from mtd_gym.errors import InputError
from mtd_gym.family.bank import Bank
from mtd_gym.family.definition import Family
from mtd_gym.family.observations import View, flattened, space_of
from mtd_gym.game import actions
from mtd_gym.scenario import Scenario
from mtd_gym.vector import MTDVectorEnv

_OWN_KEYS = ("n", "observe", "num_scenarios", "nu", "spread", "max_attacks")


class _Drawn(EnvBase):
    """Games whose scenario is drawn at each reset."""

    # Internal: the scenario seed and the state in which each game is to start, whatever is asked.
    pinned: tuple[np.ndarray, np.ndarray | None] | None = None

    def _parted(self, family: Any, given: dict[str, Any]) -> dict[str, Any]:
        """Keeps the family's arguments, and returns those of MTD-v0."""
        own = {key: given.pop(key) for key in _OWN_KEYS if key in given}
        self.family = family if isinstance(family, Family) else Family.of({"family": family, **own})
        if "scenario" in given:
            raise InputError(
                "scenario is for MTD-v0; give family, which may be a function of a seed"
            )
        if (
            self.family.observe == "outcome"
            and given.setdefault("outcomes", "sampled") != "sampled"
        ):
            raise InputError("observe='outcome' shows what happened, so outcomes must be 'sampled'")
        return given | {"scenario": self.family.first}

    def _set_up(self, scenario: Any, *options: Any) -> tuple[Any, Any]:
        self.bank = Bank(self.family, options[-1])
        self._view = View(self.bank)
        _, moves = super()._set_up(scenario, *options, self.bank)
        self._dynamics.on_step = self._view.record
        return space_of(self.family), moves

    def scenario_of(self, game: int) -> Scenario:
        return self.bank.scenario(game)

    def plain_actions(self, batch: np.ndarray) -> np.ndarray:
        games = np.arange(len(batch)) % len(self.bank.seeds)
        return actions.from_exposure(
            self.family.first, batch, lambda t: self.bank.exposure(t, games)
        )

    def _start(self, games: np.ndarray, draws: np.ndarray, options: dict | None) -> np.ndarray:
        outcomes, seeds = (
            super()._start(games, draws, options),
            self.family.training_seeds(draws[:, 1]),
        )
        if self.pinned is not None:
            seeds = self.pinned[0][games]
            outcomes["config"] = (
                outcomes["config"] if self.pinned[1] is None else self.pinned[1][games]
            )
        elif (asked := (options or {}).get("scenario_seed")) is not None:
            seeds = self._asked_seeds(asked)[games]
        self._view.begin(games, self.bank.load(games, seeds))
        self._dynamics.attacker.forget(games)
        return outcomes

    def _asked_seeds(self, asked: Any) -> np.ndarray:
        count, field = len(self.bank.seeds), "options['scenario_seed']"
        if np.ndim(asked) and len(asked) != count:
            raise InputError(f"{field} has {len(asked)} entries; give one, or {count}")
        seeds = np.broadcast_to(asked, count)
        if seeds.dtype.kind in "iu" and seeds.min() >= 0:
            return seeds
        return np.array([fields.whole(seed, field) for seed in seeds.tolist()])


class FamilyEnv(_Drawn, MTDEnv):
    """``MTD-v0`` with a new scenario in every episode. docs/families.md has the observations.

    ``reset`` also takes the option ``scenario_seed``.

    Args:
        family: The name of a random family, or a function from a seed to a scenario.
        n: The number of configurations: 10 by default, or what the function gives.
        observe: ``"scenario"`` shows the scenario, and ``"outcome"`` only the last period.
        num_scenarios: Train on so many scenarios, and not on ever new ones.
        nu: As in :func:`mtd_gym.random_scenario`.
        spread: Likewise.
        max_attacks: The most attacks in any of a function's scenarios, if their number varies.
        **arguments: Those above, and those of ``MTD-v0`` but for ``scenario``.
    """

    def __init__(self, family: Any = "paper-a", **arguments: Any) -> None:
        super().__init__(**self._parted(family, arguments))

    @property
    def scenario(self) -> Scenario:
        """That of the current episode."""
        return self.bank.scenario(0)

    def _observe(self, config: int) -> Any:
        return {key: values[0] for key, values in self._view.observe(np.array([config])).items()}


class FamilyVectorEnv(_Drawn, MTDVectorEnv):
    """Many such games, each with a scenario of its own. ``scenario_seed`` may be one for each."""

    def __init__(self, num_envs: int = 1, family: Any = "paper-a", **arguments: Any) -> None:
        super().__init__(num_envs, **self._parted(family, arguments))

    @property
    def scenario(self) -> Scenario:
        """That of the first game."""
        return self.bank.scenario(0)

    @property
    def scenarios(self) -> list[Scenario]:
        """That of each game."""
        return [self.bank.scenario(game) for game in range(self.num_envs)]

    def _observe(self) -> Any:
        return self._view.observe(self._states)


class VectorFlat(gym.vector.VectorObservationWrapper):
    """Gymnasium's `FlattenObservation`, without its loop over the games."""

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        super().__init__(env)
        self.single_observation_space = gym.spaces.flatten_space(env.single_observation_space)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def observations(self, observations: Any) -> np.ndarray:
        return flattened(observations)
