"""What the single and the vector environment have in common."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from mtd_gym import fields
from mtd_gym.errors import InputError
from mtd_gym.game import actions
from mtd_gym.game.dynamics import Dynamics
from mtd_gym.scenario import BUILT_IN, Scenario, ScenarioLike

# Is shown the states, p and τ of the decisions that are played.
Watcher = Callable[[np.ndarray, np.ndarray, np.ndarray], None]


class EnvBase:
    """The scenario, its spaces, the action encoding and a spec that is plain JSON."""

    _spec: EnvSpec | None = None
    decided: tuple[np.ndarray, np.ndarray]  # internal: the states and the p of the last step
    _watchers: tuple[Watcher, ...] = ()

    def _set_up(self, scenario: ScenarioLike, *options: Any) -> tuple[Any, Box]:
        """Returns the observation and action spaces of one game. Options go to Dynamics."""
        self._dynamics = Dynamics(Scenario.load(scenario), *options)
        n = self.scenario.n
        return Box(0.0, 1.0, (n,), np.float32), Box(-1.0, 1.0, (n + 1,), np.float32)

    @property
    def scenario(self) -> Scenario:
        return self._dynamics.scenario

    def scenario_of(self, game: int) -> Scenario:
        """Internal."""
        return self.scenario

    def plain_actions(self, batch: np.ndarray) -> np.ndarray:
        """Internal: for actions in the exposure encoding."""
        return actions.from_exposure(self.scenario, batch)

    def _start(self, games: np.ndarray, draws: np.ndarray, options: dict | None) -> np.ndarray:
        return self._dynamics.start(draws, self._dynamics.requested_start(options))

    @property
    def rules(self) -> Dynamics:
        """Internal: how this environment plays a period."""
        return self._dynamics

    def watch(self, watcher: Watcher) -> None:
        """Internal: show `watcher` every decision, whatever wrappers lie above."""
        self._watchers = (*self._watchers, watcher)

    def apply(self, function: Callable[["EnvBase"], Any]) -> Any:
        """Internal: run `function` on this game, in the process where it lives."""
        return function(self)

    @property
    def watchers(self) -> tuple[Watcher, ...]:
        """Internal."""
        return self._watchers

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
        n = self.scenario.n
        if rows.shape != (*periods.shape, n):
            raise InputError(f"p has shape {rows.shape}; give {n} probabilities for each tau")
        rows, periods = actions.feasible(self.scenario, rows, periods, ("p", "tau"))
        encoded = actions.encode(self.scenario, rows.reshape(-1, n), periods.reshape(-1))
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
            self.scenario, actions.as_batch(array, (*batch, self.scenario.n + 1))
        )
        return (p, tau) if batch else (p[0], float(tau[0]))
