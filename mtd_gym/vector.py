"""The native vector form of ``MTD-v0``."""

from mtd_gym.env.vector import AutoresetMode, MTDVectorEnv

__all__ = ["AutoresetMode", "MTDVectorEnv"]
