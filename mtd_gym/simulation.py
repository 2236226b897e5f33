"""The cost of any agent, with memory or wrappers, by letting it play."""

import math
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import special

from mtd_gym import fields
from mtd_gym.errors import InputError, warn
from mtd_gym.evaluation import Estimate
from mtd_gym.game.rules import expected_outcomes
from mtd_gym.policy import acting
from mtd_gym.scenario import Scenario, ScenarioLike
from mtd_gym.scoring import layers
from mtd_gym.scoring.calling import Caller
from mtd_gym.scoring.games import Games
from mtd_gym.scoring.training import Training

_GAMES = 20


class _Tally:
    """The expected cost and the time of each game, since it was last cleared."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.totals: Any = 0.0

    def __call__(self, states: np.ndarray, p: np.ndarray, tau: np.ndarray) -> None:
        cost = expected_outcomes(self._scenario, states, p, tau)["cost"]
        self.totals = self.totals + np.column_stack([cost, tau])


def simulate(
    scenario: ScenarioLike,
    agent: Any,
    *,
    steps: int = 20_000,
    seed: int = 0,
    deterministic: bool = True,
    encoding: str | None = None,
    wrap: Callable[[gym.Env], Any] | None = None,
) -> Estimate:
    """Estimate the cost of any agent by play, with a 95% interval.

    The agent keeps its ``state`` from step to step. An SB3 model plays through copies of its own
    wrappers. Otherwise ``wrap`` takes an ``MTD-v0`` and returns it as the agent knows it, as a
    Gymnasium environment or an SB3 ``VecEnv``. At least 20 games are played, each for
    ``steps / 20`` periods after a burn-in.
    """
    scenario = Scenario.load(scenario)
    length = math.ceil(fields.whole(steps, "steps", _GAMES) / _GAMES)
    burn_in, seed = max(100, length // 5), fields.whole(seed, "seed")
    training = Training(scenario, *acting(scenario, agent, encoding))
    env, games = _set_up(scenario, training, wrap)
    caller = Caller(training.agent, env.action_space.shape, deterministic)
    width = env.num_envs if layers.is_vec_env(env) else 1
    totals = []
    with caller.undisturbed():
        for first in np.random.default_rng(seed).integers(2**31, size=math.ceil(_GAMES / width)):
            step = _start(env, caller, int(first))
            for period in range(burn_in + length):
                if period == burn_in:
                    for tally in games.watchers:
                        tally.totals = 0.0
                step()
            totals += [tally.totals for tally in games.watchers]
    if not all(np.ndim(each) for each in totals):
        raise InputError("wrap must return the environment that it is given, wrapped")
    estimate = _ratio(*np.vstack(totals).T)
    forgets_its_start = (1 - scenario.n * scenario.min_probability) ** burn_in < 0.01
    if not forgets_its_start and estimate.high > 1.05 * estimate.cost:
        warn("the games differ widely, and may still depend on where they began; raise steps")
    return estimate


def _set_up(scenario: Scenario, training: Training, wrap: Callable | None) -> tuple[Any, Games]:
    def tally() -> _Tally:
        return _Tally(scenario)

    if wrap is not None:
        games = Games(scenario, tally, exposure=False)
        env = wrap(games(None))
        if training.encoding == "exposure" and not any(map(layers.is_exposure, layers.active(env))):
            games = Games(scenario, tally, exposure=True)
            env = wrap(games(None))
        if not isinstance(env, gym.Env) and not layers.is_vec_env(env):
            raise InputError("wrap must return a single Gymnasium environment or an SB3 VecEnv")
        return env, games
    games = training.games(tally)
    if training.env is None:
        training.require_plain()
        return games(None), games
    training.require_reachable()
    try:
        env = layers.rebuilt(training.env, games)
        fits = np.shape(env.reset())[1:] == (env.observation_space.shape or ())
    except Exception as error:  # the wrappers are the user's
        raise InputError(
            f"the model's wrappers could not be copied onto {scenario.name} "
            f"({type(error).__name__}: {error}); check the scenario, or rebuild them with wrap="
        ) from None
    spaces = training.agent.observation_space.shape, training.agent.action_space.shape
    if not fits or spaces != (env.observation_space.shape, env.action_space.shape):
        raise InputError(
            f"the model's spaces are not those of its wrappers on {scenario.name}; "
            "check the scenario, or rebuild the wrappers with wrap="
        )
    return env, games


def _start(env: Any, caller: Caller, seed: int) -> Callable[[], None]:
    """Reset the games and the agent's memory. Returns what plays one period."""
    caller.memory, dtype = None, env.action_space.dtype

    def typed(action: Any) -> Any:
        return action if dtype is None else action.astype(dtype)[()]

    ended: Any
    if layers.is_vec_env(env):
        env.seed(seed)
        observation, ended = env.reset(), np.ones(env.num_envs, bool)
    else:
        observation, ended = env.reset(seed=seed)[0], True

    def step() -> None:
        nonlocal observation, ended
        if layers.is_vec_env(env):
            observation, _, ended, _ = env.step(typed(caller.many(observation, ended)))
        else:
            observation, _, *flags, _ = env.step(typed(caller.one(observation, bool(ended))))
            if ended := any(flags):
                observation = env.reset()[0]

    return step


def _ratio(costs: np.ndarray, times: np.ndarray) -> Estimate:
    """Σc / Στ over independent games, with the delta method's interval."""
    rate = float(costs.sum() / times.sum())
    error = np.std(costs - rate * times, ddof=1) / times.mean() / math.sqrt(len(costs))
    margin = float(special.stdtrit(len(costs) - 1, 0.975) * error)
    return Estimate(rate, rate - margin, rate + margin)
