"""The rewards of ``env/rewards.py`` that keep running estimates, as pure functions.

Each function takes one environment's running sums, and one period's cost c and length τ, which are
scalars. It returns the new sums and the reward. ρ is the cost rate Σc / Στ.

Under uniformized dynamics a step stands for only a share of its period. `advantage` takes that
share as an argument, while the two relative rewards take c and τ already multiplied by it.
"""

import jax.numpy as jnp
from jax import Array

# A reward's estimates. "cost", "time" and "steps" are the sums of c, of τ and of 1. The
# advantage reward adds "rate" (ρ), and for each state "values" (h) and "visits".
Sums = dict[str, Array]


def initial_sums(reward: str, n: int) -> Sums:
    """The sums before the first step, for n states. The rate and the cost reward have none."""
    if reward not in ("relative", "advantage"):
        return {}
    sums = {key: jnp.zeros(()) for key in ("cost", "time", "steps")}
    if reward == "advantage":
        sums |= {"rate": jnp.zeros(()), "values": jnp.zeros(n), "visits": jnp.zeros(n)}
    return sums


def relative(sums: Sums, cost: Array, tau: Array, memory: int) -> tuple[Sums, Array]:
    """The reward −(c − ρτ), where ρ is taken over about the last ``memory`` steps."""
    decay = 1 - 1 / memory
    total_cost = decay * sums["cost"] + cost
    total_time = decay * sums["time"] + tau
    reward = total_cost / total_time * tau - cost
    return sums | {"cost": total_cost, "time": total_time}, reward


def relative_in_an_episode(sums: Sums, cost: Array, tau: Array) -> tuple[Sums, Array]:
    """A family's relative reward −(t ρ_t − (t − 1) ρ_{t−1}), with ρ_t over the first t steps.

    An episode's first t rewards then add up to −t ρ_t. The formula is rearranged, so that it keeps
    its digits in float32.
    """
    total_cost = sums["cost"] + cost
    total_time = sums["time"] + tau
    previous_rate = sums["cost"] / jnp.where(sums["time"] > 0, sums["time"], 1)
    reward = -total_cost / total_time - sums["steps"] * (cost - previous_rate * tau) / total_time
    return {"cost": total_cost, "time": total_time, "steps": sums["steps"] + 1}, reward


def advantage(
    sums: Sums, state: Array, p: Array, cost: Array, tau: Array, share: Array | float, memory: int
) -> tuple[Sums, Array]:
    """The reward −(c − ρτ + p·h − h_i) / c̄. It moves ρ and h towards making that zero on average.

    Here h holds the relative value of each state, and c̄ is the mean cost of a step.

    Args:
        sums: The estimates so far.
        state: The state i in which the period began.
        p: The move probabilities, with shape (n,).
        cost: The period's cost c.
        tau: The period's length τ.
        share: The part of a period that the step stands for: 1, or less under uniformized dynamics.
        memory: h_i looks back about so many visits to state i, and ρ and c̄ n times as many steps.
    """
    n = len(p)
    decay = n * memory / (n * memory + 1)
    total_cost = decay * sums["cost"] + share * cost
    total_time = decay * sums["time"] + share * tau
    steps = decay * sums["steps"] + 1

    h = sums["values"]
    cost_with_future = cost + (p * h).sum() - h[state]
    cost_rate = sums["rate"] + share * (cost_with_future - sums["rate"] * tau) / total_time
    td_error = share * (cost_with_future - cost_rate * tau)

    is_current = jnp.arange(n) == state
    visits = jnp.where(is_current, sums["visits"] * memory / (memory + 1) + share, sums["visits"])
    h = h + is_current * td_error / visits[state]

    mean_cost = jnp.where(total_cost > 0, total_cost / steps, 1)
    new_sums = {
        "cost": total_cost,
        "time": total_time,
        "steps": steps,
        "rate": cost_rate,
        "values": h - h.min(),
        "visits": visits,
    }
    return new_sums, -td_error / mean_cost
