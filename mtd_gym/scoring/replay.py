"""An agent's own wrappers, or those that `wrap` makes, around new games."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym.errors import InputError
from mtd_gym.scoring import layers
from mtd_gym.scoring.calling import Caller
from mtd_gym.scoring.games import Driver, Games
from mtd_gym.scoring.training import Training

NewGames = Callable[[bool, bool], Any]  # takes `exposure` and `episodes`
_LONGEST_TRIAL = 2000


def wrapped_anew(
    new_games: NewGames, training: Training, wrap: Callable, time_limit: int
) -> tuple[Driver, Games]:
    """`time_limit` is that of the game which `wrap` is given, or -1. One that it adds wins."""
    games = new_games(False, time_limit > 0)
    env = wrap(games(None, time_limit))
    if not isinstance(env, gym.Env) and not layers.is_vector(env):
        raise InputError("wrap must return a Gymnasium environment or an SB3 VecEnv")
    stack = layers.Stack(env)
    exposure = training.encoding == "exposure" and not any(map(layers.is_exposure, stack.layers))
    has_own_limit = len(stack.time_limits) > (time_limit > 0)
    if exposure or has_own_limit:
        games = new_games(exposure, bool(stack.time_limits))
        own = max(stack.time_limits[:-1] or stack.time_limits) if has_own_limit else time_limit
        env = wrap(games(None, own))
    return Driver(env), games


def copied(new_games: NewGames, training: Training, episodes: bool) -> tuple[Driver, Games]:
    games = new_games(training.lacks_exposure_layer, episodes)
    name = games.scenario.name
    try:
        driver = Driver(layers.rebuilt(training.env, games, episodes))
        driver.reset(0)
        fits = driver.rows().shape[1] == gym.spaces.flatdim(driver.observation_space)
    except Exception as error:  # the wrappers are the user's
        raise InputError(
            f"the agent's wrappers could not be copied onto {name} "
            f"({type(error).__name__}: {error}); check the scenario, or rebuild them with wrap="
        ) from None
    for kind in ("observation", "action"):
        if (space := training.declared_space(kind)) is not None:
            fits &= space.shape == getattr(driver, f"{kind}_space").shape
    if not fits and driver.observation_space.shape != ():
        raise InputError(
            f"the agent's spaces are not those of its wrappers on {name}; "
            "check the scenario, or rebuild the wrappers with wrap="
        )
    return driver, games


def depends_on_episodes(driver: Driver, games: Games, caller: Caller) -> bool:
    """Whether the agent has memory, or its wrappers do, in an episode of one repeated action."""
    driver.reset(0)
    action: Any = driver.ask(caller)
    shown: dict[tuple, np.ndarray] = {}
    for _ in range(_LONGEST_TRIAL if caller.memory is None else 0):
        rows = driver.rows()
        driver.step(action)
        numbers, states, p, tau, _ = games.take()
        if len(states) != len(rows):
            return True
        for key, now in zip(zip(numbers, states, strict=True), np.c_[rows, p, tau], strict=True):
            if not np.allclose(shown.setdefault(key, now), now, 1e-6, 0):
                return True
        if driver.starts.any():
            break
    return caller.memory is not None
