"""A run's scores: exact where the agent plays by a table, and otherwise simulated."""

import functools
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from mtd_gym import Estimate, InputError, Policy, evaluate, evaluate_sampling
from mtd_gym.agents.gaps.held_out import HeldOut, scores_on
from mtd_gym.agents.gaps.regret import RegretMeter, optimal_values
from mtd_gym.agents.gaps.split import relative_excess, split_against
from mtd_gym.agents.registry.custom import CustomAgentType
from mtd_gym.env.batch import Decisions
from mtd_gym.env.family.definition import FIRST_TRAINING_SEED, Family
from mtd_gym.experiments.results import Against, Simulated
from mtd_gym.experiments.runner.families import Entry, family_scores, rough_family_gap
from mtd_gym.experiments.runner.late_play import Play, disagreement
from mtd_gym.experiments.runner.suite import Run
from mtd_gym.game.built_in_attackers import BEST_RESPONSE, attacker_label
from mtd_gym.game.costs import policy_outcomes
from mtd_gym.game.custom_attacker import make_attacker
from mtd_gym.game.markov import stationary
from mtd_gym.game.params import GameArrays
from mtd_gym.scoring.agent_under_test import AgentUnderTest
from mtd_gym.scoring.policy import bound_agent, explicit_policy, policy_of
from mtd_gym.scoring.simulation import simulate_bound_agent
from mtd_gym.utils.errors import WrappedAgentError, warn

_CURVE_STEPS, _FINAL_STEPS = 2000, 20_000


class Scorer:
    """Also the watcher of the training. Deep copies of the environment report to the one scorer."""

    def __init__(self, run: Run) -> None:
        self._run, self._scenario = run, run.scenario
        self._encoding = run.agent.kind.encoding(run.agent.settings)
        self._is_family = isinstance(run.scenario, Entry)
        self.steps, self._meter, self._held_out_seeds = 0, RegretMeter(), set[int]()
        is_checked = isinstance(run.agent.kind, CustomAgentType) and not self._is_family
        self._played = Play(run.scenario.n) if is_checked else None

    def __call__(self, decisions: Decisions) -> None:
        self.steps += len(decisions.tau)
        if not self._is_family:  # there, regret would need every training scenario's optimum
            self._meter.add(self._scenario, decisions.states, decisions.p, decisions.tau)
        if self._played is not None:
            self._played(decisions)

    def on_scenario_seeds(self, seeds: np.ndarray) -> None:
        """A family's games have been reset to these scenarios."""
        self._held_out_seeds.update(seeds[seeds < FIRST_TRAINING_SEED].tolist())

    @property
    def regret(self) -> float | None:
        return self._meter.regret if self._meter.steps else None

    def rough_gap(self, actor: Any) -> float:
        """For a point of the curve. The final score gives the warnings."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if self._is_family:
                return rough_family_gap(self._scenario, functools.partial(self._held_out, actor))
            policy, actor = self._table(actor)
            if policy is None:
                return self._gap(self._simulated(actor, _CURVE_STEPS).cost)
        return self._gap(evaluate(self._scenario, policy).cost)

    def scores(self, actor: Any) -> dict[str, Any]:
        """The fields of a run's record that say how good the actor is."""
        if self._held_out_seeds:
            warn(
                f"it reset its environment to {len(self._held_out_seeds):,} of the held-out "
                "scenarios in training, so its score is not on unseen ones"
            )
        if self._is_family:
            return family_scores(self._scenario, actor, functools.partial(self._held_out, actor))
        policy, actor = self._table(actor)
        scored = Play(self._scenario.n) if policy is None else Play.of(policy)
        scores = self._by_play(actor, scored) if policy is None else self._exact(actor, policy)
        if self._played and (
            note := disagreement(self._scenario, self._played, scored, scores["gap"])
        ):
            warn(note)
        return scores | {"against": self._against(actor, policy)}

    def _held_out(self, actor: Any, family: Family, seeds: range) -> HeldOut:
        player = AgentUnderTest(actor, self._encoding).bind(family, length=family.max_episode_steps)
        attacker = self._run.agent.settings.get("attacker", BEST_RESPONSE)
        return HeldOut.of(scores_on(player, family, seeds, self._run.seed, attacker))

    def _table(self, actor: Any) -> tuple[Policy | None, Any]:
        """Its policy if it plays by one, and the actor as it is to be scored."""
        try:
            policy, doubt = policy_of(self._scenario, actor, self._encoding)
        except WrappedAgentError:
            return None, actor
        if doubt and AgentUnderTest(actor).stack is None:  # its episodes are those that we gave it
            actor = actor, gym.make("MTD-v0", scenario=self._scenario)
        return policy if doubt is None else None, actor

    def _exact(self, actor: Any, policy: Policy) -> dict[str, Any]:
        return vars(split_against(self._optimum, self._scenario, policy)) | {
            "sampling": self._sampling(actor),
            "transitions": policy.transitions.tolist(),
            "periods": policy.periods.tolist(),
        }

    def _against(self, actor: Any, policy: Policy | None) -> Against | None:
        if (attacker := self._run.agent.settings.get("attacker")) is None:
            return None
        scenario = self._scenario
        made = make_attacker(attacker, GameArrays.of(scenario), scenario.n)
        if policy is None or not made.is_exact:
            estimate = self._simulated(policy or actor, _FINAL_STEPS, attacker=attacker)
            return Against(attacker_label(attacker), **vars(estimate))
        p, tau = policy.transitions, policy.periods
        costs = policy_outcomes(scenario, p, tau, made.choose)["cost"]
        visits = stationary(p)
        return Against(attacker_label(attacker), float(visits @ costs / (visits @ tau)))

    def _by_play(self, actor: Any, listener: Play) -> dict[str, Any]:
        gaps = self._gaps(self._simulated(actor, _FINAL_STEPS, listener=listener))
        return dict.fromkeys(["where", "when", "sampling", "transitions", "periods"]) | {
            "cost": gaps.cost,
            "optimum": self._optimum,
            "gap": gaps.gap,
            "simulated": gaps,
        }

    def _simulated(self, actor: Any, steps: int, **options: Any) -> Estimate:
        player = bound_agent(self._scenario, actor, self._encoding)
        return simulate_bound_agent(self._scenario, player, steps, self._run.seed, **options)

    def _sampling(self, actor: Any) -> Simulated | None:
        if explicit_policy(self._scenario, actor) or not hasattr(
            AgentUnderTest(actor).agent, "predict"
        ):
            return None
        try:
            return self._gaps(evaluate_sampling(self._scenario, actor, encoding=self._encoding))
        except InputError:
            if isinstance(
                self._run.agent.kind, CustomAgentType
            ):  # it cannot sample; the exact score stands
                return None
            raise

    @functools.cached_property
    def _optimum(self) -> float:
        return optimal_values(self._scenario)[0]

    def _gaps(self, estimate: Estimate) -> Simulated:
        return Simulated(estimate.cost, *map(self._gap, vars(estimate).values()))

    def _gap(self, cost: float) -> float:
        return relative_excess(cost - self._optimum, self._optimum)
