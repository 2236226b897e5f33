"""The rewards of env/rewards.py, for one game. Each returns its new sums, and the reward."""

from typing import Any

import jax.numpy as jnp
from jax import Array

Sums = dict[str, Array]


def blank(reward: str, n: int) -> Sums:
    sums = {key: jnp.zeros(()) for key in ("cost", "time", "steps")}
    if reward == "advantage":
        return sums | {"rate": jnp.zeros(()), "values": jnp.zeros(n), "visits": jnp.zeros(n)}
    return sums if reward == "relative" else {}


def relative(sums: Sums, cost: Array, tau: Array, memory: int) -> tuple[Sums, Array]:
    keep = 1 - 1 / memory
    paid, spent = keep * sums["cost"] + cost, keep * sums["time"] + tau
    return sums | {"cost": paid, "time": spent}, paid / spent * tau - cost


def relative_in_an_episode(sums: Sums, cost: Array, tau: Array) -> tuple[Sums, Array]:
    """−(t ρ_t − (t − 1) ρ_{t−1}), in a form that keeps its digits in float32."""
    paid, spent = sums["cost"] + cost, sums["time"] + tau
    before = sums["cost"] / jnp.where(sums["time"] > 0, sums["time"], 1)
    reward = -paid / spent - sums["steps"] * (cost - before * tau) / spent
    return {"cost": paid, "time": spent, "steps": sums["steps"] + 1}, reward


def advantage(
    sums: Sums, state: Array, p: Array, cost: Array, tau: Array, share: Any, memory: int
) -> tuple[Sums, Array]:
    h, here = sums["values"], jnp.arange(len(p)) == state
    keep = len(p) * memory / (len(p) * memory + 1)
    paid, spent = keep * sums["cost"] + share * cost, keep * sums["time"] + share * tau
    steps, owed = keep * sums["steps"] + 1, cost + (p * h).sum() - h[state]
    rate = sums["rate"] + share * (owed - sums["rate"] * tau) / spent
    excess = share * (owed - rate * tau)
    visits = jnp.where(here, sums["visits"] * memory / (memory + 1) + share, sums["visits"])
    h = h + here * excess / visits[state]
    learned = {"rate": rate, "values": h - h.min(), "visits": visits}
    reward = -excess / jnp.where(paid > 0, paid / steps, 1)
    return {"cost": paid, "time": spent, "steps": steps} | learned, reward
