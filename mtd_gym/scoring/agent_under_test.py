"""An agent, with all that it carries: its wrappers, its encoding, its family and its episodes."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from mtd_gym.env import FamilyEnv, FamilyVectorEnv, MTDEnv
from mtd_gym.env.base import batch_of
from mtd_gym.env.family.definition import EPISODE_STEPS, Family
from mtd_gym.env.family.environments import VectorFlat
from mtd_gym.env.vector import MTDVectorEnv
from mtd_gym.game import actions
from mtd_gym.interop import libraries
from mtd_gym.scenario import Scenario
from mtd_gym.scoring.protocols import is_native, trained_family
from mtd_gym.scoring.wrapper_stack import WrapperStack
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError, warn
from mtd_gym.wrappers import EXPOSURE_MARK, ExposureAction, VectorExposureAction

EXPOSURE_WRAPPERS = ExposureAction, VectorExposureAction


class AgentUnderTest:
    """Takes anything that `evaluate` takes. Then `seat` it at the game in which it is scored."""

    target: Scenario | Family

    def __init__(self, agent: Any, encoding: str | None = None) -> None:
        env = None
        if isinstance(agent, tuple) and len(agent) == 2 and not hasattr(agent, "predict"):
            agent, env = agent
            _require_env(env, "the agent is a pair; give (agent, the environment that it acts in)")
        self.agent = libraries.owner_of(agent)
        self.own_env = self.agent.get_env() if libraries.is_sb3_model(self.agent) else None
        env = self.own_env if env is None else env
        self.stack = None if env is None else WrapperStack(env)
        self.family: Family | None = trained_family(self.agent)
        self.episode_steps = None if self.family is None else self.family.max_episode_steps
        if self.stack is not None:
            self.family = batch_of(self.stack.base_envs[0]).family if self.stack.base_envs else None
            self.episode_steps = min(self.stack.time_limits, default=None)
        self._asked_encoding = encoding and fields.choice(encoding, "encoding", actions.ENCODINGS)
        self.is_vouched_for = False

    def bind(
        self, target: Scenario | Family, wrap: Callable | None = None, length: int | None = None
    ) -> "AgentUnderTest":
        """`wrap` replaces the agent's own wrappers, and `length` its own episodes."""
        if isinstance(target, Scenario) and self.family is not None:  # a family of one
            scenario = target
            target = dataclasses.replace(self.family, family=lambda _: scenario, n=None)
        self.target = target
        if wrap is not None:
            limit: Any = {"max_episode_steps": length or self.episode_steps or EPISODE_STEPS}
            if isinstance(target, Family):
                env = wrap(gym.make("MTDFamily-v0", family=target, **limit))
            else:
                env = wrap(gym.make("MTD-v0", scenario=target, **limit))
            _require_env(env, "wrap must return a Gymnasium environment or an SB3 VecEnv")
            self.stack = WrapperStack(env)
            self.episode_steps = self.stack.time_limits[-1] if self.stack.time_limits else None
        self.episode_steps = length or self.episode_steps
        if self._asked_encoding == "plain" and self.encoding == "plain" and self._knows_exposure:
            warn(
                "the model was trained under ExposureAction, but encoding='plain' was asked for; "
                "leave encoding out to score it as it was trained"
            )
        return self

    @property
    def is_trusted(self) -> bool:
        """Whether we know its `predict`: it takes batches, and keeps no memory of its own."""
        return libraries.is_from_sb3(self.agent) or is_native(self.agent)

    @property
    def has_exposure_layer(self) -> bool:
        layers = self.stack.layers if self.stack else ()
        return any(isinstance(each, EXPOSURE_WRAPPERS) for each in layers)

    @property
    def _knows_exposure(self) -> bool:
        is_sb3 = libraries.is_from_sb3(self.agent)
        is_marked = is_sb3 and hasattr(self.agent.action_space, EXPOSURE_MARK)
        return is_marked or self.has_exposure_layer

    @property
    def encoding(self) -> str:
        if is_native(self.agent) and not self.has_exposure_layer:
            return "plain"
        return self._asked_encoding or ("exposure" if self._knows_exposure else "plain")

    def declared_space(self, kind: str) -> gym.Space | None:
        # An adapter that only forwards attributes may well convert, so ask the agent itself.
        if inspect.getattr_static(self.agent, f"{kind}_space", None) is None:
            return None
        space = getattr(self.agent, f"{kind}_space")
        return space if isinstance(space, gym.Space) else None

    def bare_env(self, rows: int = 1) -> Any:
        if isinstance(self.target, Scenario):
            return MTDVectorEnv(rows, self.target) if rows > 1 else MTDEnv(self.target)
        return FamilyVectorEnv(rows, self.target) if rows > 1 else FamilyEnv(self.target)

    def stack_for(self, rows: int) -> WrapperStack:
        """Its own, or else bare games. Those are flattened if it declares such observations."""
        if self.stack is not None:
            return self.stack
        env = self.bare_env(rows)
        seen, _ = libraries.single_spaces(env)
        if seen != self.declared_space("observation") == gym.spaces.flatten_space(seen):
            env = VectorFlat(env) if rows > 1 else gym.wrappers.FlattenObservation(env)
        return WrapperStack(env)


def _require_env(env: Any, message: str) -> None:
    if not isinstance(env, gym.Env) and not libraries.is_vector(env):
        raise InputError(message)
