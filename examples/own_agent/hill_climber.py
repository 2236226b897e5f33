"""An agent of your own: a function that takes the environment and returns something that acts."""

from collections.abc import Callable

import gymnasium as gym
import numpy as np


def train(env: gym.Env, *, seed: int, steps: int, report: Callable, noise: float = 0.3) -> Callable:
    """Keep one action for all states, and perturb it whenever that made an episode cheaper."""
    rng = np.random.default_rng(seed)
    best, best_rate = np.zeros(env.action_space.shape), np.inf

    def act(observation: np.ndarray) -> np.ndarray:
        return best

    for episode in range(steps // 200):
        action = np.clip(best + rng.normal(0, noise, best.shape), -1, 1)
        env.reset()
        infos = [env.step(action)[4] for _ in range(200)]
        rate = sum(info["cost"] for info in infos) / sum(info["tau"] for info in infos)
        if rate < best_rate:
            best, best_rate = action, rate
        if episode % 10 == 0:
            report(200 * (episode + 1), act)  # optional: one point of the learning curve
    return act
