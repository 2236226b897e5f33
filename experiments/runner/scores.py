"""A run's scores: exact where the agent plays by a table, and otherwise simulated."""

import warnings
from typing import Any

import gymnasium as gym

from mtd_gym import Estimate, InputError, Policy, evaluate, evaluate_sampling
from mtd_gym.agents.custom import Custom
from mtd_gym.agents.gaps.regret import Meter, optimal_values
from mtd_gym.agents.gaps.split import share_of, split_against
from mtd_gym.env.games import Decisions
from mtd_gym.errors import warn
from mtd_gym.experiments.results import Against, Simulated
from mtd_gym.experiments.runner.late_play import Play, disagreement
from mtd_gym.experiments.runner.suite import Run
from mtd_gym.game.built_in_attackers import label
from mtd_gym.game.costs import policy_outcomes
from mtd_gym.game.custom_attacker import make_attacker
from mtd_gym.game.markov import stationary
from mtd_gym.game.params import Params
from mtd_gym.policy import tabulate
from mtd_gym.scoring.actor import MEMORY
from mtd_gym.scoring.training import WrappedAgentError, parted
from mtd_gym.simulation import watched

_CURVE_STEPS, _FINAL_STEPS = 2000, 20_000


class Scorer:
    """Also the watcher of the training. Deep copies of the environment report to the one scorer."""

    def __init__(self, run: Run) -> None:
        self._run, self._scenario = run, run.scenario
        self._encoding = run.agent.kind.encoding(run.agent.settings)
        self._optimum, _ = optimal_values(run.scenario)
        self._meter, self._played = Meter(), Play(run.scenario.n)

    def __call__(self, decisions: Decisions) -> None:
        self._meter.add(self._scenario, decisions.states, decisions.p, decisions.tau)
        self._played.add(decisions.states, decisions.p, decisions.tau)

    def rough_gap(self, actor: Any) -> float:
        """For a point of the curve. The final score gives the warnings."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            policy, actor = self._table(actor)
            if policy is None:
                return self._simulated(actor, _CURVE_STEPS).gap
        return self._gap(evaluate(self._scenario, policy).cost)

    @property
    def steps(self) -> int:
        return self._meter.steps

    @property
    def regret(self) -> float | None:
        return self._meter.regret if self.steps else None

    def scores(self, actor: Any) -> dict[str, Any]:
        """The fields of a run's record that say how good the actor is."""
        policy, actor = self._table(actor)
        scored = Play(self._scenario.n) if policy is None else Play.of(policy)
        scores = self._by_play(actor, scored) if policy is None else self._exact(actor, policy)
        if isinstance(self._run.agent.kind, Custom) and (
            note := disagreement(self._scenario, self._played, scored, scores["gap"])
        ):
            warn(note)
        return scores | {"against": self._against(actor, policy)}

    def _table(self, actor: Any) -> tuple[Policy | None, Any]:
        """Its policy if it plays by one, and the actor as it is to be scored."""
        try:
            policy, doubt = tabulate(self._scenario, actor, self._encoding)
        except WrappedAgentError:
            return None, actor
        if doubt == MEMORY and parted(actor)[1] is None:  # its episodes are those that we gave it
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
        made = make_attacker(attacker, Params.of(scenario), scenario.n)
        if policy is None or not made.is_exact:
            options = {"encoding": self._encoding, "attacker": attacker}
            estimate = watched(scenario, policy or actor, _FINAL_STEPS, self._run.seed, **options)
            return Against(label(attacker), **vars(estimate))
        p, tau = policy.transitions, policy.periods
        costs = policy_outcomes(scenario, p, tau, made.choose)["cost"]
        visits = stationary(p)
        return Against(label(attacker), float(visits @ costs / (visits @ tau)))

    def _by_play(self, actor: Any, watcher: Play) -> dict[str, Any]:
        simulated = self._simulated(actor, _FINAL_STEPS, watcher=watcher.add)
        return dict.fromkeys(["where", "when", "sampling", "transitions", "periods"]) | {
            "cost": simulated.cost,
            "optimum": self._optimum,
            "gap": simulated.gap,
            "simulated": simulated,
        }

    def _simulated(self, actor: Any, steps: int, **options: Any) -> Simulated:
        options.update(seed=self._run.seed, encoding=self._encoding)
        return self._gaps(watched(self._scenario, actor, steps, **options))

    def _sampling(self, actor: Any) -> Simulated | None:
        agent, _ = parted(actor)
        if not hasattr(agent, "predict") or isinstance(getattr(agent, "policy", agent), Policy):
            return None
        try:
            return self._gaps(evaluate_sampling(self._scenario, actor, encoding=self._encoding))
        except InputError:
            if isinstance(self._run.agent.kind, Custom):  # it cannot sample; the exact score stands
                return None
            raise

    def _gaps(self, estimate: Estimate) -> Simulated:
        return Simulated(estimate.cost, *map(self._gap, vars(estimate).values()))

    def _gap(self, cost: float) -> float:
        return share_of(cost - self._optimum, self._optimum)
