"""What the defender knows of the system, how it learns more, and the plan that it draws from it."""

from collections.abc import Iterable

import numpy as np

from mtd_gym import Policy, Scenario
from mtd_gym.agents.advice.survival.hazards import Hazards
from mtd_gym.agents.online import estimation, exploration
from mtd_gym.agents.online.choices import Distrust
from mtd_gym.agents.online.estimation import Belief
from mtd_gym.agents.online.history import History, ObservedPeriod
from mtd_gym.agents.online.lookout import GLANCE, LATELY, Lookout
from mtd_gym.agents.online.relevance import Relevance
from mtd_gym.agents.solver.policy_iteration import PolicyIterate, among, iterate
from mtd_gym.agents.solver.problem import Problem

_SPREAD_DRAWS = 256
_HEAVY = 0.1  # a loss above this share of all that was paid so far cannot wait for the next fit
_DRAWS = 32  # from the posterior, to explore with until the next fit


class Knowledge:
    """All the state of a `ModelBased`, which checks every input before it comes here."""

    def __init__(self, frame: Scenario, use_choices: bool, seed: int) -> None:
        self.frame, self.use_choices, count = frame, use_choices, len(frame.attacks)
        self.relevance = Relevance([0] * count, [0] * count, use_choices)
        self.last_tested = np.zeros(count, np.int64)
        self.rng = np.random.default_rng(seed)
        self.hazards = Hazards(frame.min_period, frame.max_period)
        self.guesses = estimation.Guesses()
        self.history = History(frame.n)
        self._best: tuple[int, Belief] | None = None
        periods = np.full(frame.n, len(self.hazards.periods) * 3 // 5)
        self.adopt(estimation.first_belief(frame, self.hazards), periods, np.zeros(frame.n), 1)

    @property
    def steps(self) -> int:
        return self.history.steps

    def exploring_move(self, i: int) -> tuple[np.ndarray, float]:
        period = exploration.tested_period(self.periods[i], self.hazards.periods, self.rng)
        doubt = self.belief.doubts[self.rng.integers(len(self.belief.doubts))]
        timid = exploration.for_a_move(self.steps)
        w = self._w[:, period] * np.exp((self._slopes[:, period] * timid.doubt * doubt).sum(axis=1))
        if not self.relevance.attacker_errs:
            w *= exploration.optimism(self.steps - self.last_tested, len(w))
        theta = self.history.migration_cost(timid.untried, self.guesses.pooling, i) + self.values
        return self._problem.best_move(theta, w), float(self.hazards.periods[period])

    def learn(self, period: ObservedPeriod) -> Distrust | None:
        """Returns why it stops trusting the attacker's choices, if that is news."""
        if self._is_a_test(period):
            self.last_tested[period.target] = self.steps
        self.history.add(period)
        self.guesses = estimation.Guesses()
        is_due = (
            self.steps >= self.next_fit or period.attack_loss > _HEAVY * self.history.total_cost
        )
        if is_due:
            self._lookout.check_times(range(len(self.frame.attacks)))
        elif self.steps % GLANCE == 0:
            is_due = self._lookout.glance(self._w, self.last_fit)
        return self._refit() if is_due else None

    def forget(self, attacks: Iterable[int]) -> None:
        for k in attacks:
            self.relevance.forget(k, self.steps)
            self.last_tested[k] = self.steps
        self.guesses, self._best = estimation.Guesses(), None
        self._plan_on(self._updated(self.rng, _DRAWS)[0])

    def best_policy(self) -> Policy:
        belief = self.best_belief()
        # Choices leave no attack far underrated.
        lean = 0.0 if self.relevance.trusts else self.guesses.lean
        cautious = belief._replace(theta=belief.theta + lean * belief.doubts.std(axis=0))
        plan = self._plan(cautious, untried=1.0)
        return Policy(plan.transitions, plan.periods)

    def _is_a_test(self, period: ObservedPeriod) -> bool:
        if not self.relevance.trusts:
            return self.use_choices or bool(estimation.met(self.frame, period))
        absence = int(self.steps - self.last_tested[period.target])
        w = self._w[:, self.hazards.periods[:-1].searchsorted(period.tau)]
        return exploration.is_a_test(self.frame.attacks, w, period, absence)

    @property
    def _lookout(self) -> Lookout:
        return Lookout(self.frame, self.hazards, self.history, self.relevance)

    def _refit(self) -> Distrust | None:
        relevance = self.relevance
        is_trial = 0 < relevance.next_trial <= self.steps
        relevance.trusts |= is_trial
        belief, doubt = self._updated(self.rng, _DRAWS)
        suspect = None if is_trial else self._lookout.suspect(self._exposures(belief))
        if doubt is not None and suspect is None and not is_trial:
            suspect = self._lookout.suspect_by_times()  # before the attacker gets the blame
        if suspect is not None and belief.known[suspect[0]]:
            if relevance.suspect(*suspect):
                belief, doubt = self._updated(self.rng, _DRAWS)
            else:
                doubt = Distrust("shift more often than a system would", blames_attacker=False)
        is_news = not is_trial and not relevance.has_failed_lately(self.steps)
        if doubt is not None:
            relevance.distrust(self.steps, doubt.blames_attacker)
            belief, _ = self._updated(self.rng, _DRAWS)
        elif is_trial:
            relevance.trust()
        self._plan_on(belief)
        return doubt if is_news else None

    def _plan_on(self, belief: Belief) -> None:
        is_tempted = self.use_choices and not self.relevance.attacker_errs
        if is_tempted and self.steps >= max(self.relevance.since) + LATELY:
            choices = self._lookout.choices(self._exposures(belief), self.steps - LATELY)
            factors = exploration.passed_over(*choices)
            belief = belief._replace(loss_rates=belief.loss_rates * factors)
        timid = exploration.for_a_plan(self.steps)
        drawn = belief._replace(theta=belief.theta + timid.doubt * belief.doubts[0])
        plan = self._plan(drawn, timid.untried)
        periods = np.searchsorted(self.hazards.periods, plan.periods)
        wait = min(self.steps // 25, (self.steps - max(self.relevance.since)) // 6)
        self.adopt(belief, periods, plan.values, self.steps + max(5, wait))

    def adopt(self, belief: Belief, periods: np.ndarray, values: np.ndarray, next_fit: int) -> None:
        """All that a move needs follows from these, so a loaded defender has it bit for bit."""
        self.belief, self.periods, self.values = belief, periods, values
        self.last_fit, self.next_fit = self.steps, next_fit
        self._w = self._exposures(belief)
        self._slopes = self.hazards.corrected(belief.factors).slopes(belief.theta)
        self._problem = Problem(self.estimated(belief, 0.0))

    def _exposures(self, belief: Belief) -> np.ndarray:
        log_overshoot = self.hazards.corrected(belief.factors).log_overshoot(belief.theta)
        return belief.loss_rates[:, None] * np.exp(log_overshoot)

    def _updated(self, rng: np.random.Generator, draws: int) -> tuple[Belief, Distrust | None]:
        given = self.frame, self.hazards, self.history, self.relevance, self.guesses
        return estimation.updated(self.belief, *given, rng, draws)

    def best_belief(self) -> Belief:
        if self._best is None or self._best[0] != self.steps:
            self._best = self.steps, self._updated(np.random.default_rng(0), _SPREAD_DRAWS)[0]
        return self._best[1]

    def estimated(self, belief: Belief, untried: float) -> Scenario:
        costs = self.history.migration_cost(untried, self.guesses.pooling)
        return estimation.as_scenario(belief, self.frame, self.hazards, costs)

    def _plan(self, belief: Belief, untried: float) -> PolicyIterate:
        problem = Problem(self.estimated(belief, untried))
        return iterate(problem, among(problem, self.hazards.periods))
