"""The single environment, what it shares with the vector one, and rendering."""

from mtd_gym.env.single import MTDEnv

__all__ = ["MTDEnv"]
