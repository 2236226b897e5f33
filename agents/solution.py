"""What a planner returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtd_gym import Policy, Scenario, evaluate


@dataclass(frozen=True)
class Solution:
    """A policy and its exact cost per unit time.

    No policy of the kind that the planner searched costs less than ``lower_bound``. ``converged``
    is false, and a warning was raised, if the planner stopped at its iteration cap.
    """

    policy: Policy
    cost: float
    lower_bound: float
    iterations: int = 0
    converged: bool = True

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        return self.policy.predict(observation, state, episode_start, deterministic)


def conclude(
    scenario: Scenario,
    transitions: np.ndarray,
    periods: np.ndarray,
    bound: float = np.inf,
    iterations: int = 0,
    converged: bool = True,
) -> Solution:
    """Score a planner's policy. Without a `bound`, the search was exhaustive."""
    policy = Policy(transitions, periods, scenario)
    cost = evaluate(scenario, policy).cost
    lower_bound = max(0.0, min(float(bound), cost)) * (1 - 1e-12)  # allows for rounding
    return Solution(policy, cost, lower_bound, iterations, converged)
