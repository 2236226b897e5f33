"""Exact scores on scenarios that an agent never trained on."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import special

from mtd_gym import InputError, Policy, Scenario, fields, generators
from mtd_gym.agents.gaps.regret import Meter
from mtd_gym.agents.gaps.split import Gap, split_against
from mtd_gym.agents.solver import optimum
from mtd_gym.env.family.definition import EPISODE, HELD_OUT, Family
from mtd_gym.env.family.environments import VectorFlat
from mtd_gym.errors import warn
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.memory import require_memory
from mtd_gym.scoring import layers, replay
from mtd_gym.scoring.calling import Caller
from mtd_gym.scoring.games import Decisions, Driver, FamilyGames
from mtd_gym.scoring.training import OWN_FUNCTION, Training, WrappedAgentError, is_from_sb3
from mtd_gym.scoring.vetting import draws_random_numbers

_CHECKED_EPISODES, _WITH_WRAPPERS = 2, 10


@dataclass(frozen=True)
class HeldOut:
    """An agent's scores on held-out scenarios.

    Attributes:
        mean: The mean of the gaps, or of the regrets.
        low: The lower end of a 95% interval for the family's mean; infinite for one scenario.
        high: The upper end.
        each: In the order of the scenarios' seeds, a :class:`Gap` for each, or with
            ``observe="outcome"`` the regret of its episode.
    """

    mean: float
    low: float
    high: float
    each: tuple[Any, ...]

    @classmethod
    def of(cls, each: Sequence[Any]) -> "HeldOut":
        values = np.array([score.gap if isinstance(score, Gap) else score for score in each])
        mean, margin = float(values.mean()), math.inf
        if len(values) > 1 and math.isfinite(mean):
            error = values.std(ddof=1) / math.sqrt(len(values))
            margin = float(special.stdtrit(len(values) - 1, 0.975) * error)
        return cls(mean, min(mean, 1e308) - margin, mean + margin, tuple(each))


def held_out(
    agent: Any,
    family: str | Callable[[int], Any] = "paper-a",
    *,
    n: int | None = None,
    observe: str = "scenario",
    count: int = 100,
    max_episode_steps: int | None = None,
    seed: int = 0,
    encoding: str | None = None,
    wrap: Callable[[gym.Env], Any] | None = None,
    attacker: Any = BEST_RESPONSE,
    **arguments: Any,
) -> HeldOut:
    """Score an agent of ``MTDFamily-v0`` on the scenarios with seeds from 0 up.

    With ``observe="scenario"`` each score is the exact gap of the agent's policy. That policy is
    checked against play; if they differ, you get a warning and the regret of one episode instead.
    With ``observe="outcome"`` each score is the exact regret of one episode.

    Args:
        agent: An object with ``predict``, a torch module, a function, or a pair ``(agent, env)``.
            It acts through copies of its own wrappers, and keeps its ``state`` within an episode.
        family: As in ``MTDFamily-v0``.
        n: Likewise.
        observe: Likewise.
        count: The number of scenarios, at most 1,000.
        max_episode_steps: The length of an episode. By default the agent's own, or 200.
        seed: Seeds the episodes.
        encoding: As in :func:`mtd_gym.evaluate`.
        wrap: As in :func:`mtd_gym.simulate`, for an ``MTDFamily-v0``.
        attacker: Whom the agent meets in its episodes. Scores stay against the best response.
        **arguments: ``nu``, ``spread`` and ``max_attacks``, as in ``MTDFamily-v0``.

    Returns:
        The mean with its interval, and each scenario's score.
    """
    fields.mapping(arguments, [], ["nu", "spread", "max_attacks", "num_scenarios"])
    drawn = Family.of({"family": family, "n": n, "observe": observe, **arguments})
    seeds = range(fields.whole(count, "count", 1, HELD_OUT))
    if max_episode_steps is not None:
        max_episode_steps = fields.whole(max_episode_steps, "max_episode_steps", least=1)
    options = max_episode_steps, fields.whole(seed, "seed"), encoding, wrap, attacker
    return HeldOut.of(scores_on(agent, drawn, seeds, *options))


def scores_on(
    agent: Any,
    family: Family,
    seeds: Sequence[int],
    length: int | None,
    seed: int,
    encoding: str | None = None,
    wrap: Callable | None = None,
    attacker: Any = BEST_RESPONSE,
) -> list[Any]:
    """A Gap or a regret for each of these scenarios."""
    size, what = 32 * len(seeds) * family.first.n**2, f"{len(seeds):,} scenarios of this size"
    require_memory(size, what, "lower count or n")
    scenarios = [family.scenario(each) for each in seeds]
    if getattr(agent, "plans_any_scenario", False):
        policies = [agent.policy_for(scenario) for scenario in scenarios]
        if family.observe == "scenario":
            return list(map(_gap, scenarios, policies))
        agent = _ByTable(policies)
    training = Training(agent, encoding)
    with generators.preserved(training.agent):
        generators.seed_all(seed % 2**32)
        stage = _Stage(family, np.array(seeds), training, length, wrap, attacker)
        with stage.caller.undisturbed():
            if family.observe == "outcome":
                return list(map(_regret, scenarios, stage.episodes(len(seeds), seed)))
            policies = stage.policies(scenarios)
            if stage.plays_by(policies, seed):
                return list(map(_gap, scenarios, policies))
            warn(
                "the agent does not play by one table in each scenario, as when it samples, or "
                "when it or its wrappers have memory; each gap is therefore the regret of one "
                "episode, with no where and when"
            )
            regrets = list(map(_regret, scenarios, stage.episodes(len(seeds), seed)))
    optima = (optimum(scenario, grid=False).cost for scenario in scenarios)
    return [
        Gap(o * (1 + r), o, r, math.nan, math.nan) for o, r in zip(optima, regrets, strict=True)
    ]


def _gap(scenario: Scenario, policy: Policy) -> Gap:
    return split_against(optimum(scenario, grid=False).cost, scenario, policy)


def _regret(scenario: Scenario, episode: Decisions) -> float:
    return Meter().add(scenario, episode.states, episode.p, episode.tau).regret


class _ByTable:
    """Plays one policy in each game of a batch."""

    acts_plainly = True

    def __init__(self, policies: list[Policy]) -> None:
        self._actions = np.array([each.predict(np.eye(len(each.periods)))[0] for each in policies])

    def predict(self, observations: dict) -> tuple[np.ndarray, None]:
        states = np.atleast_2d(observations["state"]).argmax(axis=1)
        return self._actions[np.arange(len(states)), states], None


class _Stage:
    """The agent, in copies of its wrappers, on games of the family."""

    def __init__(
        self,
        family: Family,
        seeds: np.ndarray,
        training: Training,
        length: int | None,
        wrap: Callable | None,
        attacker: Any,
    ) -> None:
        new_games = functools.partial(FamilyGames, family, attacker=attacker)
        own = min(training.stack.time_limits, default=None)
        self._seeds, self._length, self._n = seeds, length or own or EPISODE, family.first.n
        self._has_wrappers = wrap is not None or bool(training.unknown_layers)
        self.games: Any
        if wrap is not None:
            self.driver, self.games = replay.wrapped_anew(new_games, training, wrap, self._length)
            self._length = length or min(layers.Stack(self.driver.env).time_limits)
        elif training.env is not None:
            training.warn_of_hidden_layers()
            self.driver, self.games = replay.copied(new_games, training, self._length == own)
            if self._has_wrappers and own and self._length > own:
                warn(f"the agent's wrappers were made for episodes of {own:,} steps, not so many")
        else:
            self.games = new_games(training.lacks_exposure_layer, False)
            takes_batches = is_from_sb3(training.agent) or hasattr(training.agent, "acts_plainly")
            if takes_batches:
                self.games.width = len(seeds) if family.observe == "outcome" else self._n
            self.driver = Driver(_as_declared(self.games(None), training))
        if wrap is None:
            training.require_its_normaliser(None)
        self.caller = Caller(training.agent, self.driver.action_space.shape, deterministic=True)

    def policies(self, scenarios: list[Scenario]) -> list[Policy]:
        """From the agent's first decision in each state of each scenario."""
        n, moves, periods = self._n, [], []
        for jobs in self._batches(len(scenarios) * n):
            first = self._play(self._seeds[jobs // n], jobs % n, None, steps=1)
            moves += [episode.p[0] for episode in first]
            periods += [episode.tau[0] for episode in first]
        return [
            Policy(moves[k * n : (k + 1) * n], periods[k * n : (k + 1) * n], scenario)
            for k, scenario in enumerate(scenarios)
        ]

    def plays_by(self, policies: list[Policy], seed: int) -> bool:
        count = _WITH_WRAPPERS if self._has_wrappers else _CHECKED_EPISODES
        for k, episode in enumerate(self.episodes(count, seed)):
            policy = policies[k % len(policies)]
            meant = np.column_stack([policy.transitions, policy.periods])[episode.states]
            if not np.allclose(np.column_stack([episode.p, episode.tau]), meant, 1e-3, 1e-5):
                return False
        if self._has_wrappers and draws_random_numbers(self.games, self.driver):
            warn(
                "the agent's wrappers draw random numbers, and the gaps are wrong if they ever "
                f"change observations or actions; leave those wrappers out, {OWN_FUNCTION}"
            )
        return self.caller.memory is None

    def episodes(self, count: int, seed: int) -> list[Decisions]:
        rng, played = np.random.default_rng(seed), []
        for jobs in self._batches(count):
            seeds = self._seeds[jobs % len(self._seeds)]
            played += self._play(seeds, None, int(rng.integers(2**31)), self._length)
        return played[:count]

    def _batches(self, count: int) -> Iterator[np.ndarray]:
        """One job for each game at a time. The last batch is filled up with repeats."""
        for first in range(0, count, self.driver.width):
            yield np.minimum(first + np.arange(self.driver.width), count - 1)

    def _play(
        self, seeds: np.ndarray, states: np.ndarray | None, seed: int | None, steps: int
    ) -> list[Decisions]:
        self.games.pin(seeds, states)
        self.caller.memory = None
        self.driver.reset(seed)
        self.games.take()
        for _ in range(steps):
            self.driver.step(self.driver.ask(self.caller))
        seen = self.games.take()
        if not len(seen.games):
            raise InputError("wrap must return the environment that it is given, wrapped")
        rows = (seen.games == game for game in range(self.driver.width))
        return [Decisions(*(column[own] for column in seen)) for own in rows]


def _as_declared(env: Any, training: Training) -> Any:
    """Flattened, if that gives the spaces that a loaded model declares."""
    driver = Driver(env)
    seen, moves = training.declared_space("observation"), training.declared_space("action")
    is_flat = seen == gym.spaces.flatten_space(driver.observation_space)
    if not (is_flat or seen in (None, driver.observation_space)) or moves not in (
        None,
        driver.action_space,
    ):
        raise WrappedAgentError(
            f"the agent's spaces are {seen} and {moves}, which are not this family's; check n and "
            "observe, or rebuild its wrappers with wrap="
        )
    if not is_flat:
        return env
    if not driver.is_vector:
        return gym.wrappers.FlattenObservation(env)
    return VectorFlat(env)
