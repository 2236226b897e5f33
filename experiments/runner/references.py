"""The optimum and the baselines that the runs on a scenario are compared to."""

import numpy as np

from mtd_gym import Scenario
from mtd_gym.agents import proportional_sampling, random_sampling, solve
from mtd_gym.agents.gaps.split import relative_excess
from mtd_gym.experiments.results import ScenarioReference
from mtd_gym.experiments.runner.families import FamilyEntry

_BASELINES = {"rs": random_sampling, "ps": proportional_sampling}


def compute_reference(scenario: Scenario | FamilyEntry) -> ScenarioReference:
    """Solve a scenario and score its baselines. For a family, average over its held-out set."""
    if isinstance(scenario, FamilyEntry):
        return _family_reference(scenario)
    best = solve(scenario)
    return ScenarioReference(
        optimum=best.cost,
        lower_bound=best.lower_bound,
        transitions=best.policy.transitions.tolist(),
        periods=best.policy.periods.tolist(),
        baseline_gaps={
            name: relative_excess(baseline(scenario).cost - best.cost, best.cost)
            for name, baseline in _BASELINES.items()
        },
        definition=scenario.to_dict(),
    )


def _family_reference(entry: FamilyEntry) -> ScenarioReference:
    references = [compute_reference(scenario) for scenario in entry.held_out_scenarios()]
    bounds = [(reference.optimum, reference.lower_bound) for reference in references]
    optimum, lower_bound = np.mean(bounds, axis=0).tolist()
    return ScenarioReference(
        optimum=optimum,
        lower_bound=lower_bound,
        transitions=[],
        periods=[],
        baseline_gaps={
            name: float(np.mean([reference.baseline_gaps[name] for reference in references]))
            for name in _BASELINES
        },
        definition=entry.to_dict(),
    )
