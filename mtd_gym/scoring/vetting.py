"""Whether an agent acts on plain ``MTD-v0``. Unknown wrappers are tried out on copies."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym import generators
from mtd_gym.errors import warn
from mtd_gym.game import actions
from mtd_gym.scenario import Scenario
from mtd_gym.scoring import layers, traces
from mtd_gym.scoring.calling import Caller
from mtd_gym.scoring.games import Driver, Games
from mtd_gym.scoring.training import OWN_FUNCTION, Training, WrappedAgentError, is_model

_PROBE_STEPS = 2100  # ten episodes and a half
_OWN_ACTIONS = 210  # the last steps play the agent's actions, and the others random ones


def decoded(scenario: Scenario, encoding: str, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if encoding == "exposure":
        batch = actions.from_exposure(scenario, batch)
    return actions.decode(scenario, batch)


def require_plain(scenario: Scenario, training: Training) -> None:
    """Fail unless a normaliser and the encoding are all that lay between the agent and the game."""
    n, wrappers = scenario.n, training.unknown_layers
    _require_space(scenario, training, "observation", n, None)
    _require_space(scenario, training, "action", n + 1, None)
    names = ", ".join(dict.fromkeys(type(layer).__name__ for layer in wrappers))
    changes, doubt = _probe(scenario, training) if wrappers else (False, None)
    if not wrappers or changes or doubt:
        _require_space(scenario, training, "action", n + 1, (-1, 1))
        if not (is_model(training.agent) and traces.saw_one_hot(training.agent)):
            _require_space(scenario, training, "observation", n, (0, 1))
    if changes:
        raise WrappedAgentError(
            f"the agent's wrappers ({names}) change its observations or actions; score it "
            f"with mtd_gym.simulate, which plays through them, {OWN_FUNCTION}"
        )
    if doubt:
        warn(
            f"the agent's wrappers ({names}) {doubt}, and the score is wrong if they ever change "
            f"observations or actions; use mtd_gym.simulate, {OWN_FUNCTION}"
        )
    else:
        training.require_its_normaliser(np.eye(n, dtype=np.float32))
    training.warn_of_hidden_layers()


def _require_space(
    scenario: Scenario, training: Training, kind: str, size: int, bounds: tuple[int, int] | None
) -> None:
    if (space := training.declared_space(kind)) is None:
        return
    fits = space.shape == (size,)
    if fits and bounds is not None and isinstance(space, gym.spaces.Box):
        fits = bool((space.low == bounds[0]).all() and (space.high == bounds[1]).all())
    if not fits:
        ours = f"Box({'-1' if kind == 'action' else '0'}, 1, ({size},))"
        raise WrappedAgentError(
            f"the agent's {kind} space is {space}, but that of {scenario.name} is "
            f"{ours}. If the scenario is the right one, score the agent with "
            f"mtd_gym.simulate, which plays through its wrappers, {OWN_FUNCTION}"
        )


def _probe(scenario: Scenario, training: Training) -> tuple[bool, str | None]:
    """Whether copies of the wrappers changed anything, and if not, why they still might."""
    games = Games(scenario, training.lacks_exposure_layer, episodes=True)
    try:
        with generators.preserved(training.agent):
            generators.seed_all(0)
            driver = Driver(layers.rebuilt(training.env, games, episodes=True))
            driver.reset(0)
            if _changes(scenario, training, games, driver):
                return True, None
            return False, "draw random numbers" if draws_random_numbers(games, driver) else None
    except Exception as error:  # the wrappers are the user's, and may not bear copying
        return False, f"could not be tried out ({type(error).__name__}: {error})"


def _changes(scenario: Scenario, training: Training, games: Games, driver: Driver) -> bool:
    n, rng, space = scenario.n, np.random.default_rng(0), driver.action_space
    if space.shape != (n + 1,) or driver.rows().shape[1] != n:
        return True
    known = training.observe(np.eye(n, dtype=np.float32))
    caller = Caller(training.agent, (n + 1,), deterministic=True)
    low, high = (np.where(np.isfinite(end), end, np.sign(end)) for end in (space.low, space.high))
    with caller.undisturbed():
        for left in reversed(range(_PROBE_STEPS)):
            shown, batch = driver.rows(), rng.uniform(low, high, (driver.width, n + 1))
            if left < _OWN_ACTIONS:
                batch = driver.ask(caller)
            driver.step(batch)
            _, states, *played, _ = games.take()
            meant = np.column_stack(decoded(scenario, training.encoding, batch))
            if len(states) != len(batch) or not (
                np.allclose(shown, known[states], 1e-4, 1e-5)
                and np.allclose(np.column_stack(played), meant, 1e-3, 1e-5)
            ):
                return True
    return False


def draws_random_numbers(games: Games, driver: Driver) -> bool:
    """Whether a wrapper draws, from a generator of its own, of the process or of a game."""
    driver.reset(0)
    singles: list[Any] = [game for game in games.made if isinstance(game, gym.Env)]
    twins = [copy.deepcopy(game.np_random) for game in singles]
    own = [*games.made, *(game.np_random for game in singles)]
    fingerprint = generators.fingerprint(driver.env, but=own)
    before = fingerprint()
    for _ in range(2):  # some wrappers sit out the first step of an episode
        driver.step(np.zeros((driver.width, *driver.action_space.shape)))
        for game, twin in zip(singles, twins, strict=True):
            twin.random(game.games.draws_per_step * (1 + driver.starts.any()))
    pairs = zip(singles, twins, strict=True)
    return fingerprint() != before or any(g.np_random.random() != t.random() for g, t in pairs)
