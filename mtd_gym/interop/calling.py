"""Asks a user's agent or attacker for actions, in whichever form it accepts observations."""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np

from mtd_gym.interop import networks
from mtd_gym.interop.libraries import is_instance
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError, brief, located

# The keywords of stable-baselines3's (SB3's) `predict`, which many other libraries have adopted.
_PREDICT_KEYWORDS = {"deterministic", "state", "episode_start"}
# The usual names of the argument by which a JAX function gets its random key.
_KEY_ARGUMENTS = {"key", "rng", "rngs", "rng_key", "prng_key", "random_key", "seed"}


class _Form(NamedTuple):
    """One way to hand an observation to an agent."""

    batched: bool  # with a new first axis, as a batch of one
    tensor: bool  # as a PyTorch tensor
    flat: bool  # a dict as one array, as `FlattenObservation` would give it


def flattened(observation: Mapping[str, np.ndarray]) -> np.ndarray:
    """Join the arrays of a dict observation, or of a batch of them, along their last axis.

    The keys are taken in sorted order, as by Gymnasium's ``FlattenObservation``.
    """
    return np.concatenate([observation[key] for key in sorted(observation)], axis=-1)


class AgentAdapter:
    """One interface for any agent: an object with ``predict``, a PyTorch module, or a function.

    Agents differ in whether they take an array or a tensor, a batch or one observation, and a dict
    or a flat array. The first call tries these forms in turn. Later calls use the form that worked.

    Args:
        agent: The user's object.
        shape: The shape of one action. Outputs are converted to float64 and checked against it.
            With None, they are handed on unchecked.
        deterministic: Whether to ask for the agent's deterministic action, or for a sampled one.

    Attributes:
        predicts: Whether the agent has ``predict``. Otherwise the agent itself is called.
        keywords: The names of the arguments that the agent may be given, beyond the observation.
        memory: The recurrent state that the agent returned last, and is given in the next call.
            Set it to None to make the agent forget.
        is_recurrent: Whether the agent has ever returned a recurrent state.
    """

    def __init__(self, agent: object, shape: tuple[int, ...] | None, deterministic: bool) -> None:
        self._agent: Any = agent  # of any library, so its methods are found by name
        self._shape = shape
        self._deterministic = deterministic
        self._is_module = is_instance(agent, "torch.nn", "Module")

        self.predicts = hasattr(agent, "predict")
        if not self.predicts and not callable(agent):
            raise InputError(
                f"the agent is {brief(agent)}; give a Policy, an object with predict, or a function"
            )
        self._function: Any = getattr(agent, "predict", agent)
        self.keywords = _accepted_keywords(self._function, self.predicts)
        if not deterministic and "deterministic" not in self.keywords:
            self._function = getattr(agent, "sample_action", self._function)  # d3rlpy's name

        self._forms = _forms_to_try(tensors_first=self._is_module and not self.predicts)
        self._batch_forms = [form for form in self._forms if not form.batched]
        self.memory: object = None
        self.is_recurrent = False

    @contextmanager
    def undisturbed(self) -> Iterator[None]:
        """A context in which to ask for actions, so that the agent is left as it was.

        Inside, the agent's networks are in evaluation mode, as ``networks.py`` describes.
        Afterwards they are restored, and so is the noise of an SB3 model that uses generalised
        state-dependent exploration (gSDE).
        """
        with ExitStack() as on_exit:
            # An agent may sample by dropout or by noisy layers, which act only in training mode.
            keep_noise = not self._deterministic and not self._is_module
            on_exit.enter_context(networks.evaluation_mode(self._agent, keep_noise))
            if self._is_module:  # any other agent may need gradients to choose its action
                on_exit.enter_context(sys.modules["torch"].no_grad())
            policy = self._gsde_policy()
            if policy is not None:
                actor = getattr(policy, "actor", policy)
                noise = vars(actor.action_dist)
                on_exit.callback(noise.update, dict(noise))
            yield

    def act(self, observation: object, start: bool, **offered: object) -> Any:
        """The agent's action for one observation.

        Args:
            observation: The observation, with no batch axis.
            start: Whether it is the first of an episode.
            **offered: Optional keyword arguments. The agent gets those that its signature names.
        """
        return self._act(self._forms, observation, np.array([start]), (), offered)

    one = act  # the name in release 0.4.0, which SB3 attackers that were pickled then still call

    def act_on_batch(self, observations: object, starts: np.ndarray) -> np.ndarray:
        """The agent's actions for a batch of observations, from one call.

        Args:
            observations: The batch.
            starts: Whether each observation is the first of an episode, with shape (batch,).
        """
        return self._act(self._batch_forms, observations, starts, starts.shape, {})

    def _act(
        self,
        forms: list[_Form],
        observation: object,
        starts: np.ndarray,
        batch_shape: tuple[int, ...],
        offered: Mapping[str, object],
    ) -> Any:
        """Call the agent in the first form that works, and remove all others from ``forms``."""
        errors = []
        for form in forms:
            if form.flat and not isinstance(observation, Mapping):
                continue
            try:
                output, memory = self._call(self._converted(observation, form), starts, offered)
                action = self._checked(output, batch_shape)
            except Exception as error:  # the agent's own code may raise anything
                errors.append(error)
            else:
                forms[:] = [form]
                self.memory = memory
                self.is_recurrent |= memory is not None
                return action

        error_of_likeliest_form = errors[0]
        if isinstance(error_of_likeliest_form, InputError):
            raise error_of_likeliest_form
        reason = f"{type(error_of_likeliest_form).__name__}: {error_of_likeliest_form}"
        remedy = (
            "pass a function that takes one observation, as it is given, and returns one action"
        )
        if _needs_random_key(self._function):
            remedy = (
                "it takes a random key, and with a fixed key the score would be that of one "
                "arbitrary draw. Pass a function that returns the policy's mean action, as "
                "docs/jax.md shows for Rejax, or give mtd_gym.evaluate_sampling a function that "
                "uses a new key in each call"
            )
        raise InputError(
            f"the agent failed on an observation ({reason}); {remedy}"
        ) from error_of_likeliest_form

    def _call(
        self, observation: object, starts: np.ndarray, offered: Mapping[str, object]
    ) -> tuple[object, object]:
        """Call the agent once. Returns its unchecked action, and its recurrent state or None."""
        policy = self._gsde_policy()
        if policy is not None:
            policy.reset_noise(len(starts))

        # An agent that cannot be told of an episode's start gets a blank memory instead.
        must_forget = "episode_start" not in self.keywords and starts.all()
        available = {
            **offered,
            "deterministic": self._deterministic,
            "episode_start": starts.copy(),
            "state": None if must_forget else self.memory,
        }
        arguments = {name: available[name] for name in self.keywords if name in available}
        return self._action_and_memory(self._function(observation, **arguments))

    def _action_and_memory(self, output: object) -> tuple[object, object]:
        """Split the agent's output, which is an action, or a pair (action, state) as in SB3."""
        if not isinstance(output, tuple) or len(output) != 2:
            return output, None
        action, state = output
        if not self.predicts and state is not None:
            return output, None  # a plain function has no state, so the pair is its action
        if isinstance(state, dict | list | tuple) and not state:
            return action, None
        # If the agent takes no state, the second item is something else, such as a value. For an
        # attacker, whose `shape` is None, it still counts, so that the caller can refuse it.
        is_memory = "state" in self.keywords or self._shape is None
        return action, state if is_memory else None

    def _checked(self, output: object, batch_shape: tuple[int, ...]) -> object:
        """The output as a finite array of the expected shape, unless no shape is expected."""
        if self._shape is None:
            return output
        shape = (*batch_shape, *self._shape)
        with located("the agent's output"):
            action = fields.float_array(output, "action")
            if action.shape == (1, *shape):
                action = action[0]
            if action.shape != shape:
                raise InputError(f"action has shape {action.shape}, expected {shape}")
            if not np.isfinite(action).all():
                raise InputError("action has an entry that is not finite")
        return action

    def _converted(self, observation: object, form: _Form) -> object:
        """The observation in the given form."""
        if isinstance(observation, Mapping):
            if not form.flat:
                return {key: self._converted(part, form) for key, part in observation.items()}
            observation = flattened(observation)
        if isinstance(observation, np.ndarray):
            observation = observation.copy()  # the agent may write to it
        if form.batched:
            observation = np.asarray(observation)[None]
        if not form.tensor:
            return observation
        tensor = sys.modules["torch"].as_tensor(observation)
        weights = next(self._agent.parameters(), None) if self._is_module else None
        return tensor if weights is None else tensor.to(weights)  # their device and dtype

    def _gsde_policy(self) -> Any:
        """The agent's SB3 policy, if it is to sample with state-dependent exploration. Else None.

        Such a policy reuses one draw of its noise until it is told to draw again.
        """
        if self._deterministic:
            return None
        policy = getattr(self._agent, "policy", self._agent)
        actor = getattr(policy, "actor", policy)
        if getattr(actor, "use_sde", False) and hasattr(policy, "reset_noise"):
            return policy
        return None


def _forms_to_try(tensors_first: bool) -> list[_Form]:
    """All forms of an observation, the likeliest first."""
    tensor_choices = [False, True] if "torch" in sys.modules else [False]
    if tensors_first:
        tensor_choices.reverse()
    return [
        _Form(batched, tensor, flat)
        for flat in (False, True)
        for tensor in tensor_choices
        for batched in (False, True)
    ]


def _needs_random_key(function: Callable[..., object]) -> bool:
    """Whether ``function`` has a required argument that is named like a random key."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # compiled code has no signature
        return False
    required = {parameter.name for parameter in parameters if parameter.default is parameter.empty}
    return len(required) > 1 and not required.isdisjoint(_KEY_ARGUMENTS)


def _accepted_keywords(function: Callable[..., object], is_predict: bool) -> set[str]:
    """The names of the arguments that ``function`` may be given, beyond the observation.

    Only a ``predict`` method gets SB3's keywords. A plain function may mean other things by them.
    """
    try:
        _observation, *others = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # compiled code has no signature
        return {"deterministic"} if is_predict else set()
    names = {parameter.name for parameter in others}
    if not is_predict:
        return names - _PREDICT_KEYWORDS
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in others):
        return names | _PREDICT_KEYWORDS
    return names
