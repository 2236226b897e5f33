"""The defender that users drive."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtd_gym import InputError, Policy, Scenario, fields
from mtd_gym.agents.advice.survival.hazards import Hazards
from mtd_gym.agents.online import estimation, exploration
from mtd_gym.agents.online.choices import Doubt
from mtd_gym.agents.online.estimation import Belief
from mtd_gym.agents.online.frame import frame_of
from mtd_gym.agents.online.history import History, Period, checked
from mtd_gym.agents.online.lookout import GLANCE, LATELY, Lookout
from mtd_gym.agents.online.relevance import Change, Relevance
from mtd_gym.agents.solver.policy_iteration import Plan, among, iterate
from mtd_gym.agents.solver.problem import Problem
from mtd_gym.errors import brief, warn
from mtd_gym.files.archives import opened, pack
from mtd_gym.files.writing import write_atomically
from mtd_gym.scenario.record import MAX_PERIOD, MIN_PERIOD

VERSION = 3  # version 1 lacks `trusts_choices` and `guesses`, and 2 has no `relevance`
AGENT = "model-based"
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
            to be seen. It stops doing so, with a warning, while the choices do not look like best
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
        self._use_choices, count = bool(attacker_choices), len(self._frame.attacks)
        self._relevance = Relevance([0] * count, [0] * count, self._use_choices)
        self._last_tested = np.zeros(count, np.int64)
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
        period = exploration.tested_period(self._periods[i], self._hazards.periods, self._rng)
        doubt = self._belief.doubts[self._rng.integers(len(self._belief.doubts))]
        timid = exploration.for_a_move(self.steps)
        w = self._w[:, period] * np.exp((self._slopes[:, period] * timid.doubt * doubt).sum(axis=1))
        if not self._relevance.attacker_errs:
            w *= exploration.optimism(self.steps - self._last_tested, len(w))
        theta = self._history.migration_cost(timid.untried, self._guesses.pooling, i) + self._values
        return self._problem.best_move(theta, w), float(self._hazards.periods[period])

    def observe(self, config: int, p: ArrayLike, tau: float, info: Mapping[str, Any]) -> None:
        """Learn from a period that followed ``config``, whoever decided it.

        It warns when it notices a change, and when it stops trusting the attacker's choices.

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
        if self._is_a_test(period):
            self._last_tested[period.target] = self.steps
        self._history.add(period)
        self._guesses, known_changes = estimation.Guesses(), len(self._relevance.changes)
        is_due = (
            self.steps >= self._next_fit or period.attack_loss > _HEAVY * self._history.total_cost
        )
        if is_due:
            self._lookout.check_times(range(len(self._frame.attacks)))
        elif self.steps % GLANCE == 0:
            is_due = self._lookout.glance(self._w, self._last_fit)
        doubt = self._refit() if is_due else None
        for change in self._relevance.changes[known_changes:]:
            warn(
                f"after {self.steps:,} periods the defender finds that {change}, and learns it anew"
            )
        if doubt is not None:
            warn(
                f"after {self.steps:,} periods the defender stops trusting the attacker's choices, "
                f"since they {doubt.reason}; until later ones pass its test it learns from "
                "attack times alone, as with attacker_choices=False, which is slower"
            )

    def forget(self, attack: int | None = None) -> None:
        """Learn an attack anew, because you know that it has changed. All else is kept.

        Args:
            attack: Its index, which without ``affects`` is its configuration's. By default all
                attacks have changed.
        """
        count = len(self._frame.attacks)
        changed = range(count) if attack is None else [fields.whole(attack, "attack", 0, count - 1)]
        for k in changed:
            self._relevance.forget(k, self.steps)
            self._last_tested[k] = self.steps
        self._guesses, self._best = estimation.Guesses(), None
        self._plan_on(self._updated(self._rng, _DRAWS)[0])

    @property
    def changes(self) -> list[Change]:
        """The changes that it has noticed by itself, the earliest first."""
        return list(self._relevance.changes)

    @property
    def trusts_choices(self) -> bool:
        """Whether it now learns from which attack was chosen."""
        return self._relevance.trusts

    @property
    def policy(self) -> Policy:
        """Its best guess so far, with no exploration. Asking changes nothing."""
        belief = self._best_belief()
        # Choices leave no attack far underrated.
        lean = 0.0 if self.trusts_choices else self._guesses.lean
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
        """How often each attack met the running configuration, finished or not, since a change."""
        seen = self._history.columns
        holds = np.arange(self.steps) >= np.array(self._relevance.since)[seen.target]
        hits = seen.target[estimation.met(self._frame, seen) & holds]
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
        header |= {"last_fit": self._last_fit, "guesses": self._guesses._asdict()}
        header |= {"relevance": dataclasses.asdict(self._relevance)}
        plan = {"periods": self._periods, "values": self._values, "last_tested": self._last_tested}
        return header, self._history.columns._asdict() | self._belief._asdict() | plan

    def __setstate__(self, state: tuple[dict[str, Any], Mapping[str, np.ndarray]]) -> None:
        header, arrays = state
        if header["agent"] != AGENT:
            raise InputError(f"this is a model of {header['agent']}; read it with Learner.load")
        fields.version(header, VERSION)
        ModelBased.__init__(self, **header["arguments"])
        self._rng.bit_generator.state = header["generator"]
        stored = header.get("guesses", estimation.FORMER_GUESSES._asdict())
        self._guesses = estimation.Guesses(**{key: float(each) for key, each in stored.items()})
        for period in zip(*(arrays[key] for key in Period._fields), strict=True):
            self._history.add(Period(*period))
        self._last_tested[:] = arrays.get("last_tested", self.steps)
        if "relevance" in header:
            self._relevance = Relevance.stored(header["relevance"])
        elif self._use_choices and not header.get("trusts_choices", True):
            self._relevance.distrust(self.steps, attacker_errs=True)
        belief = Belief(*(arrays[key] for key in Belief._fields))
        periods, values = arrays["periods"], arrays["values"]
        fits = belief.doubts.shape[1:] == belief.theta.shape == self._belief.theta.shape
        if not fits or not self._hazards.periods[periods].shape == values.shape == (self._frame.n,):
            raise ValueError("its arrays have the wrong shapes")
        self._adopt(belief, periods, values, header["next_fit"])
        self._last_fit = header.get("last_fit", self.steps)

    def _is_a_test(self, period: Period) -> bool:
        if not self.trusts_choices:
            return self._use_choices or bool(estimation.met(self._frame, period))
        absence = int(self.steps - self._last_tested[period.target])
        w = self._w[:, self._hazards.periods[:-1].searchsorted(period.tau)]
        return exploration.is_a_test(self._frame.attacks, w, period, absence)

    @property
    def _lookout(self) -> Lookout:
        return Lookout(self._frame, self._hazards, self._history, self._relevance)

    def _refit(self) -> Doubt | None:
        """Returns why it stops trusting the attacker's choices, if that is news."""
        relevance = self._relevance
        is_trial = 0 < relevance.next_trial <= self.steps
        relevance.trusts |= is_trial
        belief, doubt = self._updated(self._rng, _DRAWS)
        suspect = None if is_trial else self._lookout.suspect(self._exposures(belief))
        if doubt is not None and suspect is None and not is_trial:
            suspect = self._lookout.suspect_by_times()  # before the attacker gets the blame
        if suspect is not None and belief.known[suspect[0]]:
            if relevance.suspect(*suspect):
                belief, doubt = self._updated(self._rng, _DRAWS)
            else:
                doubt = Doubt("shift more often than a system would", blames_attacker=False)
        is_news = not is_trial and not relevance.has_failed_lately(self.steps)
        if doubt is not None:
            relevance.distrust(self.steps, doubt.blames_attacker)
            belief, _ = self._updated(self._rng, _DRAWS)
        elif is_trial:
            relevance.trust()
        self._plan_on(belief)
        return doubt if is_news else None

    def _plan_on(self, belief: Belief) -> None:
        is_tempted = self._use_choices and not self._relevance.attacker_errs
        if is_tempted and self.steps >= max(self._relevance.since) + LATELY:
            choices = self._lookout.choices(self._exposures(belief), self.steps - LATELY)
            factors = exploration.passed_over(*choices)
            belief = belief._replace(loss_rates=belief.loss_rates * factors)
        timid = exploration.for_a_plan(self.steps)
        drawn = belief._replace(theta=belief.theta + timid.doubt * belief.doubts[0])
        plan = self._plan(drawn, timid.untried)
        periods = np.searchsorted(self._hazards.periods, plan.periods)
        wait = min(self.steps // 25, (self.steps - max(self._relevance.since)) // 6)
        self._adopt(belief, periods, plan.values, self.steps + max(5, wait))

    def _adopt(
        self, belief: Belief, periods: np.ndarray, values: np.ndarray, next_fit: int
    ) -> None:
        """All that `decide` uses follows from these, so a loaded defender has it bit for bit."""
        self._belief, self._periods, self._values = belief, periods, values
        self._last_fit, self._next_fit = self.steps, next_fit
        self._w = self._exposures(belief)
        self._slopes = self._hazards.corrected(belief.factors).slopes(belief.theta)
        self._problem = Problem(self._estimated(belief, 0.0))

    def _exposures(self, belief: Belief) -> np.ndarray:
        log_overshoot = self._hazards.corrected(belief.factors).log_overshoot(belief.theta)
        return belief.loss_rates[:, None] * np.exp(log_overshoot)

    def _updated(self, rng: np.random.Generator, draws: int) -> tuple[Belief, Doubt | None]:
        given = self._frame, self._hazards, self._history, self._relevance, self._guesses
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
