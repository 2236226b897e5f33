"""What plays the game. Learners are in ``mtd_gym.agents.rl``, which needs the ``rl`` extra."""

from mtd_gym.agents.advice.hedging import hedge, likely_cost
from mtd_gym.agents.baselines import best_single_period, proportional_sampling, random_sampling
from mtd_gym.agents.gaps.attacker_gap import AttackerGap, attacker_gap, optimal_attacker
from mtd_gym.agents.gaps.explain import Explanation, explain
from mtd_gym.agents.gaps.held_out import HeldOut, held_out
from mtd_gym.agents.gaps.regret import RecordRegret
from mtd_gym.agents.gaps.split import Gap, split_gap
from mtd_gym.agents.gaps.values import Values, values
from mtd_gym.agents.online.defender import ModelBased
from mtd_gym.agents.online.relevance import Change
from mtd_gym.agents.solution import Solution
from mtd_gym.agents.solver import solve

__all__ = [
    "AttackerGap",
    "Change",
    "Explanation",
    "Gap",
    "HeldOut",
    "ModelBased",
    "RecordRegret",
    "Solution",
    "Values",
    "attacker_gap",
    "best_single_period",
    "explain",
    "hedge",
    "held_out",
    "likely_cost",
    "optimal_attacker",
    "proportional_sampling",
    "random_sampling",
    "solve",
    "split_gap",
    "values",
]
