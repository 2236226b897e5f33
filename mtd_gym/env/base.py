"""The base class of all our environments, and the functions that reach their internals.

Users see only `EnvBase`'s public methods. Wrappers and scorers reach an environment's insides
through the functions at the end of this file.
"""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from mtd_gym.env.batch import DecisionListener, EnvBatch
from mtd_gym.game import actions
from mtd_gym.game.step import Rules
from mtd_gym.interop.libraries import is_from_sb3, sb3_owner_of
from mtd_gym.interop.private import GENERATOR_ATTRIBUTE
from mtd_gym.scenario import BUILT_IN, Scenario
from mtd_gym.utils import fields, legacy
from mtd_gym.utils.errors import InputError, located

VERSION = 1  # of the state in the pickle of an environment or a wrapper

# The names of two members of `EnvBase`, for `call` and `env_method`. Those take a name, and are the
# only way to reach an environment that lives in another process.
APPLY_METHOD = "_apply"
LAST_DECISIONS_ATTRIBUTE = "_last_decisions"

Env = TypeVar("Env", bound="EnvBase")
Result = TypeVar("Result")


def checked_state(state: dict[str, Any], upgrade: Callable[[dict], dict]) -> dict[str, Any]:
    """The state from a pickle, in today's version of the format.

    Args:
        state: What ``__setstate__`` was given.
        upgrade: Converts a state from before the format had a version.
    """
    if "attributes" not in state:
        return upgrade(state)
    with located("the pickled environment"):
        fields.version(state, VERSION)
    return state


class EnvBase:
    """What the single, vector and two-player environments share.

    That is an `EnvBatch` with their state, the spaces, the action encoding, and a pickle and a spec
    that hold plain data, so that they still load after internal classes have changed.
    """

    _batch: EnvBatch
    _spec: EnvSpec | None = None
    _shared_listeners: tuple[DecisionListener, ...] = ()  # deep copies get these listeners too

    @property
    def scenario(self) -> Scenario:
        """The scenario that is being played."""
        return self._batch.scenario_of(0)

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's record of how this environment was made."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            spec = dataclasses.replace(spec, kwargs=self._portable(spec.kwargs))
        self._spec = spec

    def encode_action(self, p: ArrayLike, tau: ArrayLike) -> np.ndarray:
        """Turn a decision, or a batch of them, into an action.

        Args:
            p: The probability of each next configuration, with shape (n,) or (batch, n).
            tau: The period, in the scenario's unit of time: a number, or one for each row of p.

        Returns:
            The point of the action space that stands for them, with n + 1 entries in each row.

        Example:
            >>> import gymnasium as gym
            >>> env = gym.make("mtd_gym:MTD-v0", scenario="paper-5").unwrapped
            >>> env.encode_action(p=[0.2, 0.2, 0.2, 0.2, 0.2], tau=0.1).tolist()
            [1.0, 1.0, 1.0, 1.0, 1.0, -1.0]
        """
        scenario = self._batch.scenario
        n = scenario.n
        moves = fields.float_array(p, "p")
        periods = fields.float_array(tau, "tau")
        if moves.shape != (*periods.shape, n):
            raise InputError(f"p has shape {moves.shape}; give {n} probabilities for each tau")
        moves, periods = actions.feasible(scenario, moves, periods, ("p", "tau"))
        encoded = actions.encode(scenario, moves.reshape(-1, n), periods.reshape(-1))
        return encoded.reshape(*periods.shape, n + 1).astype(np.float32)

    def decode_action(self, action: ArrayLike) -> tuple[np.ndarray, float | np.ndarray]:
        """Turn an action, or a batch of them, into a decision.

        Args:
            action: A point of the action space, with shape (n + 1,) or (batch, n + 1).

        Returns:
            The probability p of each next configuration, and the period τ.

        Example:
            >>> import gymnasium as gym
            >>> env = gym.make("mtd_gym:MTD-v0", scenario="paper-5").unwrapped
            >>> p, tau = env.decode_action([1, 1, -1, -1, -1, 1])
            >>> p.round(3).tolist(), tau
            ([0.485, 0.485, 0.01, 0.01, 0.01], 5.0)
        """
        scenario = self._batch.scenario
        array = fields.float_array(action, "action")
        if array.ndim == 2:
            return actions.decode(scenario, actions.as_batch(array, (len(array), scenario.n + 1)))
        p, tau = actions.decode(scenario, actions.as_batch(array, (scenario.n + 1,)))
        return p[0], float(tau[0])

    # The family environments override the next three methods.

    def _new_batch(self, scenario: Any, size: int, rules: Rules, attacker: object) -> EnvBatch:
        """A batch of ``size`` sub-environments. For a family, ``scenario`` is the `Family`."""
        return EnvBatch(Scenario.load(scenario), size, rules, attacker)

    def _restored_batch(self, state: Mapping[str, Any]) -> EnvBatch:
        return EnvBatch.from_state(state)

    def _single_observation_space(self) -> gym.Space:
        return Box(0.0, 1.0, (self._batch.n,), np.float32)

    def _single_action_space(self) -> Box:
        return Box(-1.0, 1.0, (self._batch.n + 1,), np.float32)

    # The vector environment overrides the next two, since it has a time limit of its own.

    def _time_limit(self) -> int | None:
        return None

    def _with_batch(self: Env, batch: EnvBatch, time_limit: int | None) -> Env:
        """See `with_batch`. The copy has none of our listeners, randomness or rendering."""
        duplicate = object.__new__(type(self))
        left_out = ("_shared_listeners", "_streams", GENERATOR_ATTRIBUTE)
        kept = {key: value for key, value in vars(self).items() if key not in left_out}
        vars(duplicate).update(kept, _batch=batch, render_mode=None, _started=False)
        return duplicate

    @property
    def _last_decisions(self) -> tuple[np.ndarray, np.ndarray]:
        return last_decisions(self)

    def _apply(self, function: Callable[["EnvBase"], Result]) -> Result:
        """Run ``function`` on this environment, in the process where it lives."""
        return function(self)

    def _portable(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of a spec, in a form that rebuilds this environment on any machine."""
        portable = dict(arguments)
        if "scenario" in portable and portable["scenario"] not in BUILT_IN:
            portable["scenario"] = self.scenario.to_dict()
        # Gymnasium copies a spec, and an SB3 model cannot be copied. The function around it can.
        if is_from_sb3(sb3_owner_of(portable.get("attacker"))):
            _, attacker_fields = self._batch.attacker.to_state()
            portable["attacker"] = attacker_fields["original"]
        if hasattr(portable.get("autoreset_mode"), "value"):
            portable["autoreset_mode"] = portable["autoreset_mode"].value
        return portable

    def __getstate__(self) -> dict[str, Any]:
        left_out = ("_batch", "_shared_listeners")
        attributes = {key: value for key, value in vars(self).items() if key not in left_out}
        # The keys are part of the stored format, in which the batch is called "games".
        return {"version": VERSION, "games": self._batch.to_state(), "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = checked_state(state, legacy.upgraded_env)
        vars(self).update(state["attributes"])
        self._batch = self._restored_batch(state["games"])

    def __deepcopy__(self: Env, memo: dict) -> Env:
        duplicate = object.__new__(type(self))
        memo[id(self)] = duplicate
        duplicate.__setstate__(copy.deepcopy(self.__getstate__(), memo))
        for listener in self._shared_listeners:
            add_listener(duplicate, listener)
        return duplicate


def batch_of(env: EnvBase) -> EnvBatch:
    """The state of an environment's sub-environments. A single environment has one."""
    return env._batch


def last_decisions(env: EnvBase) -> tuple[np.ndarray, np.ndarray]:
    """The states in which the last step began, with shape (envs,), and its p, (envs, n)."""
    outcome = env._batch.last_outcome
    return outcome.states, outcome.p


def add_listener(env: EnvBase, listener: DecisionListener) -> None:
    """Call ``listener`` with every decision made in this environment, or in a deep copy of it."""
    env._shared_listeners = (*env._shared_listeners, listener)
    env._batch.listeners.append(listener)


def own_time_limit(env: EnvBase) -> int | None:
    """The episode length that a vector environment enforces. Others leave that to a wrapper."""
    return env._time_limit()


def with_batch(env: Env, batch: EnvBatch, time_limit: int | None) -> Env:
    """A copy of an environment that plays ``batch`` in place of its own, and awaits a reset.

    Args:
        env: The environment, which is left as it is.
        batch: It must have the same spaces and size as the environment's own.
        time_limit: The copy's `own_time_limit`, if it is a vector environment.
    """
    return env._with_batch(batch, time_limit)
