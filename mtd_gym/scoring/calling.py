"""Asks an agent for actions, in whichever way it understands."""

import inspect
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from mtd_gym import fields
from mtd_gym.env.family.observations import flattened
from mtd_gym.env.vector import row_of
from mtd_gym.errors import InputError, brief, located
from mtd_gym.game.actions import as_batch

_KEYWORDS = {"deterministic", "state", "episode_start"}


def is_a(thing: Any, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that the user has not."""
    return module in sys.modules and isinstance(thing, getattr(sys.modules[module], name, ()))


class _Form(NamedTuple):
    """How one observation is handed over."""

    batched: bool
    tensor: bool
    flat: bool = False  # a dict as `FlattenObservation` would give it


class Caller:
    """`shape` is that of one action, or None to hand on whatever the agent returns."""

    def __init__(self, agent: Any, shape: tuple[int, ...] | None, deterministic: bool) -> None:
        self._agent, self._shape, self._deterministic = agent, shape, deterministic
        self._predicts = hasattr(agent, "predict")
        if not self._predicts and not callable(agent):
            raise InputError(
                f"the agent is {brief(agent)}; give a Policy, an object with predict, or a function"
            )
        self._function = agent.predict if self._predicts else agent
        self._keywords = _keywords(self._function) if self._predicts else set()
        if not deterministic and "deterministic" not in self._keywords:
            self._function = getattr(agent, "sample_action", self._function)  # d3rlpy's name
        self._is_module = is_a(agent, "torch.nn", "Module")
        tensors = [False, True] if "torch" in sys.modules else [False]
        if self._is_module and not self._predicts:
            tensors.reverse()
        self._forms = [_Form(batched, tensor) for tensor in tensors for batched in (False, True)]
        self._forms += [form._replace(flat=True) for form in self._forms]
        self._takes_batches = self._predicts
        self.memory: Any = None  # the state that a recurrent agent returned last

    @contextmanager
    def undisturbed(self) -> Iterator[None]:
        """Ask inside this. It leaves a module's mode and a gSDE model's noise as they were."""
        with ExitStack() as stack:
            if self._is_module:
                for part in self._agent.modules():
                    if hasattr(part, "training"):  # a frozen module has no modes
                        stack.callback(setattr, part, "training", part.training)
                with suppress(NotImplementedError):  # nor has an exported one
                    self._agent.eval()
                stack.enter_context(sys.modules["torch"].no_grad())
            if (policy := self._noisy_policy()) is not None:
                noise = vars(getattr(policy, "actor", policy).action_dist)
                stack.callback(noise.update, dict(noise))
            yield

    def one(self, observation: Any, start: bool = False) -> Any:
        """The action for one observation. The first form that works is kept."""
        errors = []
        for form in self._forms:
            if form.flat and not isinstance(observation, dict):
                continue
            try:
                output = self._call(self._as(form, observation), np.array([start]))
                action = self._checked(output, self._shape)
            except Exception as error:  # the agent's own code may raise anything
                errors.append(error)
            else:
                self._forms = [form]
                return action
        if isinstance(errors[0], InputError):
            raise errors[0]
        raise InputError(
            f"the agent failed on an observation ({type(errors[0]).__name__}: {errors[0]}); pass "
            "a function that takes one observation, as it is given, and returns one action"
        ) from errors[0]

    def many(self, observations: Any, starts: np.ndarray) -> np.ndarray:
        """The actions for a batch, in one call if the agent can."""
        if self._takes_batches:
            try:
                shape = None if self._shape is None else (len(starts), *self._shape)
                return self._checked(self._call(observations, starts), shape)
            except Exception:  # `one` reports it, if the batch was not the cause
                self._takes_batches = False
        return np.array([self.one(row_of(observations, k), each) for k, each in enumerate(starts)])

    def draws(self, observation: np.ndarray, count: int) -> np.ndarray:
        """Independent actions for one observation."""

        def batch() -> np.ndarray:
            self.memory = None
            return self.many(np.tile(observation, (count, 1)), np.zeros(count, bool))

        actions = batch()
        if self._takes_batches and (actions == actions[0]).all() and (batch() != actions).any():
            self._takes_batches = False  # it draws once for a whole batch
            return batch()
        return actions

    def _call(self, observation: Any, starts: np.ndarray) -> Any:
        if (policy := self._noisy_policy()) is not None:
            policy.reset_noise(len(starts))
        given: dict[str, Any] = {"deterministic": self._deterministic}
        if self.memory is not None:
            given.update(state=self.memory, episode_start=starts)
        output = self._function(observation, **{k: given[k] for k in self._keywords & set(given)})
        if not isinstance(output, tuple) or len(output) != 2:
            return output
        action, state = output
        if "state" in self._keywords and not (isinstance(state, dict | list | tuple) and not state):
            self.memory = state
        return action if self._predicts or state is None else output

    def _checked(self, output: Any, shape: tuple[int, ...] | None) -> Any:
        if shape is None:
            return output
        with located("the agent's output"):
            action = fields.float_array(output, "action")
            action = action[0] if action.shape == (1, *shape) else action
            return as_batch(action, shape).reshape(shape) if shape else action

    def _as(self, form: _Form, observation: Any) -> Any:
        if isinstance(observation, dict):
            if not form.flat:
                return {key: self._as(form, values) for key, values in observation.items()}
            observation = flattened(observation)
        if isinstance(observation, np.ndarray):
            observation = observation.copy()  # the agent may write to it
        if form.batched:
            observation = np.asarray(observation)[None]
        if not form.tensor:
            return observation
        tensor = sys.modules["torch"].as_tensor(observation)
        weights = next(self._agent.parameters(), None) if self._is_module else None
        return tensor if weights is None else tensor.to(weights)

    def _noisy_policy(self) -> Any:
        """With gSDE, SB3 reuses one draw of the noise until it is told to draw again."""
        if self._deterministic:
            return None
        policy = getattr(self._agent, "policy", self._agent)
        uses_sde = getattr(getattr(policy, "actor", policy), "use_sde", False)
        return policy if uses_sde and hasattr(policy, "reset_noise") else None


def _keywords(predict: Any) -> set[str]:
    try:
        parameters = inspect.signature(predict).parameters
    except (TypeError, ValueError):  # compiled code has no signature
        return {"deterministic"}
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return _KEYWORDS
    return _KEYWORDS & set(parameters)
