"""The one loop that plays an agent. It is the loop that a user would write."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from mtd_gym.env.base import EnvBase, add_listener, batch_of, with_batch
from mtd_gym.env.batch import Decisions, EnvBatch
from mtd_gym.env.family.batch import FamilyBatch
from mtd_gym.env.family.definition import Family
from mtd_gym.env.family.observations import space_of
from mtd_gym.env.vector import row_of
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.interop import libraries
from mtd_gym.interop.calling import AgentAdapter
from mtd_gym.scoring.agent_under_test import EXPOSURE_WRAPPERS, AgentUnderTest
from mtd_gym.utils.errors import OWN_LOOP, InputError, WrappedAgentError, warn
from mtd_gym.wrappers import ExposureAction, VectorExposureAction

_CHUNK = 200  # steps between two reports of the decisions
_LONGEST_EPISODE = 10_000


class Rollout:
    """An agent in copies of all its wrappers, around new games whose decisions we see.

    Without `episodes` the games have no time limit, and the semi-Markov dynamics. `rows` is the
    number of games for an agent that comes without an environment.
    """

    def __init__(
        self,
        player: AgentUnderTest,
        episodes: bool = True,
        deterministic: bool = True,
        attacker: Any = BEST_RESPONSE,
        rows: int = 1,
    ) -> None:
        self.player, self._episodes, self._attacker = player, episodes, attacker
        self._limit = player.episode_steps if episodes else None
        self.envs: list[EnvBase] = []
        self._seen: list[Decisions] = []
        self.stack = player.stack_for(rows)
        overruled = EXPOSURE_WRAPPERS if player.encoding == "plain" else ()  # and warned of
        with self._blaming_the_wrappers():
            self.env = self.stack.copied(self._new_game, self._limit, player.agent, overruled)
        self._is_vector = libraries.is_vector(self.env)
        self.width = self.env.num_envs if self._is_vector else 1
        self.rows = np.arange(self.width)  # the games that the agent plays, and that count
        self.observation_space, self.action_space = libraries.single_spaces(self.env)
        self.adapter = AgentAdapter(player.agent, self.action_space.shape, deterministic)
        self.answers: dict[bytes, Any] | None = None  # if set, an observation's first answer stays

    def _new_game(self, own: EnvBase | None) -> Any:
        own, target = own or self.player.bare_env(), self.player.target
        _require_like(batch_of(own), target)
        rules = (
            batch_of(own).rules
            if self._episodes
            else batch_of(own).rules._replace(uniformized=False)
        )
        make: Any = FamilyBatch if isinstance(target, Family) else EnvBatch
        env: Any = with_batch(
            own, make(target, batch_of(own).count, rules, self._attacker), self._limit
        )
        first = sum(batch_of(each).count for each in self.envs)
        add_listener(
            env, lambda seen: self._seen.append(seen._replace(env_indices=first + seen.env_indices))
        )
        self.envs.append(env)
        if self.player.encoding == "exposure" and not self.player.has_exposure_layer:
            return VectorExposureAction(env) if libraries.is_vector(env) else ExposureAction(env)
        return env

    def each_game(
        self, count: int, rng: np.random.Generator, scenario_seeds: np.ndarray | None = None
    ) -> Iterator[np.ndarray]:
        """Begin `count` games. Yields the numbers of those that are then to be played in `rows`.

        An agent that takes no batches plays one row at a time, so that its memory is one game's.
        """
        takes_batches = self.takes_batches
        for first in range(0, count, self.width):
            seed, numbers = int(rng.integers(2**31)), first + np.arange(self.width)
            seeds = None if scenario_seeds is None else scenario_seeds.take(numbers, mode="wrap")
            wanted = np.flatnonzero(numbers < count)
            for rows in [wanted] if takes_batches else wanted[:, None]:
                self.begin(seed, seeds)
                self.rows = rows
                yield numbers[rows]

    def begin(
        self, seed: int | None, scenario_seeds: Any = None, states: np.ndarray | None = None
    ) -> None:
        """Reset all rows. They keep these scenarios, and start in these states, until the next."""
        first = 0
        for games in (batch_of(env) for env in self.envs):
            own = slice(first, first := first + games.count)
            games.pinned_seeds = None if scenario_seeds is None else scenario_seeds[own]
            games.pinned_states = None if states is None else states[own]
        with self._blaming_the_wrappers():
            if libraries.is_vec_env(self.env):
                if seed is not None:
                    self.env.seed(seed)
                self.observation = self.env.reset()
            else:
                self.observation = self.env.reset(seed=seed)[0]
        self.starts, self.adapter.memory = np.ones(self.width, bool), None
        self._seen.clear()

    def play(self, steps: int, whole_episodes: bool = False) -> Iterator[Decisions]:
        """The decisions that reached the games in `rows`, a stretch at a time."""
        for step in itertools.count(1):
            self.step(self.ask())
            done = step >= steps and (not whole_episodes or self.starts[self.rows].any())
            if not done and step >= steps + _LONGEST_EPISODE:
                warn(f"only the first {step:,} periods of the agent's episodes were played")
                done = True
            if done or step % _CHUNK == 0:
                yield self.take()
            if done:
                return

    def ask(self, one_by_one: bool = False) -> np.ndarray:
        """An action for every row. Rows that do not count repeat those of rows that do."""
        if self.takes_batches and not one_by_one:
            actions = np.array(self.adapter.many(self.observation, self.starts))
        else:
            answers = np.array([self._ask_alone(row) for row in self.rows])
            actions = answers.take(np.arange(self.width), axis=0, mode="wrap")
        if self.answers is not None:
            for row, shown in zip(self.rows, self.shown()[self.rows], strict=True):
                actions[row] = self.answers.setdefault(shown.tobytes(), actions[row].copy())
        return actions

    def _ask_alone(self, row: int) -> Any:
        if len(self.rows) > 1:  # only first steps are asked so, and those have no memory
            self.adapter.memory = None
        return self.adapter.one(self.observation_of(row), bool(self.starts[row]))

    def observation_of(self, row: int) -> Any:
        return row_of(self.observation, row) if self._is_vector else self.observation

    def step(self, actions: np.ndarray) -> None:
        if (dtype := self.action_space.dtype) is not None and (
            actions == actions.astype(dtype)
        ).all():
            actions = actions.astype(dtype)
        actions = libraries.as_array_like(self.observation, actions)
        with self._blaming_the_wrappers():
            if libraries.is_vec_env(self.env):
                self.observation, _, self.starts, _ = self.env.step(actions)
                return
            self.observation, _, *ended, _ = self.env.step(
                actions if self._is_vector else actions[0]
            )
            self.starts = np.atleast_1d(np.logical_or(*map(np.asarray, ended)))
            if self.starts.any() and not self._restarts_by_itself:
                options = None if self.starts.all() else {"reset_mask": self.starts.copy()}
                self.observation = self.env.reset(options=options)[0]

    def take(self) -> Decisions:
        """The decisions in `rows` since the last call."""
        if not self._seen:
            raise InputError("no action reached the game; wrap must use the one that it is given")
        seen = Decisions(*map(np.concatenate, zip(*self._seen, strict=True)))
        self._seen.clear()
        if len(self.rows) == self.width:
            return seen
        counts = np.isin(seen.env_indices, self.rows)
        return Decisions(*(column[counts] for column in seen))

    def shown(self) -> np.ndarray:
        """What each row shows now, as numbers."""

        def flat(seen: Any) -> np.ndarray:
            if isinstance(seen, dict | tuple):
                parts = [seen[key] for key in sorted(seen)] if isinstance(seen, dict) else seen
                return np.hstack([flat(part) for part in parts])
            return np.asarray(seen).astype(float).reshape(self.width, -1)

        return flat(self.observation)

    @property
    def is_told_of_starts(self) -> bool:
        """If so, it may keep a memory of its own that lasts for an episode."""
        return "episode_start" in self.adapter.keywords and not self.player.is_trusted

    @cached_property
    def takes_batches(self) -> bool:
        """In a vector, `predict` is first offered a batch, and a function one observation."""
        if not self._is_vector or self.player.is_trusted:
            return self._is_vector

        def works(ask: Any) -> bool:
            try:
                return ask() is not None
            except InputError:
                return False

        self.begin(0)
        if not self.adapter.predicts and works(lambda: self._ask_alone(0)):
            return False
        return works(lambda: self.adapter.many(self.observation, self.starts))

    @cached_property
    def _restarts_by_itself(self) -> bool:
        mode = self.env.metadata.get("autoreset_mode") if self._is_vector else None
        return getattr(mode, "value", None) == "SameStep"

    @contextmanager
    def _blaming_the_wrappers(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # they are the user's, and may raise anything
            raise InputError(
                f"a copy of the agent's wrappers ({self.stack.names}) failed "
                f"({type(error).__name__}: {error}); build them with wrap=, {OWN_LOOP}"
            ) from error


def _require_like(own: EnvBatch, target: Any) -> None:
    """Wrappers are made for the spaces of their own game."""
    if isinstance(target, Family):
        fits = own.family is not None and space_of(own.family) == space_of(target)
    else:
        fits = own.family is None and own.n == target.n
    if not fits:
        raise WrappedAgentError(
            f"the agent's environment plays {(own.family or own.scenario).name}, whose spaces are "
            f"not those of {target.name}; check the scenario, or check n and observe"
        )
