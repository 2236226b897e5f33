"""Times the JAX form beside gymnax's Pendulum, on the CPU. speed.py runs this where JAX is."""

import json
import time
from collections.abc import Callable
from typing import Any

import gymnax
import jax
import jax.numpy as jnp

from mtd_gym import jax_env, random_scenario

ENVS, STEPS = 1024, 400


def rollout(env: Any, params: Any) -> Callable[[], float]:
    """With random actions, drawn beforehand. Observations and rewards are used, as by a learner."""
    keys = jax.random.split(jax.random.key(0), (STEPS, ENVS))
    shape = 100, ENVS, *env.action_space(params).shape
    actions = jax.random.uniform(jax.random.key(1), shape, minval=-1)

    @jax.jit
    def run(params: Any, keys: jax.Array, actions: jax.Array) -> Any:
        def step(carry: tuple, k: jax.Array) -> tuple[tuple, None]:
            state, seen, paid = carry
            stepped = jax.vmap(env.step, (0, 0, 0, None))(keys[k], state, actions[k % 100], params)
            return (stepped[1], seen + stepped[0], paid + stepped[2]), None

        seen, state = jax.vmap(env.reset, (0, None))(keys[0], params)
        return jax.lax.scan(step, (state, seen, jnp.zeros(ENVS)), jnp.arange(STEPS))[0]

    def timed() -> float:
        start = time.perf_counter()
        jax.block_until_ready(run(params, keys, actions))
        return time.perf_counter() - start

    return timed


def main() -> None:
    runs = {
        "Pendulum": rollout(*gymnax.make("Pendulum-v1")),
        "`paper-10`": rollout(*jax_env.make(scenario="paper-10")),
        "`mixed` at n = 10": rollout(*jax_env.make(scenario=random_scenario("mixed", seed=1))),
    }
    rounds = [{name: run() for name, run in runs.items()} for _ in range(21)]
    print(json.dumps({name: min(each[name] for each in rounds[1:]) for name in runs}))


if __name__ == "__main__":
    main()
