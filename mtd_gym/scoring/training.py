"""What a model tells us about the observations and actions that it was trained with."""

import inspect
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym import fields, generators
from mtd_gym.errors import InputError, warn
from mtd_gym.game import actions
from mtd_gym.scenario import Scenario
from mtd_gym.scoring import layers
from mtd_gym.scoring.calling import is_a
from mtd_gym.scoring.games import Games
from mtd_gym.wrappers import EXPOSURE_MARK

_PROBE_STEPS = 24
_OWN_FUNCTION = "or pass a function that takes MTD-v0's observation and returns its action"


class WrappedAgentError(InputError):
    """The agent does not act on plain MTD-v0, so it has no exact score as it is."""


def is_model(agent: Any) -> bool:
    return is_a(agent, "stable_baselines3.common.base_class", "BaseAlgorithm")


def is_from_sb3(agent: Any) -> bool:
    return is_model(agent) or is_a(agent, "stable_baselines3.common.policies", "BasePolicy")


class _Latest(list):
    def __call__(self, states: np.ndarray, p: np.ndarray, tau: np.ndarray) -> None:
        self.append(np.column_stack([states, p, tau]))


class Training:
    def __init__(self, scenario: Scenario, agent: Any, encoding: str | None) -> None:
        self._scenario = scenario
        owner: Any = getattr(agent, "__self__", None)
        self.agent: Any = owner if is_from_sb3(owner) and agent.__name__ == "predict" else agent
        self.env = self.agent.get_env() if is_model(self.agent) else None
        self._layers = [] if self.env is None else list(layers.active(self.env))
        self.has_exposure_layer = any(map(layers.is_exposure, self._layers))
        self.encoding = self._encoding(encoding)

    def observe(self, one_hot: np.ndarray) -> np.ndarray:
        """Observations as the agent knows them."""
        for layer in filter(layers.is_normaliser, reversed(self._layers)):
            one_hot = layer.normalize_obs(one_hot)
        return one_hot

    def decode(self, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.encoding == "exposure":
            batch = actions.from_exposure(self._scenario, batch)
        return actions.decode(self._scenario, batch)

    def require_plain(self) -> None:
        """Fail unless `observe` and `decode` are all that lay between the agent and the game."""
        n = self._scenario.n
        self._require_space("observation", n, None)
        self._require_space("action", n + 1, None)
        unknown = [layer for layer in self._layers if not layers.is_normaliser(layer)]
        if self.has_exposure_layer:
            unknown.remove(next(filter(layers.is_exposure, unknown)))
        wrappers = [layer for layer in unknown if not layers.is_out_of_reach(layer)]
        vouched = self._probe() if wrappers else None
        if not vouched:
            self._require_space("action", n + 1, (-1, 1))
            if not self._saw_one_hot():
                self._require_space("observation", n, (0, 1))
        names = ", ".join(type(layer).__name__ for layer in wrappers)
        if vouched is False:
            raise WrappedAgentError(
                f"the model's wrappers ({names}) change its observations or actions; score it "
                f"with mtd_gym.simulate, which plays through them, {_OWN_FUNCTION}"
            )
        if wrappers and vouched is None:
            warn(
                f"the model's wrappers ({names}) could not be tried out, and the score is wrong if "
                f"they change observations or actions; use mtd_gym.simulate with wrap=, "
                + _OWN_FUNCTION
            )
        self.require_reachable()

    def require_reachable(self) -> None:
        """Fail on signs of wrappers that the model no longer has, or has in other processes."""
        if self._hides_wrappers():
            raise WrappedAgentError(
                "the model has observation or action wrappers in other processes; score it with "
                f"mtd_gym.simulate and wrap=, {_OWN_FUNCTION}"
            )
        explained = any(
            not layers.is_exposure(layer) and not layers.is_out_of_reach(layer)
            for layer in self._layers
        )
        if not explained and self._saw_one_hot() is False:
            raise WrappedAgentError(
                "the model was trained on transformed observations, as under VecNormalize, and no "
                "longer has that wrapper; load it with env=VecNormalize.load(path, env), score it "
                f"with mtd_gym.simulate and wrap=, {_OWN_FUNCTION}"
            )

    def _encoding(self, given: str | None) -> str:
        if given is not None:
            fields.choice(given, "encoding", actions.ENCODINGS)
        if getattr(self.agent, "acts_plainly", False):
            return "plain"
        marked = is_from_sb3(self.agent) and hasattr(self.agent.action_space, EXPOSURE_MARK)
        if not marked and not self.has_exposure_layer:
            return given or "plain"
        if given == "plain":
            warn(
                "the model was trained under ExposureAction, but encoding='plain' was asked for; "
                "leave encoding out to score it as it was trained"
            )
        return given or "exposure"

    def _require_space(self, kind: str, size: int, bounds: tuple[int, int] | None) -> None:
        # An adapter that only forwards attributes may well convert, so ask the agent itself.
        if inspect.getattr_static(self.agent, f"{kind}_space", None) is None:
            return
        space: Any = getattr(self.agent, f"{kind}_space")
        if not isinstance(space, gym.Space):
            return
        fits = space.shape == (size,)
        if fits and bounds is not None and isinstance(space, gym.spaces.Box):
            fits = bool((space.low == bounds[0]).all() and (space.high == bounds[1]).all())
        if not fits:
            ours = f"Box({'-1' if kind == 'action' else '0'}, 1, ({size},))"
            raise WrappedAgentError(
                f"the agent's {kind} space is {space}, but that of {self._scenario.name} is "
                f"{ours}. If the scenario is the right one, score the agent with "
                f"mtd_gym.simulate, which plays through its wrappers, {_OWN_FUNCTION}"
            )

    def _saw_one_hot(self) -> bool | None:
        """SB3 keeps a model's last observations, also in its file."""
        last = vars(self.agent).get("_last_obs") if is_model(self.agent) else None
        if not isinstance(last, np.ndarray):
            return None
        return bool(np.isin(last, (0, 1)).all() and (last.sum(axis=-1) == 1).all())

    def _hides_wrappers(self) -> bool:
        remote = self._layers[-1] if self._layers else None
        if not layers.is_vec_env(remote) or not layers.is_out_of_reach(remote):
            return False
        kinds = [gym.ObservationWrapper] + [gym.ActionWrapper] * (self.encoding == "plain")
        with suppress(OSError, EOFError):  # its processes have ended
            return any(any(remote.env_is_wrapped(kind)) for kind in kinds)  # type: ignore[union-attr]
        return False

    def games(self, new_watcher: Any) -> Games:
        exposure = self.encoding == "exposure" and not self.has_exposure_layer
        return Games(self._scenario, new_watcher, exposure)

    def _probe(self) -> bool | None:
        """Whether copies of the wrappers do what `observe` and `decode` do. None if they fail."""
        games, rng, n = self.games(_Latest), np.random.default_rng(0), self._scenario.n
        try:
            with generators.preserved():
                env = layers.rebuilt(self.env, games)
                observations = env.reset()
                space = env.action_space
                for _ in range(_PROBE_STEPS):
                    batch = rng.uniform(space.low, space.high, (env.num_envs, n + 1))
                    shown, observations = observations, env.step(batch.astype(np.float32))[0]
                    played = np.vstack([each for watcher in games.watchers for each in watcher])
                    for watcher in games.watchers:
                        watcher.clear()
                    one_hot = np.eye(n, dtype=np.float32)[played[:, 0].astype(int)]
                    decisions = np.column_stack(self.decode(batch))
                    if len(played) != len(batch) or not (
                        np.allclose(shown, self.observe(one_hot), 1e-4, 1e-5)
                        and np.allclose(played[:, 1:], decisions, 1e-3, 1e-5)
                    ):
                        return False
        except Exception:  # the wrappers are the user's, and may not bear copying
            return None
        return True
