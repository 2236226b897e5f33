"""What plays the game. Learners are in ``mtd_gym.agents.rl``, which needs the ``rl`` extra."""

from mtd_gym.agents.baselines import best_single_period, proportional_sampling, random_sampling
from mtd_gym.agents.diagnosis import Gap, split_gap
from mtd_gym.agents.exploitability import AttackerGap, attacker_gap, optimal_attacker
from mtd_gym.agents.generalisation import HeldOut, held_out
from mtd_gym.agents.hedging import hedge, likely_cost
from mtd_gym.agents.online.defender import ModelBased
from mtd_gym.agents.regret import RecordRegret
from mtd_gym.agents.solution import Solution
from mtd_gym.agents.solver import solve

__all__ = [
    "AttackerGap",
    "Gap",
    "HeldOut",
    "ModelBased",
    "RecordRegret",
    "Solution",
    "attacker_gap",
    "best_single_period",
    "hedge",
    "held_out",
    "likely_cost",
    "optimal_attacker",
    "proportional_sampling",
    "random_sampling",
    "solve",
    "split_gap",
]
