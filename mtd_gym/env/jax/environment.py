"""Both environments, for gymnax."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from gymnax.environments import environment, spaces
from jax import Array

from mtd_gym.env.batch import EnvBatch
from mtd_gym.env.family.definition import FIRST_TRAINING_SEED
from mtd_gym.env.family.observations import space_of
from mtd_gym.env.jax import rewards, rules
from mtd_gym.env.jax.params import EnvParams, params_of

ENDLESS = 2**31 - 1
_AMOUNTS = ("tau", "compromised", "attack_loss", "migration_cost")


@struct.dataclass
class EnvState(environment.EnvState):
    config: Array
    game: Array  # a family's scenario, as its place in the pool
    sums: rewards.Sums  # what the reward has learned
    last_period: dict[str, Array]  # what a hidden family shows


class JaxEnv(environment.Environment):
    """It keeps the options, which decide what is compiled. All numbers are in the parameters."""

    def __init__(
        self, games: EnvBatch, reward: str, memory: int, max_steps: int, flatten: bool, legacy: bool
    ) -> None:
        self._params = params_of(games, max_steps)
        self._rules, self._n, self._draws = games.rules, games.n, games.draws_per_step
        self._reward, self._memory, self._flatten, self._legacy = reward, memory, flatten, legacy
        self._boxes = dict(space_of(games.family)) if games.family else {}
        self._is_hidden = "target" in self._boxes

    @property
    def name(self) -> str:
        return "MTDFamily-v0" if self._boxes else "MTD-v0"

    @property
    def default_params(self) -> EnvParams:
        return self._params

    @property
    def num_actions(self) -> int:
        return self._n + 1

    def action_space(self, params: EnvParams | None = None) -> spaces.Box:
        return spaces.Box(-1.0, 1.0, (self._n + 1,))

    def observation_space(self, params: EnvParams | None = None) -> Any:
        boxes: Any = self._boxes
        if not boxes:
            return spaces.Box(0.0, 1.0, (self._n,))
        if not self._flatten:
            return spaces.Dict(
                {k: spaces.Box(0.0, box.high, box.shape) for k, box in boxes.items()}
            )
        high = jnp.concatenate([box.high for box in boxes.values()])
        return spaces.Box(0.0, high, high.shape)

    def get_obs(self, state: EnvState, params: Any = None, key: Any = None) -> Any:
        one_hot = (jnp.arange(self._n) == state.config).astype(jnp.float32)
        if not self._boxes:
            return one_hot
        scenario = {k: each[state.game] for k, each in (params or self._params).shown.items()}
        shown = scenario | state.last_period | {"state": one_hot}
        return jnp.concatenate([shown[k] for k in sorted(shown)]) if self._flatten else shown

    def is_terminated(self, state: EnvState, params: EnvParams) -> Array:
        return jnp.array(False)

    def is_truncated(self, state: EnvState, params: EnvParams) -> Array:
        limit = params.max_steps_in_episode
        return jnp.asarray((state.time >= limit) & (limit < ENDLESS))

    def reset_env(self, key: Array, params: EnvParams) -> tuple[Any, EnvState]:
        state = self.start(jax.random.uniform(key, (2,)), params)
        return self.get_obs(state, params), state

    def step_env(self, key: Array, state: EnvState, action: Any, params: EnvParams) -> tuple:
        draws = jax.random.uniform(key, (self._draws,))
        state, reward, info = self.play(state, action, draws, params)
        return self.get_obs(state, params), state, reward, jnp.array(False), info

    @partial(jax.jit, static_argnames=("self",))
    def step(self, key: Array, state: EnvState, action: Any, params: Any = None) -> tuple:
        """As gymnax's own, but what a reward has learned of one scenario outlasts an episode."""
        params = params or self._params
        draws = _uniform(key, self._draws + (2 if self._boxes else 1))
        played, reward, info = self.play(state, action, draws[: self._draws], params)
        fresh = self.start(draws[self._draws :], params)
        fresh = fresh if self._boxes else fresh.replace(sums=played.sums)
        terminated, truncated = jnp.array(False), self.is_truncated(played, params)
        state = jax.lax.stop_gradient(_either(truncated, fresh, played))
        last = jax.lax.stop_gradient(self.get_obs(played, params))
        info |= {"terminated": terminated, "truncated": truncated, "final_observation": last}
        ends = (truncated,) if self._legacy else (terminated, truncated)
        return self.get_obs(state, params), state, reward, *ends, info

    def start(self, draws: Array, params: EnvParams) -> EnvState:
        """`draws` are uniform, for the configuration and for a family's scenario."""
        pool = len(params.shares)
        keys = [key for key in self._boxes if key != "state"] if self._is_hidden else []
        return EnvState(
            time=jnp.int32(0),
            config=jnp.minimum(draws[0] * self._n, self._n - 1).astype(jnp.int32),
            game=jnp.minimum(draws[-1] * pool, pool - 1).astype(jnp.int32),
            sums=rewards.blank(self._reward, self._n),
            last_period={key: jnp.zeros(self._boxes[key].shape, jnp.float32) for key in keys},
        )

    def play(
        self, state: EnvState, action: Any, draws: Array, params: EnvParams
    ) -> tuple[EnvState, Array, dict[str, Array]]:
        """One period, with these uniform draws. An action that is not finite changes nothing."""
        game: Any = state.game if self._boxes else 0
        p, tau = rules.decode(params, action)
        info = rules.step(params, self._rules, game, state.config, p, tau, draws)
        sums, reward = self._pay(state, p, info["cost"], tau, params)
        shown = self._last_period(state, p, info) if self._is_hidden else {}
        played = info["config"].astype(jnp.int32), sums, shown
        is_valid = ~jnp.isnan(tau)
        config, sums, shown = _either(
            is_valid, played, (state.config, state.sums, state.last_period)
        )
        info = {key: jnp.where(is_valid, info[key], jnp.nan) for key in ("cost", *_AMOUNTS)} | {
            "config": config,
            "target": jnp.where(is_valid, info["target"], -1),
        }
        if self._boxes:
            info["scenario_seed"] = FIRST_TRAINING_SEED + game
        after = EnvState(state.time + 1, config, state.game, sums, shown)
        return after, jnp.where(is_valid, reward, jnp.nan), info

    def _pay(
        self, state: EnvState, p: Array, cost: Array, tau: Array, params: EnvParams
    ) -> tuple[rewards.Sums, Array]:
        share = params.bounds[0] / tau if self._rules.uniformized else 1.0
        if self._reward == "advantage":
            return rewards.advantage(state.sums, state.config, p, cost, tau, share, self._memory)
        if self._reward == "relative" and self._boxes:
            return rewards.relative_in_an_episode(state.sums, share * cost, share * tau)
        if self._reward == "relative":
            return rewards.relative(state.sums, share * cost, share * tau, self._memory)
        return {}, -cost / tau if self._reward == "rate" else -cost

    def _last_period(self, state: EnvState, p: Array, info: dict[str, Array]) -> dict[str, Array]:
        attacks = jnp.arange(len(state.last_period["target"]))
        shown = {
            "previous": jnp.arange(self._n) == state.config,
            "target": attacks == info["target"],
        }
        shown |= {"p": p} | {key: info[key][None] for key in _AMOUNTS}
        return {key: values.astype(jnp.float32) for key, values in shown.items()}


def _uniform(key: Array, count: int) -> Array:
    """Hashing takes most of a step. One hash gives two words, and `uniform` uses only one."""
    if jnp.zeros(0).dtype != jnp.float32 or jax.random.key_data(key).shape != (2,):
        return jax.random.uniform(key, (count,))
    words = [jax.random.key_data(jax.random.fold_in(key, k)) for k in range((count + 1) // 2)]
    return (jnp.concatenate(words)[:count] >> 8).astype(jnp.float32) / 2**24


def _either(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(partial(jnp.where, condition), first, second)
