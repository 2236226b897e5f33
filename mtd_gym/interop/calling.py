"""Asks a user's agent or attacker for actions, in whichever way it understands."""

import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from mtd_gym.interop.libraries import is_instance
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError, brief, located

_OF_PREDICT = {"deterministic", "state", "episode_start"}


class _Form(NamedTuple):
    """How an observation is handed over."""

    batched: bool  # as a batch of one
    tensor: bool
    flat: bool  # a dict as `FlattenObservation` would give it


def flattened(observation: Mapping[str, Any]) -> np.ndarray:
    """One observation or a batch, in the order of Gymnasium's `FlattenObservation`."""
    return np.concatenate([observation[key] for key in sorted(observation)], axis=-1)


class AgentAdapter:
    """`shape` is that of one action, or None to hand on whatever the agent returns."""

    def __init__(self, agent: Any, shape: tuple[int, ...] | None, deterministic: bool) -> None:
        self._agent, self._shape, self._deterministic = agent, shape, deterministic
        self.predicts = hasattr(agent, "predict")
        if not self.predicts and not callable(agent):
            raise InputError(
                f"the agent is {brief(agent)}; give a Policy, an object with predict, or a function"
            )
        self._function = agent.predict if self.predicts else agent
        self.keywords = _keywords(self._function, self.predicts)
        if not deterministic and "deterministic" not in self.keywords:
            self._function = getattr(agent, "sample_action", self._function)  # d3rlpy's name
        self._is_module = is_instance(agent, "torch.nn", "Module")
        tensors = [False, True] if "torch" in sys.modules else [False]
        if self._is_module and not self.predicts:
            tensors.reverse()
        both = (False, True)
        self._forms = [_Form(b, tensor, flat) for flat in both for tensor in tensors for b in both]
        self._batch_forms = [form for form in self._forms if not form.batched]
        self.memory: Any = None  # the state that a recurrent agent returned last
        self.is_recurrent = False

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

    def one(self, observation: Any, start: bool, **offered: Any) -> Any:
        """The action for one observation. The agent gets those of `offered` that it names."""
        return self._first_that_works(self._forms, observation, np.array([start]), (), offered)

    def many(self, observations: Any, starts: np.ndarray) -> Any:
        """The actions for a batch, in one call."""
        return self._first_that_works(self._batch_forms, observations, starts, starts.shape, {})

    def _first_that_works(
        self, forms: list[_Form], seen: Any, starts: np.ndarray, batch: tuple, offered: dict
    ) -> Any:
        """That form is then the only one left."""
        errors = []
        for form in forms:
            if form.flat and not isinstance(seen, Mapping):
                continue
            try:
                action, state = self._call(self._as(form, seen), starts, offered)
                action = self._checked(action, batch)
            except Exception as error:  # the agent's own code may raise anything
                errors.append(error)
            else:
                forms[:], self.memory = [form], state
                self.is_recurrent |= state is not None
                return action
        if isinstance(errors[0], InputError):
            raise errors[0]
        raise InputError(
            f"the agent failed on an observation ({type(errors[0]).__name__}: {errors[0]}); pass "
            "a function that takes one observation, as it is given, and returns one action"
        ) from errors[0]

    def _call(self, observation: Any, starts: np.ndarray, offered: dict) -> tuple[Any, Any]:
        """The action, and the recurrent state if there is one."""
        if (policy := self._noisy_policy()) is not None:
            policy.reset_noise(len(starts))
        # An agent that cannot be told of a start gets a blank memory instead.
        is_blank = "episode_start" not in self.keywords and starts.all()
        given = offered | {"deterministic": self._deterministic, "episode_start": starts.copy()}
        given["state"] = None if is_blank else self.memory
        output = self._function(observation, **{k: given[k] for k in self.keywords if k in given})
        if not isinstance(output, tuple) or len(output) != 2:
            return output, None
        action, state = output
        if not self.predicts and state is not None:
            return output, None
        is_empty = isinstance(state, dict | list | tuple) and not state
        is_memory = "state" in self.keywords or self._shape is None
        return action, state if is_memory and not is_empty else None

    def _checked(self, output: Any, batch: tuple[int, ...]) -> Any:
        if self._shape is None:
            return output
        shape = (*batch, *self._shape)
        with located("the agent's output"):
            action = fields.float_array(output, "action")
            action = action[0] if action.shape == (1, *shape) else action
            if action.shape != shape:
                raise InputError(f"action has shape {action.shape}, expected {shape}")
            if not np.isfinite(action).all():
                raise InputError("action has an entry that is not finite")
        return action

    def _as(self, form: _Form, observation: Any) -> Any:
        if isinstance(observation, Mapping):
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


def _keywords(function: Any, is_predict: bool) -> set[str]:
    """Those that it takes, beyond the observation."""
    try:
        _, *others = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # compiled code has no signature
        return {"deterministic"} if is_predict else set()
    named = {parameter.name for parameter in others}
    if not is_predict:
        return named - _OF_PREDICT
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in others)
    return named | _OF_PREDICT if takes_any else named
