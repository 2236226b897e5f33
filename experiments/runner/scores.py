"""A run's scores: exact where the agent plays by a table, and otherwise simulated."""

import warnings
from typing import Any

from mtd_gym import Estimate, InputError, Policy, evaluate, evaluate_sampling, simulate
from mtd_gym.agents.custom import Custom
from mtd_gym.agents.diagnosis import share_of, split_against
from mtd_gym.agents.regret import optimal_values
from mtd_gym.errors import DoubtWarning
from mtd_gym.experiments.results import Simulated
from mtd_gym.experiments.runner.suite import Run
from mtd_gym.policy import acting, tabulate
from mtd_gym.scoring.training import Training, WrappedAgentError

_CURVE_STEPS = 2000


class Scorer:
    def __init__(self, run: Run) -> None:
        self._run, self._scenario = run, run.scenario
        self._encoding = run.agent.kind.encoding(run.agent.settings)
        self._optimum, _ = optimal_values(run.scenario)

    def rough_gap(self, actor: Any) -> float:
        """For a point of the curve. The final score gives the warnings."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            policy = self._table(actor)
            if policy is None:
                return self._simulated(actor, steps=_CURVE_STEPS).gap
        return self._gap(evaluate(self._scenario, policy).cost)

    def scores(self, actor: Any) -> dict[str, Any]:
        """The fields of a run's record that say how good the actor is."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", DoubtWarning)
            policy = self._table(actor)
            scores = self._by_play(actor) if policy is None else self._exact(actor, policy)
        return scores | {"notes": list(dict.fromkeys(str(each.message) for each in caught))}

    def finds_exposure(self, actor: Any) -> bool:
        training = Training(self._scenario, *acting(self._scenario, actor, self._encoding))
        return training.encoding == "exposure"

    def _table(self, actor: Any) -> Policy | None:
        try:
            policy, doubt = tabulate(self._scenario, actor, self._encoding)
        except WrappedAgentError:
            return None
        return policy if doubt is None else None

    def _exact(self, actor: Any, policy: Policy) -> dict[str, Any]:
        return vars(split_against(self._optimum, self._scenario, policy)) | {
            "sampling": self._sampling(actor),
            "transitions": policy.transitions.tolist(),
            "periods": policy.periods.tolist(),
        }

    def _by_play(self, actor: Any) -> dict[str, Any]:
        simulated = self._simulated(actor)
        return dict.fromkeys(["where", "when", "sampling", "transitions", "periods"]) | {
            "cost": simulated.cost,
            "optimum": self._optimum,
            "gap": simulated.gap,
            "simulated": simulated,
        }

    def _simulated(self, actor: Any, **options: Any) -> Simulated:
        options.update(seed=self._run.seed, encoding=self._encoding)
        return self._gaps(simulate(self._scenario, actor, **options))

    def _sampling(self, actor: Any) -> Simulated | None:
        if not hasattr(actor, "predict") or isinstance(getattr(actor, "policy", actor), Policy):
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
