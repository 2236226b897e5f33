"""The defender that users drive."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtd_gym import InputError, Policy, Scenario, fields
from mtd_gym.agents.advice.survival.hazards import Hazards
from mtd_gym.agents.online import estimation
from mtd_gym.agents.online.estimation import Belief
from mtd_gym.agents.online.frame import frame_of
from mtd_gym.agents.online.history import History, Period, checked
from mtd_gym.agents.solver.policy_iteration import Plan, among, iterate
from mtd_gym.agents.solver.problem import Problem
from mtd_gym.errors import brief, warn
from mtd_gym.files.archives import opened, pack
from mtd_gym.files.writing import write_atomically
from mtd_gym.scenario.record import MAX_PERIOD, MIN_PERIOD

VERSION = 2  # version 1 lacks `trusts_choices` and `guesses`
AGENT = "model-based"
# Exploration is timid at first, since a real defender lives through it. An untried move then counts
# as costing a share of the usual, and w is drawn with a share of its spread. Over these steps the
# first share falls to 0 and the second rises to 1. Each pair is for a move, and for the plan.
_TIMID_STEPS = 3000
_UNTRIED_MOVE, _UNTRIED_PLAN = 0.35, 0.45
_DOUBT_MOVE, _DOUBT_PLAN = 0.3, 0.7
_SPREAD_DRAWS = 256
_HEAVY = 0.1  # a loss above this share of all that was paid so far cannot wait for the next fit
_DRAWS = 32  # from the posterior, to explore with until the next fit


class ModelBased:
    """A live defender. It learns migration costs, loss rates and attack times, and plans on them.

    Args:
        n: The number of configurations, at most 300.
        min_period: The shortest period that it may choose.
        max_period: The longest one.
        min_probability: The floor α on every move's probability. The default is a scenario's.
        seed: Seeds its exploration.
        attacker_choices: Also learn from which attack was chosen, which needs the attacker's target
            to be seen. It stops doing so, with a warning, once the choices do not look like best
            responses.
        affects: For each attack, the indices of the configurations that it affects. By default
            attack j affects configuration j.
        attackers: For each attack, whose it is. By default there is one attacker.
    """

    def __init__(
        self,
        n: int,
        min_period: float = MIN_PERIOD,
        max_period: float = MAX_PERIOD,
        min_probability: float | None = None,
        *,
        seed: int = 0,
        attacker_choices: bool = True,
        affects: Sequence[Sequence[int]] | None = None,
        attackers: Sequence[int | str] | None = None,
    ) -> None:
        if not isinstance(attacker_choices, bool | np.bool_):
            raise InputError(f"attacker_choices is {brief(attacker_choices)}; give True or False")
        self._frame = frame_of(n, min_period, max_period, min_probability, affects, attackers)
        self._use_choices = self._trusts = bool(attacker_choices)
        self._rng = np.random.default_rng(fields.whole(seed, "seed"))
        self._hazards = Hazards(self._frame.min_period, self._frame.max_period)
        self._guesses = estimation.Guesses()
        self._history = History(self._frame.n)
        self._best: tuple[int, Belief] | None = None
        n, belief = self._frame.n, estimation.first_belief(self._frame, self._hazards)
        self._adopt(belief, np.full(n, len(self._hazards.periods) * 3 // 5), np.zeros(n), 1)

    @property
    def steps(self) -> int:
        """The number of periods observed."""
        return self._history.steps

    def decide(self, config: int) -> tuple[np.ndarray, float]:
        """Choose the next move. It may explore.

        Args:
            config: The index of the configuration that has just run.

        Returns:
            The probability of each next configuration, and the period.
        """
        i = fields.whole(config, "config", 0, self._frame.n - 1)
        period = self._periods[i]
        doubt = self._belief.doubts[self._rng.integers(len(self._belief.doubts))]
        w = self._w[:, period] * np.exp(
            (self._slopes[:, period] * self._drawn(doubt, _DOUBT_MOVE)).sum(axis=1)
        )
        theta = (
            self._history.migration_cost(_UNTRIED_MOVE * self._timidity, self._guesses.pooling, i)
            + self._values
        )
        return self._problem.best_move(theta, w), float(self._hazards.periods[period])

    def observe(self, config: int, p: ArrayLike, tau: float, info: Mapping[str, Any]) -> None:
        """Learn from a period that followed ``config``, whoever decided it.

        Args:
            config: The configuration that ran before this period.
            p: The probabilities from which the next one was drawn.
            tau: The length of the period.
            info: As from ``MTD-v0`` with sampled outcomes: ``config``, ``target``, ``compromised``,
                ``attack_loss`` and ``migration_cost``. Without ``attacker_choices``, and against
                one attacker, ``target`` may be None when the attack missed.
        """
        needs_target = self._use_choices or len(self._frame.attacks.shares) > 1
        period = checked(self._frame, needs_target, config, p, tau, info)
        self._history.add(period)
        self._guesses = estimation.Guesses()
        if self.steps >= self._next_fit or period.attack_loss > _HEAVY * self._history.total_cost:
            belief, doubt = self._updated(self._rng, _DRAWS)
            if doubt is not None:
                self._trusts = False
                belief, _ = self._updated(self._rng, _DRAWS)
            drawn = belief._replace(theta=belief.theta + self._drawn(belief.doubts[0], _DOUBT_PLAN))
            plan = self._plan(drawn, _UNTRIED_PLAN * self._timidity)
            periods = np.searchsorted(self._hazards.periods, plan.periods)
            self._adopt(belief, periods, plan.values, self.steps + max(5, self.steps // 25))
            if doubt is not None:
                warn(
                    f"after {self.steps:,} periods the defender stops trusting the attacker's "
                    f"choices, since they {doubt}; it now learns from attack times alone, as with "
                    "attacker_choices=False, which is slower"
                )

    @property
    def trusts_choices(self) -> bool:
        """Whether it still learns from which attack was chosen."""
        return self._trusts

    @property
    def policy(self) -> Policy:
        """Its best guess so far, with no exploration. Asking changes nothing."""
        belief = self._best_belief()
        lean = 0.0 if self._trusts else self._guesses.lean  # choices leave no attack far underrated
        cautious = belief._replace(theta=belief.theta + lean * belief.doubts.std(axis=0))
        plan = self._plan(cautious, untried=1.0)
        return Policy(plan.transitions, plan.periods)

    def exposure(self, tau: ArrayLike) -> np.ndarray:
        """Estimate the loss that each attack causes in a period if it meets the system.

        Args:
            tau: A period, or an array of them.

        Returns:
            Each attack's w(τ), on a new last axis; NaN for an attack that it has not seen.
        """
        periods, belief = fields.float_array(tau, "tau"), self._best_belief()
        if not ((periods >= 0) & (periods <= self._frame.max_period)).all():
            raise InputError(f"tau must lie between 0 and max_period ({self._frame.max_period:g})")
        w = self._estimated(belief, 0.0).attacks.exposure(periods)
        return np.where(belief.known, w, np.nan)

    @property
    def observations(self) -> np.ndarray:
        """How often each attack met the running configuration, finished or not."""
        seen = self._history.columns
        hits = seen.target[estimation.met(self._frame, seen)]
        return np.bincount(hits, minlength=len(self._frame.attacks))

    def save(self, path: str | os.PathLike) -> None:
        """Write a NumPy ``.npz`` file to ``path``, from which :meth:`load` continues exactly."""
        write_atomically(Path(path), self.to_bytes())

    def to_bytes(self) -> bytes:
        """Internal: the content of that file."""
        return pack(*self.__getstate__())

    @classmethod
    def load(cls, path: str | os.PathLike) -> "ModelBased":
        """Returns the defender that :meth:`save` wrote to ``path``. Nothing is unpickled."""
        defender = cls.__new__(cls)
        with opened(Path(path), "a defender") as state:
            defender.__setstate__(state)
        return defender

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        frame = self._frame
        arguments = {
            **{
                key: getattr(frame, key)
                for key in ("n", "min_period", "max_period", "min_probability")
            },
            "attacker_choices": self._use_choices,
            "affects": [np.flatnonzero(row).tolist() for row in frame.attacks.reach],
            "attackers": frame.attacks.owners.tolist(),
        }
        header = {"version": VERSION, "agent": AGENT, "arguments": arguments}
        header |= {"generator": self._rng.bit_generator.state, "next_fit": self._next_fit}
        header |= {"trusts_choices": self._trusts, "guesses": self._guesses._asdict()}
        plan = {"periods": self._periods, "values": self._values}
        return header, self._history.columns._asdict() | self._belief._asdict() | plan

    def __setstate__(self, state: tuple[dict[str, Any], Mapping[str, np.ndarray]]) -> None:
        header, arrays = state
        if header["agent"] != AGENT:
            raise InputError(f"this is a model of {header['agent']}; read it with Learner.load")
        fields.version(header, VERSION)
        ModelBased.__init__(self, **header["arguments"])
        self._rng.bit_generator.state = header["generator"]
        self._trusts = bool(header.get("trusts_choices", self._use_choices))
        stored = header.get("guesses", estimation.FORMER_GUESSES._asdict())
        self._guesses = estimation.Guesses(**{key: float(each) for key, each in stored.items()})
        for period in zip(*(arrays[key] for key in Period._fields), strict=True):
            self._history.add(Period(*period))
        belief = Belief(*(arrays[key] for key in Belief._fields))
        periods, values = arrays["periods"], arrays["values"]
        fits = belief.doubts.shape[1:] == belief.theta.shape == self._belief.theta.shape
        if not fits or not self._hazards.periods[periods].shape == values.shape == (self._frame.n,):
            raise ValueError("its arrays have the wrong shapes")
        self._adopt(belief, periods, values, header["next_fit"])

    def _adopt(
        self, belief: Belief, periods: np.ndarray, values: np.ndarray, next_fit: int
    ) -> None:
        """All that `decide` uses follows from these, so a loaded defender has it bit for bit."""
        self._belief, self._periods, self._values = belief, periods, values
        self._next_fit = next_fit
        hazards = self._hazards.corrected(belief.factors)
        self._w = belief.loss_rates[:, None] * np.exp(hazards.log_overshoot(belief.theta))
        self._slopes = hazards.slopes(belief.theta)
        self._problem = Problem(self._estimated(belief, 0.0))

    @property
    def _timidity(self) -> float:
        return max(1 - self.steps / _TIMID_STEPS, 0.0)

    def _drawn(self, doubt: np.ndarray, at_first: float) -> np.ndarray:
        return doubt * (1 - self._timidity * (1 - at_first))

    def _updated(self, rng: np.random.Generator, draws: int) -> tuple[Belief, str | None]:
        given = self._frame, self._hazards, self._history, self._trusts, self._guesses
        return estimation.updated(self._belief, *given, rng, draws)

    def _best_belief(self) -> Belief:
        if self._best is None or self._best[0] != self.steps:
            self._best = self.steps, self._updated(np.random.default_rng(0), _SPREAD_DRAWS)[0]
        return self._best[1]

    def _estimated(self, belief: Belief, untried: float) -> Scenario:
        costs = self._history.migration_cost(untried, self._guesses.pooling)
        return estimation.as_scenario(belief, self._frame, self._hazards, costs)

    def _plan(self, belief: Belief, untried: float) -> Plan:
        problem = Problem(self._estimated(belief, untried))
        return iterate(problem, among(problem, self._hazards.periods))
