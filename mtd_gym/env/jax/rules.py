"""One period of one game, as game/step.py plays it. `game` is an index into the parameters."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import special

from mtd_gym.env.jax.params import EnvParams, Ragged
from mtd_gym.game.step import Rules
from mtd_gym.scenario.laws import LAWS
from mtd_gym.utils.errors import InputError


def decode(params: EnvParams, action: Array) -> tuple[Array, Array]:
    """p and τ. Both are NaN unless the whole action is finite."""
    low, span, alpha = params.bounds
    n, action = params.migration_cost.shape[1], jnp.asarray(action, low.dtype)
    if action.shape != (n + 1,):
        raise InputError(f"action has shape {action.shape}, expected {(n + 1,)}")
    units = (jnp.where(action > 1, 1, jnp.where(action < -1, -1, action)) + 1) / 2
    nan_or_zero = jnp.where(jnp.isfinite(action).all(), 0, jnp.nan)
    total, spare = units[:n].sum() + nan_or_zero, jnp.maximum(1 - n * alpha, 0)
    floor, scale = jnp.where(total == 0, 1 / n, alpha), spare / jnp.where(total == 0, 1, total)
    return floor + scale * units[:n], low * jnp.exp(span * units[n]) + nan_or_zero


def expected(
    params: EnvParams, game: Array, state: Array, p: Array, tau: Array
) -> dict[str, Array]:
    """Each attacker's best attack, and the expected costs of the period."""
    hits = p if params.reach is None else (params.reach[game] * p).sum(axis=1)
    exposed = hits * _overshoot(params, game, tau)
    gains = jnp.where(params.owns[game], exposed * params.loss_rates[game], -1)
    attacks, shares = gains.argmax(axis=1), params.shares[game]
    losses = shares * gains.max(axis=1)
    return {
        "attacks": attacks,
        "target": attacks[losses.argmax()],
        "attack_loss": losses.sum(),
        "compromised": (shares * exposed[attacks]).sum(),
        "migration_cost": (p * params.migration_cost[game, state]).sum(),
    }


def step(
    params: EnvParams, rules: Rules, game: Array, state: Array, p: Array, tau: Array, draws: Array
) -> dict[str, Array]:
    """The entries of an environment's info. `draws` are those that game/step.py takes."""
    info, ran = expected(params, game, state, p, tau), _drawn(p, draws[0])
    attacks = info.pop("attacks")
    if rules.sampled:
        shares = params.shares[game]
        k = attacks[_drawn(shares, draws[2] * shares.sum()) if len(shares) > 1 else 0]
        met = k == ran if params.reach is None else params.reach[game, k, ran]
        compromised = met * jnp.maximum(tau - _attack_time(params, game, k, draws[1]), 0)
        info["target"], info["compromised"] = k, compromised
        info["attack_loss"] = compromised * params.loss_rates[game, k]
        info["migration_cost"] = params.migration_cost[game, state, ran]
    stays = rules.uniformized & (draws[-1] * tau >= params.bounds[0])
    cost = info["attack_loss"] + info["migration_cost"]
    return info | {"config": jnp.where(stays, state, ran), "tau": tau, "cost": cost}


def _drawn(chances: Array, u: Array) -> Array:
    """For a few chances, a product with a triangle is quicker than `cumsum`."""
    count = len(chances)
    if count > 64:
        return (jnp.cumsum(chances)[:-1] <= u).sum()
    triangle = jnp.tri(count - 1, count, dtype=chances.dtype)
    return (jnp.dot(triangle, chances, precision="highest") <= u).sum()


def _search(ragged: Ragged, place: Array, last: Array, x: Array) -> Array:
    """Goes on from `place` to the last key that is at most x."""
    for power in reversed(range(ragged.depth)):
        further = jnp.minimum(place + 2**power, last)
        place = jnp.where(ragged.keys[further] <= x, further, place)
    return place


def _overshoot(params: EnvParams, game: Array, tau: Array) -> Array:
    pieces, (low, span, _), cells = params.pieces, params.bounds, params.pieces.first.shape[2]
    cell = jnp.nan_to_num(cells * jnp.log(tau / low) / span).astype(jnp.int32)
    place = _search(pieces, pieces.first[game, :, cell.clip(0, cells - 1)], pieces.last[game], tau)
    per_width, coefficients = (values[place] for values in pieces.values)
    passed = ((tau - pieces.keys[place]) * per_width)[:, None]
    value = coefficients[:, -1]
    for power in reversed(range(coefficients.shape[1] - 1)):
        value = value * passed + coefficients[:, power]
    return jnp.maximum(value.ravel(), 0)


def _attack_time(params: EnvParams, game: Array, k: Array, u: Array) -> Array:
    table, law = params.quantiles, params.laws[game, k]
    place = _search(table, table.first[game, k, 0], table.last[game, k], u)
    start, slope = (values[place] for values in table.values)
    time = start + slope * (u - table.keys[place])
    for number, name in enumerate(LAWS):
        if number in params.present_laws:
            a, b = jnp.where(law == number, params.law_parameters[game, k], 1)
            time = jnp.where(law == number, _QUANTILES[name](u, a, b, time), time)
    return time


def _gamma_quantile(u: Array, shape: Array, scale: Array, near: Array) -> Array:
    """Newton's method in log x, from the table's value."""
    x = near / scale
    for _ in range(3):
        slope = jnp.exp(shape * jnp.log(x) - x - special.gammaln(shape))
        change = jnp.nan_to_num((special.gammainc(shape, x) - u) / slope)
        x *= jnp.exp(-jnp.clip(change, -1, 1))
    return scale * x


_QUANTILES: dict[str, Callable[..., Array]] = {
    "exponential": lambda u, mean, *_: -mean * jnp.log1p(-u),
    "gamma": _gamma_quantile,
    "weibull": lambda u, shape, scale, _: scale * (-jnp.log1p(-u)) ** (1 / shape),
    "lognormal": lambda u, mu, sigma, _: jnp.exp(mu + sigma * special.ndtri(u)),
    "uniform": lambda u, low, high, _: low + u * (high - low),
    "deterministic": lambda u, value, *_: value,
}


def stationary(transitions: Array) -> Array:
    """Up to a factor. As in game/markov.py nothing is subtracted, which float32 needs."""
    states = jnp.arange(len(transitions))

    def remove(chain: Array, k: Array) -> tuple[Array, Array]:
        leaving = jnp.where(states < k, chain[k], 0)
        entering = jnp.where(states < k, chain[:, k], 0) / leaving.sum()
        return chain + entering[:, None] * leaving, entering

    def restore(weights: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        k, entering = step
        return weights.at[k].set((weights * entering).sum()), None

    _, entering = jax.lax.scan(remove, transitions, states[1:], reverse=True)
    first = (states == 0).astype(transitions.dtype)
    return jax.lax.scan(restore, first, (states[1:], entering))[0]
