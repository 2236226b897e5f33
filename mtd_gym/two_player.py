"""The game with the attacker as a second player, for PettingZoo."""

from mtd_gym.env.two_player import TwoPlayerEnv, env

__all__ = ["env"]

_Game = TwoPlayerEnv  # as the pickles of 0.3.0 name it
