"""An agent together with all that it carries: its wrappers, encoding, family and episode length."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Literal

import gymnasium as gym

from mtd_gym.env import FamilyEnv, FamilyVectorEnv, MTDEnv
from mtd_gym.env.base import batch_of
from mtd_gym.env.family.definition import EPISODE_STEPS, Family
from mtd_gym.env.family.environments import VectorFlat
from mtd_gym.env.vector import MTDVectorEnv
from mtd_gym.game import actions
from mtd_gym.interop import libraries
from mtd_gym.interop.libraries import EnvLike
from mtd_gym.scenario import Scenario
from mtd_gym.scoring.protocols import is_native, trained_family
from mtd_gym.scoring.wrapper_stack import WrapperStack
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError, warn
from mtd_gym.wrappers import EXPOSURE_MARK, ExposureAction, VectorExposureAction

EXPOSURE_WRAPPERS = (ExposureAction, VectorExposureAction)

# A scorer's argument `wrap`: it takes an environment of ours, and puts the agent's wrappers on it.
WrapFunction = Callable[[gym.Env], EnvLike]
SpaceKind = Literal["observation", "action"]


class AgentUnderTest:
    """An agent that is to be scored, and what we know of the environment that it expects.

    Call `bind` before playing it, to say which scenario or family it is scored on.

    Args:
        agent: Anything that `evaluate` takes, which includes the pair ``(agent, env)``.
        encoding: The action encoding that the user asked for, or None to find it out.

    Attributes:
        agent: The agent alone. For the ``predict`` of a stable-baselines3 (SB3) model, that model.
        model_env: The environment that an SB3 model carries, even if another was handed over.
        stack: The wrappers that the agent acts through. None if it came with no environment.
        family: The family of scenarios that the agent's observations are from, if any.
        episode_steps: The length of the agent's episodes. None if that is unknown or unlimited.
        target: The scenario or the family that it is scored on. `bind` sets this.
        is_setup_checked: Whether `checked_rollout` has run its checks, which it does only once.
    """

    target: Scenario | Family

    def __init__(self, agent: object, encoding: str | None = None) -> None:
        env = None
        if isinstance(agent, tuple) and len(agent) == 2 and not hasattr(agent, "predict"):
            agent, env = agent
            _require_env(env, "the agent is a pair; give (agent, the environment that it acts in)")
        self.agent = libraries.sb3_owner_of(agent)
        self.model_env = self.agent.get_env() if libraries.is_sb3_model(self.agent) else None
        if env is None:
            env = self.model_env

        self.stack = None if env is None else WrapperStack(env)
        self.family: Family | None
        if self.stack is None:
            self.family = trained_family(self.agent)
            self.episode_steps = None if self.family is None else self.family.max_episode_steps
        else:
            base_envs = self.stack.base_envs
            self.family = batch_of(base_envs[0]).family if base_envs else None
            self.episode_steps = min(self.stack.time_limits, default=None)

        self._requested_encoding = None
        if encoding:
            self._requested_encoding = fields.choice(encoding, "encoding", actions.ENCODINGS)
        self.is_setup_checked = False

    def bind(
        self, target: Scenario | Family, wrap: WrapFunction | None = None, length: int | None = None
    ) -> "AgentUnderTest":
        """Set the scenario or the family that the agent is scored on.

        Args:
            target: That scenario or family. An agent that expects a family's observations is scored
                on a scenario as on a family that has only this one.
            wrap: Builds wrappers that replace the agent's own.
            length: A number of steps that replaces the agent's own episode length.

        Returns:
            This object.
        """
        if isinstance(target, Scenario) and self.family is not None:
            scenario = target  # a Family's field `family` is its function from seed to scenario
            target = dataclasses.replace(self.family, family=lambda _seed: scenario, n=None)
        self.target = target
        if length is not None:
            self.episode_steps = length
        if wrap is not None:
            self.stack = WrapperStack(self._wrapped_by(wrap))
            if length is None:
                # The innermost limit is ours, so one that `wrap` adds wins even if it is longer.
                limits = self.stack.time_limits
                self.episode_steps = limits[-1] if limits else None

        is_forced_plain = self._requested_encoding == "plain" and self.encoding == "plain"
        if is_forced_plain and self._was_trained_with_exposure:
            warn(
                "the model was trained under ExposureAction, but encoding='plain' was asked for; "
                "leave encoding out to score it as it was trained"
            )
        return self

    @property
    def has_known_predict(self) -> bool:
        """Whether the agent is ours or SB3's, so that it takes batches and hides no memory."""
        return libraries.is_from_sb3(self.agent) or is_native(self.agent)

    @property
    def has_exposure_wrapper(self) -> bool:
        """Whether ``ExposureAction``, or its vector form, is among the agent's wrappers."""
        if self.stack is None:
            return False
        return any(isinstance(layer, EXPOSURE_WRAPPERS) for layer in self.stack.layers)

    @property
    def encoding(self) -> str:
        """The encoding in which the agent's actions are read: ``"plain"`` or ``"exposure"``."""
        if is_native(self.agent) and not self.has_exposure_wrapper:
            return "plain"
        if self._requested_encoding is not None:
            return self._requested_encoding
        return "exposure" if self._was_trained_with_exposure else "plain"

    def declared_space(self, kind: SpaceKind) -> gym.Space | None:
        """The agent's own ``observation_space`` or ``action_space``, if it has one."""
        name = f"{kind}_space"
        # An adapter that only forwards attributes may well convert observations or actions, so a
        # space counts only if it is the agent's own attribute.
        if inspect.getattr_static(self.agent, name, None) is None:
            return None
        space = getattr(self.agent, name)
        return space if isinstance(space, gym.Space) else None

    def unwrapped_env(self, num_envs: int = 1) -> MTDEnv | MTDVectorEnv:
        """A new environment of the target, with default options. A vector if ``num_envs`` > 1."""
        if isinstance(self.target, Scenario):
            return MTDVectorEnv(num_envs, self.target) if num_envs > 1 else MTDEnv(self.target)
        return FamilyVectorEnv(num_envs, self.target) if num_envs > 1 else FamilyEnv(self.target)

    def stack_or_default(self, num_envs: int) -> WrapperStack:
        """The agent's own stack, or else one around ``num_envs`` new sub-environments.

        The new stack has no wrappers, unless the agent declares flattened observations.
        """
        if self.stack is not None:
            return self.stack
        env = self.unwrapped_env(num_envs)
        given, _ = libraries.single_spaces(env)
        declared = self.declared_space("observation")
        needs_flattening = declared != given and declared == gym.spaces.flatten_space(given)
        if not needs_flattening:
            return WrapperStack(env)
        if isinstance(env, MTDVectorEnv):
            return WrapperStack(VectorFlat(env))
        return WrapperStack(gym.wrappers.FlattenObservation(env))

    @property
    def _was_trained_with_exposure(self) -> bool:
        # ExposureAction marks its action space, which an SB3 model keeps even in a file.
        if libraries.is_from_sb3(self.agent) and hasattr(self.agent.action_space, EXPOSURE_MARK):
            return True
        return self.has_exposure_wrapper

    def _wrapped_by(self, wrap: WrapFunction) -> EnvLike:
        """What the user's function makes of a new environment of the target."""
        steps = EPISODE_STEPS if self.episode_steps is None else self.episode_steps
        if isinstance(self.target, Family):
            env = wrap(gym.make("MTDFamily-v0", family=self.target, max_episode_steps=steps))
        else:
            env = wrap(gym.make("MTD-v0", scenario=self.target, max_episode_steps=steps))
        _require_env(env, "wrap must return a Gymnasium environment or an SB3 VecEnv")
        return env


def _require_env(env: object, message: str) -> None:
    if not isinstance(env, gym.Env) and not libraries.is_vector(env):
        raise InputError(message)
