"""A loop that steps an environment, for timing."""

from collections.abc import Callable

import gymnasium as gym


def stepping(env: gym.Env | gym.vector.VectorEnv, steps: int) -> Callable[[], None]:
    """A function that takes so many steps with random actions, drawn beforehand, and the resets."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(100)]
    is_single = isinstance(env, gym.Env)

    def run() -> None:
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(actions[step % 100])
            if is_single and (terminated or truncated):
                env.reset()

    return run
