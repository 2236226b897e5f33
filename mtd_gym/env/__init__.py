"""Every form of the environment. Each is a thin layer over the `EnvBatch` of games.py."""

from mtd_gym.env.family.environments import FamilyEnv, FamilyVectorEnv
from mtd_gym.env.single import MTDEnv

__all__ = ["FamilyEnv", "FamilyVectorEnv", "MTDEnv"]
