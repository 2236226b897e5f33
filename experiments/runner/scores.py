"""The scores of a run: what every scorer does, and the scorer for a single scenario.

An *actor* is what an agent's training returns: anything that `evaluate` takes. If the actor's
decisions depend on the state alone, they form a policy table, whose score is exact. Any other actor
is scored by simulation.
"""

import functools
import warnings
from abc import ABC, abstractmethod
from typing import NamedTuple

import gymnasium as gym

from mtd_gym import Estimate, InputError, Policy, Scenario, evaluate, evaluate_sampling
from mtd_gym.agents.gaps.regret import RegretMeter, optimal_values
from mtd_gym.agents.gaps.split import relative_excess, split_against
from mtd_gym.agents.registry.custom import CustomAgentType
from mtd_gym.env.batch import DecisionListener, Decisions
from mtd_gym.experiments.results import EstimatedScore, FamilyScores, TrainingAttackerScore
from mtd_gym.experiments.runner.late_play import DecisionSample, disagreement
from mtd_gym.experiments.runner.suite import AgentEntry
from mtd_gym.game.built_in_attackers import BEST_RESPONSE, attacker_label
from mtd_gym.game.costs import policy_outcomes
from mtd_gym.game.custom_attacker import make_attacker
from mtd_gym.game.markov import stationary
from mtd_gym.game.params import GameArrays
from mtd_gym.scoring.agent_under_test import AgentUnderTest
from mtd_gym.scoring.policy import bound_agent, explicit_policy, policy_of
from mtd_gym.scoring.simulation import simulate_bound_agent
from mtd_gym.utils.errors import WrappedAgentError, warn

_CURVE_STEPS = 2000  # simulated for a point of the learning curve
_FINAL_STEPS = 20_000  # simulated for a final score


class RunScores(NamedTuple):
    """The fields of a `RunRecord` that say how good the actor is. That class describes them."""

    cost: float
    optimum: float
    gap: float
    where: float | None = None
    when: float | None = None
    simulated: EstimatedScore | None = None
    sampling: EstimatedScore | None = None
    against: TrainingAttackerScore | None = None
    family: FamilyScores | None = None
    transitions: list[list[float]] | None = None
    periods: list[float] | None = None


class RunScorer(ABC):
    """The listener that counts a run's training steps, and that scores the run's actor.

    Deep copies of the training's environment report to the same scorer.

    Attributes:
        steps: The number of decisions that it has heard.
    """

    def __init__(self, agent: AgentEntry, seed: int) -> None:
        self.steps = 0
        self._agent = agent
        self._encoding = agent.encoding
        self._seed = seed

    def __call__(self, decisions: Decisions) -> None:
        """Hear a batch of the training's decisions."""
        self.steps += len(decisions.tau)

    @property
    def regret(self) -> float | None:
        """The regret of the decisions so far, or None if it has not been measured."""
        return None

    def quick_gap(self, actor: object) -> float:
        """The actor's gap for a point of the learning curve, which may be a rough estimate."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the final score gives the warnings
            return self._quick_gap(actor)

    @abstractmethod
    def final_scores(self, actor: object) -> RunScores:
        """Score the trained actor in full. Any doubt about the score is a `DoubtWarning`."""

    @abstractmethod
    def _quick_gap(self, actor: object) -> float:
        """Compute the gap for `quick_gap`, which silences any warnings."""


class ScenarioScorer(RunScorer):
    """The scorer of a run on one scenario. It also measures the regret of the training."""

    def __init__(self, scenario: Scenario, agent: AgentEntry, seed: int) -> None:
        super().__init__(agent, seed)
        self._scenario = scenario
        self._regret_meter = RegretMeter()
        self._is_users_agent = isinstance(agent.agent_type, CustomAgentType)
        # Only a user's agent can have acted through wrappers that we were not given.
        self._training_sample = DecisionSample(scenario.n) if self._is_users_agent else None

    def __call__(self, decisions: Decisions) -> None:
        """Hear a batch of the training's decisions."""
        super().__call__(decisions)
        self._regret_meter.add(self._scenario, decisions.states, decisions.p, decisions.tau)
        if self._training_sample is not None:
            self._training_sample(decisions)

    @property
    def regret(self) -> float | None:
        """The regret of the decisions so far, or None before the first."""
        return self._regret_meter.regret if self._regret_meter.steps else None

    def final_scores(self, actor: object) -> RunScores:
        """Score the actor exactly if it plays by a table, and otherwise by simulation."""
        policy, actor = self._tabulate(actor)
        if policy is None:
            scored_sample = DecisionSample(self._scenario.n)
            scores = self._simulated_scores(actor, scored_sample)
        else:
            scored_sample = DecisionSample.from_policy(policy)
            scores = self._exact_scores(actor, policy)

        if self._training_sample is not None:
            note = disagreement(self._scenario, self._training_sample, scored_sample, scores.gap)
            if note is not None:
                warn(note)
        return scores._replace(against=self._against_training_attacker(actor, policy))

    def _quick_gap(self, actor: object) -> float:
        policy, actor = self._tabulate(actor)
        if policy is None:
            return self._gap(self._simulate(actor, _CURVE_STEPS).cost)
        return self._gap(evaluate(self._scenario, policy).cost)

    def _tabulate(self, actor: object) -> tuple[Policy | None, object]:
        """Try to read the actor's decisions into a policy table.

        Returns:
            The table, or None if the actor has to be simulated. Then the actor to score, which is
            the given one, or a pair (actor, environment) if it needs an environment and had none.
        """
        try:
            policy, inexactness = policy_of(self._scenario, actor, self._encoding)
        except WrappedAgentError:
            return None, actor
        if inexactness is None:
            return policy, actor
        came_without_env = AgentUnderTest(actor).stack is None
        if came_without_env:
            # Simulate it in episodes like those that we gave it for training.
            return None, (actor, gym.make("MTD-v0", scenario=self._scenario))
        return None, actor

    def _exact_scores(self, actor: object, policy: Policy) -> RunScores:
        split = split_against(self._optimum, self._scenario, policy)
        return RunScores(
            cost=split.cost,
            optimum=split.optimum,
            gap=split.gap,
            where=split.where,
            when=split.when,
            sampling=self._sampling_score(actor),
            transitions=policy.transitions.tolist(),
            periods=policy.periods.tolist(),
        )

    def _simulated_scores(self, actor: object, listener: DecisionListener) -> RunScores:
        score = self._with_gaps(self._simulate(actor, _FINAL_STEPS, listener=listener))
        return RunScores(cost=score.cost, optimum=self._optimum, gap=score.gap, simulated=score)

    def _sampling_score(self, actor: object) -> EstimatedScore | None:
        """The score of the actor when it samples its actions, or None if it cannot sample."""
        if explicit_policy(self._scenario, actor) is not None:
            return None
        if not hasattr(AgentUnderTest(actor).agent, "predict"):  # a plain function
            return None
        try:
            estimate = evaluate_sampling(self._scenario, actor, encoding=self._encoding)
            return self._with_gaps(estimate)
        except InputError:
            if self._is_users_agent:  # it need not be able to sample; the exact score stands
                return None
            raise

    def _against_training_attacker(
        self, actor: object, policy: Policy | None
    ) -> TrainingAttackerScore | None:
        """The cost against the attacker of the training, or None if that was the default."""
        attacker = self._agent.settings.get("attacker")
        if attacker is None:
            return None
        scenario = self._scenario
        label = attacker_label(attacker)
        attacker_model = make_attacker(attacker, GameArrays.of(scenario), scenario.n)
        if policy is None or attacker_model.has_memory:
            estimate = self._simulate(actor if policy is None else policy, _FINAL_STEPS, attacker)
            return TrainingAttackerScore(label, estimate.cost, estimate.low, estimate.high)

        # The exact cost rate: the mean cost of a period, divided by its mean length.
        choose = attacker_model.chooser(playing=None)
        costs = policy_outcomes(scenario, policy.transitions, policy.periods, choose)["cost"]
        visits = stationary(policy.transitions)
        return TrainingAttackerScore(label, float(visits @ costs / (visits @ policy.periods)))

    def _simulate(
        self,
        actor: object,
        steps: int,
        attacker: str | dict[str, object] = BEST_RESPONSE,
        listener: DecisionListener | None = None,
    ) -> Estimate:
        under_test = bound_agent(self._scenario, actor, self._encoding)
        return simulate_bound_agent(
            self._scenario, under_test, steps, self._seed, attacker=attacker, listener=listener
        )

    @functools.cached_property
    def _optimum(self) -> float:
        cost_rate, _ = optimal_values(self._scenario)
        return cost_rate

    def _with_gaps(self, estimate: Estimate) -> EstimatedScore:
        """An estimated cost, with the gaps of that cost and of its interval's ends."""
        return EstimatedScore(
            cost=estimate.cost,
            gap=self._gap(estimate.cost),
            gap_low=self._gap(estimate.low),
            gap_high=self._gap(estimate.high),
        )

    def _gap(self, cost: float) -> float:
        return relative_excess(cost - self._optimum, self._optimum)
