"""The cost of any agent, with memory or wrappers, by letting it play."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from scipy import special

from mtd_gym import fields, generators
from mtd_gym.errors import InputError, warn
from mtd_gym.evaluation import Estimate
from mtd_gym.game.built_in_attackers import BEST_RESPONSE, described
from mtd_gym.policy import acting
from mtd_gym.scenario import Scenario, ScenarioLike
from mtd_gym.scoring import replay
from mtd_gym.scoring.calling import Caller
from mtd_gym.scoring.games import Driver, Games
from mtd_gym.scoring.training import Training
from mtd_gym.scoring.vetting import require_plain

_GAMES = 20
_EPISODE = 200  # that of MTD-v0
_LONGEST_EPISODE = 10_000


def simulate(
    scenario: ScenarioLike,
    agent: Any,
    *,
    steps: int = 20_000,
    seed: int = 0,
    deterministic: bool = True,
    encoding: str | None = None,
    wrap: Callable[[gym.Env], Any] | None = None,
    attacker: Any = BEST_RESPONSE,
) -> Estimate:
    """Estimate the cost of any agent by play, with a 95% interval.

    An agent whose wrappers or memory depend on episodes is played in whole episodes of its own,
    and the cost is Σc / Στ over those. For any other agent it is the long-run cost.

    Args:
        scenario: A built-in name, a path, a dict or a ``Scenario``.
        agent: Anything that :func:`evaluate` takes. It keeps its ``state`` from step to step, and
            plays through copies of the wrappers that it carries or is handed over with.
        steps: The periods to count, spread over at least 20 games.
        seed: Seeds the games, and meanwhile Python's, NumPy's and PyTorch's generators.
        deterministic: Is passed to the agent's ``predict``.
        encoding: As in :func:`evaluate`.
        wrap: Takes an ``MTD-v0`` and returns it as the agent knows it, as a Gymnasium environment
            or an SB3 ``VecEnv``. It replaces any wrappers that the agent carries.
        attacker: Whom it plays against, as in ``MTD-v0``, whichever attacker it was trained with.

    Returns:
        The cost per unit time, and its interval.
    """
    return watched(
        Scenario.load(scenario), agent, steps, seed, deterministic, encoding, wrap, attacker
    )


def watched(
    scenario: Scenario,
    agent: Any,
    steps: int,
    seed: int,
    deterministic: bool = True,
    encoding: str | None = None,
    wrap: Callable | None = None,
    attacker: Any = BEST_RESPONSE,
    watcher: Callable | None = None,
) -> Estimate:
    """`simulate`, and `watcher` is shown the decisions that count."""
    length = math.ceil(fields.whole(steps, "steps", _GAMES) / _GAMES)
    burn_in, seed = max(100, length // 5), fields.whole(seed, "seed")
    if isinstance(attacker := described(attacker), dict):  # an observer's memory must fill first
        burn_in += min(attacker.get("memory", 0) * scenario.n, 5 * length)
    training = Training(*acting(scenario, agent, encoding))
    with generators.preserved(training.agent):
        generators.seed_all(seed % 2**32)
        stage = _set_up(scenario, training, wrap, deterministic, attacker)
        firsts = np.random.default_rng(seed).integers(2**31, size=-(-_GAMES // stage.driver.width))
        early, counted = [], []
        with stage.caller.undisturbed():
            for first in firsts.tolist():
                stage.caller.memory = None
                stage.driver.reset(first)
                if not stage.games.episodes:
                    stage.play(burn_in // 2)
                    early.append(stage.play(burn_in - burn_in // 2))
                counted.append(stage.play(length, watcher))
    estimate = _ratio(*np.hstack(counted))
    if early:
        forgets_its_start = (1 - scenario.n * scenario.min_probability) ** burn_in < 0.01
        if not forgets_its_start and estimate.high > 1.05 * estimate.cost:
            warn("the games differ widely, and may still depend on where they began; raise steps")
        if stage.caller.memory is not None and training.env is None and wrap is None:
            _warn_of_a_clock(_ratio(*np.hstack(early)), estimate)
    return estimate


class _Stage(NamedTuple):
    driver: Driver
    games: Games
    caller: Caller

    def play(self, periods: int, watcher: Callable | None = None) -> np.ndarray:
        """The expected cost and the time of each game. A begun episode is played to its end."""
        driver, games, totals = self.driver, self.games, np.zeros((2, self.driver.width))
        games.take()
        for period in itertools.count(1):
            driver.step(driver.ask(self.caller))
            done = period >= periods and (not games.episodes or driver.starts.any())
            if cut_short := not done and period >= periods + _LONGEST_EPISODE:
                warn(f"only the first {period:,} periods of the agent's episodes were played")
            if done or cut_short or period % _EPISODE == 0:
                numbers, states, p, tau, costs = games.take()
                if not len(numbers):
                    raise InputError("wrap must return the environment that it is given, wrapped")
                totals += [np.bincount(numbers, each, driver.width) for each in (costs, tau)]
                if watcher is not None:
                    watcher(states, p, tau)
            if done or cut_short:
                break
        return totals


def _set_up(
    scenario: Scenario,
    training: Training,
    wrap: Callable | None,
    deterministic: bool,
    attacker: Any,
) -> _Stage:
    new_games = functools.partial(Games, scenario, attacker=attacker)
    limits = training.stack.time_limits

    def stage(episodes: bool) -> _Stage:
        if wrap is not None:
            limit = min(limits, default=_EPISODE) if episodes else -1
            driver, games = replay.wrapped_anew(new_games, training, wrap, limit)
        elif training.env is not None:
            driver, games = replay.copied(new_games, training, episodes)
        else:
            games = new_games(training.lacks_exposure_layer, False)
            driver = Driver(games(None))
        return _Stage(
            driver, games, Caller(training.agent, driver.action_space.shape, deterministic)
        )

    if wrap is None and training.env is None:
        require_plain(scenario, training)
    elif wrap is None:
        training.warn_of_hidden_layers()
    trial = stage(wrap is not None or bool(limits))
    if wrap is None and not training.unknown_layers:
        training.require_its_normaliser(np.eye(scenario.n, dtype=np.float32))
    with trial.caller.undisturbed():
        if not trial.games.episodes or replay.depends_on_episodes(*trial):
            return trial
    return stage(False)


def _warn_of_a_clock(early: Estimate, late: Estimate) -> None:
    if early.low > 1.05 * late.high or late.low > 1.05 * early.high:
        warn(
            f"the agent has memory, and costs {early.cost:.3g} early in a game but {late.cost:.3g} "
            "later; if it was trained in episodes, pass (agent, env) to play it in those"
        )


def _ratio(costs: np.ndarray, times: np.ndarray) -> Estimate:
    """Σc / Στ over independent games, with the delta method's interval."""
    rate = float(costs.sum() / times.sum())
    error = np.std(costs - rate * times, ddof=1) / times.mean() / math.sqrt(len(costs))
    margin = float(special.stdtrit(len(costs) - 1, 0.975) * error)
    return Estimate(rate, rate - margin, rate + margin)
