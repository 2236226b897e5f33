"""PPO, SAC and the period-first learner, on stable-baselines3."""

from mtd_gym.utils.errors import require_extra

require_extra("stable_baselines3", "rl", "training or loading a learner")

from mtd_gym.agents.rl.gap_callback import GapCallback  # noqa: E402
from mtd_gym.agents.rl.learner import Learner  # noqa: E402
from mtd_gym.agents.rl.training import train  # noqa: E402

__all__ = ["GapCallback", "Learner", "train"]
