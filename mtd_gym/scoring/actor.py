"""An agent's decisions (p, τ) in each state."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mtd_gym import generators
from mtd_gym.errors import located, warn
from mtd_gym.scenario import Scenario
from mtd_gym.scoring.calling import Caller
from mtd_gym.scoring.training import Training, is_from_sb3
from mtd_gym.scoring.vetting import decoded, require_plain

_ASKS = 400  # enough to notice an agent that explores once in a hundred steps, 49 times in 50
_CHUNK = 1000
MEMORY = (
    "the agent is recurrent, and was scored from a blank memory in each state, which is not how "
    "it plays; score it with mtd_gym.simulate"
)
_VARIES = (
    "the agent gave different actions for one observation, so this score is of one draw and not "
    "exact; use mtd_gym.evaluate_sampling if it samples, or mtd_gym.simulate if it has memory"
)


class Table(NamedTuple):
    transitions: np.ndarray
    periods: np.ndarray
    doubt: str | None  # why this table is not the agent's policy


class Actor:
    def __init__(self, scenario: Scenario, agent: Any, encoding: str | None) -> None:
        self._scenario, self._training = scenario, Training(agent, encoding)
        require_plain(scenario, self._training)
        self._agent, self._n = self._training.agent, scenario.n
        self._observations = self._training.observe(np.eye(scenario.n, dtype=np.float32))

    def tabulate(self) -> Table:
        """The deterministic decisions. Asking again, in other orders, shows if they are that."""
        caller = Caller(self._agent, (self._n + 1,), deterministic=True)
        remembers = False

        def ask(order: np.ndarray) -> np.ndarray:
            nonlocal remembers
            batch = np.empty((self._n, self._n + 1))
            for state in order:
                batch[state] = caller.one(self._observations[state])
                remembers, caller.memory = remembers or caller.memory is not None, None
            return np.column_stack(self._decode(batch))

        rng = np.random.default_rng(0)
        trusted = is_from_sb3(self._agent) or getattr(self._agent, "acts_plainly", False)
        repeats = 1 if trusted else math.ceil(_ASKS / self._n)
        with caller.undisturbed():
            first = ask(np.arange(self._n))
            others = (ask(rng.permutation(self._n)) for _ in range(repeats))
            doubt = MEMORY if remembers else None
            if not doubt and not all(np.allclose(other, first, 1e-5, 0) for other in others):
                doubt = _VARIES
        return Table(first[:, :-1], first[:, -1], doubt)

    def draws(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each state, `count` independent decisions of the sampling policy."""
        caller = Caller(self._agent, (self._n + 1,), deterministic=False)
        sizes = np.diff([*range(0, count, _CHUNK), count])
        for observation in self._observations:
            with generators.LOCK, caller.undisturbed():
                batch = np.concatenate([caller.draws(observation, size) for size in sizes])
            yield self._decode(batch)
        if caller.memory is not None:
            warn(MEMORY)

    def _decode(self, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with located("the agent's output"):
            return decoded(self._scenario, self._training.encoding, batch)
