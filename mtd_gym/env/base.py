"""What all our environments have in common."""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from mtd_gym import fields, legacy
from mtd_gym.env.games import Games, Watcher
from mtd_gym.errors import InputError, located
from mtd_gym.game import actions
from mtd_gym.game.step import Rules
from mtd_gym.libraries import is_from_sb3, owner_of
from mtd_gym.scenario import BUILT_IN, Scenario

VERSION = 1  # of the state in the pickle of an environment or a wrapper


def checked_state(state: dict[str, Any], upgrade: Callable[[dict], dict]) -> dict[str, Any]:
    """A pickle's state in today's version. `upgrade` is for one that has no version."""
    if "attributes" not in state:
        return upgrade(state)
    with located("the pickled environment"):
        fields.version(state, VERSION)
    return state


class EnvBase:
    """Its games and their spaces, the action encoding, and a spec and a pickle of plain data."""

    games: Games  # internal
    _spec: EnvSpec | None = None
    _shared_watchers: tuple[Watcher, ...] = ()

    def _new_games(self, scenario: Any, count: int, rules: Rules, attacker: Any) -> Games:
        return Games(Scenario.load(scenario), count, rules, attacker)

    def _restored_games(self, state: Mapping[str, Any]) -> Games:
        return Games.from_state(state)

    def _observations_of_one(self) -> gym.Space:
        return Box(0.0, 1.0, (self.games.scenario.n,), np.float32)

    def _actions_of_one(self) -> Box:
        return Box(-1.0, 1.0, (self.games.scenario.n + 1,), np.float32)

    @property
    def scenario(self) -> Scenario:
        """The one that is being played."""
        return self.games.scenario_of(0)

    @property
    def last_decisions(self) -> tuple[np.ndarray, np.ndarray]:
        """Internal: the states and the p of the last step."""
        return self.games.last.states, self.games.last.p

    def watch(self, watcher: Watcher) -> None:
        """Internal: show `watcher` every decision in this environment and in its deep copies."""
        self._shared_watchers = (*self._shared_watchers, watcher)
        self.games.watchers.append(watcher)

    def around(self, games: Games, time_limit: int | None) -> Any:
        """Internal: a copy that plays other games of the same spaces, and has not begun."""
        twin = object.__new__(type(self))
        left_out = ("games", "_shared_watchers", "_streams", "_np_random")
        kept = {key: value for key, value in vars(self).items() if key not in left_out}
        vars(twin).update(kept, games=games, render_mode=None, _started=False)
        return twin

    def apply(self, function: Callable[["EnvBase"], Any]) -> Any:
        """Internal: run `function` on this environment, in the process where it lives."""
        return function(self)

    def __getstate__(self) -> dict[str, Any]:
        attributes = {k: v for k, v in vars(self).items() if k not in ("games", "_shared_watchers")}
        return {"version": VERSION, "games": self.games.to_state(), "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = checked_state(state, legacy.upgraded_env)
        vars(self).update(state["attributes"])
        self.games = self._restored_games(state["games"])

    def __deepcopy__(self, memo: dict) -> Any:
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__setstate__(copy.deepcopy(self.__getstate__(), memo))
        for watcher in self._shared_watchers:
            twin.watch(watcher)
        return twin

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        # A custom scenario is written out, so that the spec rebuilds it on any machine.
        if spec is not None:
            kwargs: dict[str, Any] = dict(spec.kwargs)
            if kwargs.get("scenario", BUILT_IN[0]) not in BUILT_IN:
                kwargs["scenario"] = self.scenario.to_dict()
            if is_from_sb3(owner_of(kwargs.get("attacker"))):  # a model cannot be copied
                kwargs["attacker"] = self.games.attacker.to_state()[1]["original"]
            if hasattr(kwargs.get("autoreset_mode"), "value"):
                kwargs["autoreset_mode"] = kwargs["autoreset_mode"].value
            spec = dataclasses.replace(spec, kwargs=kwargs)
        self._spec = spec

    def encode_action(self, p: ArrayLike, tau: ArrayLike) -> np.ndarray:
        """Turn a decision, or a batch of them, into an action.

        Args:
            p: The probability of each next configuration.
            tau: The period.

        Returns:
            The point of the action space that stands for them.
        """
        rows, periods = fields.float_array(p, "p"), fields.float_array(tau, "tau")
        n = self.games.scenario.n
        if rows.shape != (*periods.shape, n):
            raise InputError(f"p has shape {rows.shape}; give {n} probabilities for each tau")
        rows, periods = actions.feasible(self.games.scenario, rows, periods, ("p", "tau"))
        encoded = actions.encode(self.games.scenario, rows.reshape(-1, n), periods.reshape(-1))
        return encoded.reshape(*periods.shape, n + 1).astype(np.float32)

    def decode_action(self, action: ArrayLike) -> tuple[np.ndarray, Any]:
        """Turn an action, or a batch of them, into a decision.

        Args:
            action: A point of the action space.

        Returns:
            The move probabilities p, and the period τ.
        """
        array = fields.float_array(action, "action")
        batch = array.shape[:1] if array.ndim == 2 else ()
        p, tau = actions.decode(
            self.games.scenario, actions.as_batch(array, (*batch, self.games.scenario.n + 1))
        )
        return (p, tau) if batch else (p[0], float(tau[0]))
