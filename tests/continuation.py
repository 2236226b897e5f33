"""What an environment does next, as plain data. A stored pickle has this from its release."""

import gymnasium as gym
import numpy as np


def steps(env, count, seed=0):
    """Each step's observation and reward. With two players a step is one player's turn."""
    rng, seen = np.random.default_rng(seed), []
    for _ in range(count):
        if hasattr(env, "agent_selection"):
            shown = env.last()[0]
            if env.agent_selection == "attacker":
                env.step(rng.choice(np.flatnonzero(shown["action_mask"])))
            else:
                env.step(rng.uniform(-1, 1, env.action_space("defender").shape))
            seen.append((shown, env.rewards["defender"]))
            continue
        shown, reward, _, truncated, _ = env.step(
            rng.uniform(-1, 1, env.action_space.shape).astype(np.float32)
        )
        seen.append((shown, reward))
        if isinstance(env, gym.Env) and truncated:
            env.reset()
    return seen


def continued(env):
    shown, rewards = zip(*steps(env, 12), strict=True)
    parts = [part for each in shown for part in (each.values() if type(each) is dict else [each])]
    return {
        "observations": np.concatenate([np.ravel(part) for part in parts]).tolist(),
        "rewards": np.ravel(rewards).tolist(),
        "regret": getattr(env, "regret", None),
        "text": env.render() if env.render_mode else None,
    }
