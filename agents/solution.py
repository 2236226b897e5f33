"""What a planner returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtd_gym import Policy, Scenario, evaluate
from mtd_gym.files.tables import SEE_CHECK
from mtd_gym.utils.errors import warn


@dataclass(frozen=True)
class Solution:
    """A policy and its exact cost per unit time.

    Attributes:
        policy: The policy.
        cost: Its cost in the scenario as given.
        lower_bound: No policy of the kind that the planner searched costs less.
        iterations: The planner's rounds.
        converged: False if the planner stopped at its cap on rounds; it then warned.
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
        """Act, with SB3's signature.

        Args:
            observation: One observation of ``MTD-v0``, or a batch.
            state: Is handed back, since a policy has no memory.
            episode_start: Is ignored.
            deterministic: Is ignored.

        Returns:
            The action or actions, and ``state``.
        """
        return self.policy.predict(observation, state, episode_start, deterministic)


def warn_beyond_the_logs(scenario: Scenario, periods: np.ndarray) -> None:
    """A period that stops right at the last observation also rests on what we assume there."""
    attacks, doubtful = scenario.attacks, []
    for name, time, loss_rate in zip(attacks.names, attacks.times, attacks.loss_rates, strict=True):
        if time.measured and time.unseen > 1e-3 and loss_rate:
            last = time.measured.values.max()
            if last < scenario.max_period and periods.max() >= last * (1 - 1e-4):
                doubtful.append(f"{name} ({last:.4g})")
    if doubtful:
        warn(
            f"the policy's periods reach beyond the last observation of {', '.join(doubtful[:5])}, "
            "where the attack times are assumed and not measured; watch attacks for longer, or "
            f"lower period.max{SEE_CHECK}"
        )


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
