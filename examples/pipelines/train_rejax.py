"""Rejax's PPO, with several seeds at once under `vmap`, and exact learning curves."""

import jax
import jax.numpy as jnp
from rejax import PPO

from mtd_gym import jax_env
from mtd_gym.agents import proportional_sampling, solve

SEEDS, STEPS = 3, 2**19


def exact_cost(algorithm: PPO, state, key) -> jax.Array:
    """Of the policy's mean action. Rejax's own evaluation would give the episode return."""
    observations = jnp.eye(algorithm.obs_space.shape[0])
    means = algorithm.actor.apply(
        state.actor_ts.params, observations, method=lambda net, x: net.action_mean(net.features(x))
    )
    return jax_env.exact_cost(algorithm.env_params, means)


def train(algorithm: PPO, key: jax.Array) -> jax.Array:
    """Returns the learning curve. The attacker exploits noise in p, so it begins with little."""
    state = algorithm.init_state(key)
    weights = state.actor_ts.params["params"]
    weights["action_log_std"] -= 2.1
    return algorithm.train(train_state=state)[1]


for scenario in ("paper-10", "timing-8"):
    # Rejax unpacks five values, and would end its bootstrap at a time limit.
    env, params = jax_env.make(
        scenario=scenario, reward="advantage", memory=50, legacy_step=True, max_episode_steps=None
    )
    ppo = PPO.create(
        env=env,
        env_params=params,
        total_timesteps=STEPS,
        eval_freq=STEPS // 8,
        num_envs=64,
        num_steps=16,
        num_epochs=1,
        num_minibatches=2,
        learning_rate=4e-3,
        gamma=0.0,
        ent_coef=0.0,
        agent_kwargs={"hidden_layer_sizes": ()},
    ).replace(eval_callback=exact_cost)
    keys = jax.random.split(jax.random.key(0), SEEDS)
    curves = jax.jit(jax.vmap(train, (None, 0)))(ppo, keys)

    optimum = solve(scenario).cost
    gaps = ", ".join(f"{cost / optimum - 1:.2%}" for cost in curves[:, -1])
    usual = proportional_sampling(scenario).cost / optimum - 1
    print(f"{scenario}: exact gaps {gaps}; proportional sampling {usual:.2%}")
