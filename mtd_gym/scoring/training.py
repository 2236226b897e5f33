"""What an agent tells us about the observations and actions that it was trained with."""

import inspect
from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym import fields
from mtd_gym.errors import InputError, warn
from mtd_gym.game import actions
from mtd_gym.scoring import layers, traces
from mtd_gym.scoring.calling import is_a
from mtd_gym.wrappers import EXPOSURE_MARK

OWN_FUNCTION = "or pass a function that takes the plain observation and returns the plain action"
_RESTORE = (
    "load it with env=VecNormalize.load(path, env), score it with mtd_gym.simulate and wrap=, "
    + OWN_FUNCTION
)


class WrappedAgentError(InputError):
    """The agent does not act on the plain game, so it has no exact score as it is."""


def is_model(agent: Any) -> bool:
    return is_a(agent, "stable_baselines3.common.base_class", "BaseAlgorithm")


def is_from_sb3(agent: Any) -> bool:
    return is_model(agent) or is_a(agent, "stable_baselines3.common.policies", "BasePolicy")


def parted(agent: Any) -> tuple[Any, Any]:
    """The agent, and the environment that it was handed over with or carries; else None."""
    env = None
    if isinstance(agent, tuple) and len(agent) == 2 and not hasattr(agent, "predict"):
        agent, env = agent
        if not isinstance(env, gym.Env) and not layers.is_vector(env):
            raise InputError("the agent is a pair; give (agent, the environment that it acts in)")
    # A bound `predict` stands for its owner, also where a compiled module forwards to it.
    predict = getattr(agent, "predict", agent)
    if is_from_sb3(owner := getattr(predict, "__self__", None)) and predict.__name__ == "predict":
        agent = owner
    return agent, agent.get_env() if env is None and is_model(agent) else env


class Training:
    def __init__(self, agent: Any, encoding: str | None) -> None:
        self.agent, self.env = parted(agent)
        self.stack = layers.Stack(self.env)
        self._has_exposure_layer = any(map(layers.is_exposure, self.stack.layers))
        self.encoding = self._encoding(encoding)
        self.normalisers = [
            layer
            for layer in reversed(self.stack.layers)
            if layers.is_normaliser(layer) and layer.norm_obs
        ]

    @property
    def lacks_exposure_layer(self) -> bool:
        return self.encoding == "exposure" and not self._has_exposure_layer

    @property
    def unknown_layers(self) -> list[Any]:
        """The wrappers, but for normalisers and for one ExposureAction around each game."""
        once_each = {sum(map(layers.is_exposure, path)) for path in self.stack.active} == {1}
        return [
            layer
            for layer in self.stack.layers
            if not (layers.is_normaliser(layer) or layers.is_out_of_reach(layer))
            and not (once_each and layers.is_exposure(layer))
        ]

    def observe(self, plain: np.ndarray) -> np.ndarray:
        """Observations as the agent knows them."""
        for layer in self.normalisers:
            plain = layer.normalize_obs(plain)
        return plain

    def declared_space(self, kind: str) -> gym.Space | None:
        # An adapter that only forwards attributes may well convert, so ask the agent itself.
        if inspect.getattr_static(self.agent, f"{kind}_space", None) is None:
            return None
        space = getattr(self.agent, f"{kind}_space")
        return space if isinstance(space, gym.Space) else None

    def warn_of_hidden_layers(self) -> None:
        for hidden in filter(layers.is_out_of_reach, self.stack.layers[-1:]):
            warn(
                f"the wrappers inside the agent's {type(hidden).__name__} cannot be seen, as when "
                "it is closed, and the score is wrong if they change observations or actions; "
                f"score it before closing that, or give wrap= to mtd_gym.simulate, {OWN_FUNCTION}"
            )

    def has_young_normaliser(self) -> bool:
        """Whether one has seen too little to have been there throughout the model's training."""
        for layer in self.normalisers if is_model(self.agent) else []:
            moments = layer.obs_rms.values() if isinstance(layer.obs_rms, dict) else [layer.obs_rms]
            if min(each.count for each in moments) < self.agent.num_timesteps / 2:
                return True
        return False

    def require_its_normaliser(self, states: np.ndarray | None) -> None:
        """`states` are all plain observations, where there are only n of them."""
        if not is_model(self.agent):
            return
        had_one = traces.had_normaliser(self.agent)
        if self.normalisers and had_one and not self.has_young_normaliser():
            return
        fits = None
        if states is not None and not self.normalisers:
            fits = traces.saw_one_hot(self.agent)
        if states is not None and fits is None:
            fits = traces.was_trained_on(self.agent, self.observe(states))
        if fits is False:
            raise WrappedAgentError(
                "the model was trained on other observations than its environment now gives, as "
                f"when it has lost its VecNormalize or has a fresh one; {_RESTORE}"
            )
        if fits is None and had_one:
            warn(
                "the model was trained under a VecNormalize that it no longer seems to have, and "
                f"the score is wrong if that normalised observations; {_RESTORE}"
            )

    def _encoding(self, given: str | None) -> str:
        if given is not None:
            fields.choice(given, "encoding", actions.ENCODINGS)
        if getattr(self.agent, "acts_plainly", False):
            return "plain"
        marked = is_from_sb3(self.agent) and hasattr(self.agent.action_space, EXPOSURE_MARK)
        if not marked and not self._has_exposure_layer:
            return given or "plain"
        if given == "plain":
            warn(
                "the model was trained under ExposureAction, but encoding='plain' was asked for; "
                "leave encoding out to score it as it was trained"
            )
        return given or "exposure"
