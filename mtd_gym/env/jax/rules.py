"""One period of the game, as ``game/step.py`` plays it, for one environment. Use ``vmap`` for more.

The functions share these arguments:

- ``scenario_index``: the scenario's place on the first axis of the arrays in `EnvParams`.
- ``state``: the index of the configuration that ran last, out of n. It is not an `EnvState`.
- ``p``: the move probabilities, with shape (n,).
- ``tau``: the period τ, a scalar in the scenario's unit of time.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import special

from mtd_gym.env.jax.params import EnvParams, Ragged
from mtd_gym.game.step import Rules
from mtd_gym.scenario.distributions import DISTRIBUTIONS
from mtd_gym.utils.errors import InputError

_LARGEST_TRIANGLE = 64  # up to this length, a triangular matrix sums more quickly than `cumsum`
_NEWTON_STEPS = 3


class ExpectedPeriod(NamedTuple):
    """What a decision costs in expectation, against attackers who best-respond to it.

    Attributes:
        attacks: The attack that each attacker chooses, with shape (attackers,).
        target: The one of those attacks that adds most to the loss.
        attack_loss: The expected loss from attacks.
        compromised: The expected time spent compromised.
        migration_cost: The expected cost of the move.
    """

    attacks: Array
    target: Array
    attack_loss: Array
    compromised: Array
    migration_cost: Array


def decode(params: EnvParams, action: jax.typing.ArrayLike) -> tuple[Array, Array]:
    """The decision (p, τ) for an action of shape (n + 1,). Both are NaN unless it is all finite.

    With u = (action + 1) / 2 and the floor α, p = α + (1 − nα) u / Σu over the first n entries. The
    last entry gives τ = shortest × (longest / shortest)^u.
    """
    min_period, log_span, alpha = params.bounds
    n = params.migration_cost.shape[1]
    action = jnp.asarray(action, min_period.dtype)
    if action.shape != (n + 1,):
        raise InputError(f"action has shape {action.shape}, expected {(n + 1,)}")
    # Unlike `jnp.clip`, this keeps the whole gradient at exactly −1 and 1.
    clipped = jnp.where(action > 1, 1, jnp.where(action < -1, -1, action))
    u = (clipped + 1) / 2
    # Adding this to p's divisor and to τ makes both NaN, if any entry is not finite.
    nan_or_zero = jnp.where(jnp.isfinite(action).all(), 0, jnp.nan)

    total = u[:n].sum() + nan_or_zero
    above_floors = jnp.maximum(1 - n * alpha, 0)
    # Weights that are all zero mean a uniform p. It has no slope there, so the scale must be 0.
    floor = jnp.where(total == 0, 1 / n, alpha)
    scale = above_floors / jnp.where(total == 0, jnp.inf, total)
    p = floor + scale * u[:n]
    tau = min_period * jnp.exp(log_span * u[n]) + nan_or_zero
    return p, tau


def expected_period(
    params: EnvParams, scenario_index: Array | int, state: Array, p: Array, tau: Array
) -> ExpectedPeriod:
    """Find each attacker's best attack against a decision, and the period's expected costs."""
    # The probability that each attack meets the configuration that will run.
    hits = p if params.reach is None else (params.reach[scenario_index] * p).sum(axis=1)
    time_compromised = hits * _overshoot(params, scenario_index, tau)
    attack_gains = time_compromised * params.loss_rates[scenario_index]
    # No gain is negative, so −1 keeps an attacker from choosing an attack that it does not have.
    gains = jnp.where(params.owns[scenario_index], attack_gains, -1)  # (attackers, attacks)
    attacks = gains.argmax(axis=1)
    shares = params.shares[scenario_index]
    losses = shares * gains.max(axis=1)
    return ExpectedPeriod(
        attacks=attacks,
        target=attacks[losses.argmax()],
        attack_loss=losses.sum(),
        compromised=(shares * time_compromised[attacks]).sum(),
        migration_cost=(p * params.migration_cost[scenario_index, state]).sum(),
    )


def step(
    params: EnvParams,
    rules: Rules,
    scenario_index: Array | int,
    state: Array,
    p: Array,
    tau: Array,
    draws: Array,
) -> dict[str, Array]:
    """Play one period, and return its scalars under their keys in an environment's ``info``.

    A key reaches the ``info`` only if ``JaxEnv._play_period`` copies it.

    ``draws`` are uniform on [0, 1), in the order that ``game/step.py`` takes them: for the move,
    the attack time, the attacker, and whether a uniformized step stays. All but the first are there
    only if the rules need them.
    """
    expected = expected_period(params, scenario_index, state, p, tau)
    next_config = _draw_index(p, draws[0])
    if rules.sampled:
        target = _sampled_attack(params.shares[scenario_index], expected.attacks, draws)
        if params.reach is None:
            is_hit = target == next_config
        else:
            is_hit = params.reach[scenario_index, target, next_config]
        attack_time = _attack_time(params, scenario_index, target, draws[1])
        compromised = is_hit * jnp.maximum(tau - attack_time, 0)
        attack_loss = compromised * params.loss_rates[scenario_index, target]
        migration_cost = params.migration_cost[scenario_index, state, next_config]
    else:
        target = expected.target
        compromised = expected.compromised
        attack_loss = expected.attack_loss
        migration_cost = expected.migration_cost

    # Under uniformized dynamics, the move happens only with probability shortest period / τ.
    min_period = params.bounds[0]
    stays = rules.uniformized & (draws[-1] * tau >= min_period)
    return {
        "config": jnp.where(stays, state, next_config),
        "target": target,
        "tau": tau,
        "cost": attack_loss + migration_cost,
        "attack_loss": attack_loss,
        "migration_cost": migration_cost,
        "compromised": compromised,
    }


def _sampled_attack(shares: Array, attacks: Array, draws: Array) -> Array:
    """Draw the attacker who comes, if there are several, and return that attacker's attack."""
    if len(shares) == 1:
        return attacks[0]
    return attacks[_draw_index(shares, draws[2] * shares.sum())]


def _draw_index(probabilities: Array, u: Array) -> Array:
    """The outcome that a uniform draw u selects: the number of cumulative sums that it reaches."""
    count = len(probabilities)
    if count > _LARGEST_TRIANGLE:
        cumulative = jnp.cumsum(probabilities)[:-1]
    else:
        triangle = jnp.tri(count - 1, count, dtype=probabilities.dtype)
        cumulative = jnp.dot(triangle, probabilities, precision="highest")
    return (cumulative <= u).sum()


def _find_row(tables: Ragged, first: Array, last: Array, x: Array) -> Array:
    """A binary search from row ``first`` to row ``last``, for the last key that is at most x."""
    row = first
    for power in reversed(range(tables.depth)):
        further = jnp.minimum(row + 2**power, last)
        row = jnp.where(tables.keys[further] <= x, further, row)
    return row


def _overshoot(params: EnvParams, scenario_index: Array | int, tau: Array) -> Array:
    """E[(τ − a)⁺] for each attack's time a, with shape (attacks,)."""
    pieces = params.pieces
    min_period, log_span, _ = params.bounds
    cells = pieces.first.shape[2]
    cell = jnp.nan_to_num(cells * jnp.log(tau / min_period) / log_span).astype(jnp.int32)
    first = pieces.first[scenario_index, :, cell.clip(0, cells - 1)]
    rows = _find_row(pieces, first, pieces.last[scenario_index], tau)  # one in each table

    # Horner's rule, in the share of its piece that τ has passed.
    inverse_width, coefficients = (column[rows] for column in pieces.values)
    passed = ((tau - pieces.keys[rows]) * inverse_width)[:, None]
    value = coefficients[:, -1]
    for power in reversed(range(coefficients.shape[1] - 1)):
        value = value * passed + coefficients[:, power]
    return jnp.maximum(value.ravel(), 0)


def _attack_time(params: EnvParams, scenario_index: Array | int, attack: Array, u: Array) -> Array:
    """The quantile of an attack's time at the probability u: by its formula, or from its table."""
    tables = params.quantiles
    assert tables is not None
    first = tables.first[scenario_index, attack, 0]
    row = _find_row(tables, first, tables.last[scenario_index, attack], u)
    quantile, slope = (column[row] for column in tables.values)
    time = quantile + slope * (u - tables.keys[row])

    # A compiled step evaluates every formula. Those that do not apply get harmless parameters.
    own_index = params.laws[scenario_index, attack]
    for index, name in enumerate(DISTRIBUTIONS):
        if index in params.present_laws:
            applies = own_index == index
            a, b = jnp.where(applies, params.law_parameters[scenario_index, attack], 1)
            time = jnp.where(applies, _QUANTILES[name](u, a, b, time), time)
    return time


def _gamma_quantile(u: Array, shape: Array, scale: Array, estimate: Array) -> Array:
    """The quantile x of a gamma distribution, by Newton's method in log x from an estimate."""
    x = estimate / scale
    for _ in range(_NEWTON_STEPS):
        slope = jnp.exp(shape * jnp.log(x) - x - special.gammaln(shape))
        change = jnp.nan_to_num((special.gammainc(shape, x) - u) / slope)
        x *= jnp.exp(-jnp.clip(change, -1, 1))
    return scale * x


# Each takes the probability u, the distribution's two parameters, and the table's estimate.
_QUANTILES: dict[str, Callable[[Array, Array, Array, Array], Array]] = {
    "exponential": lambda u, mean, *_: -mean * jnp.log1p(-u),
    "gamma": _gamma_quantile,
    "weibull": lambda u, shape, scale, _: scale * (-jnp.log1p(-u)) ** (1 / shape),
    "lognormal": lambda u, mu, sigma, _: jnp.exp(mu + sigma * special.ndtri(u)),
    "uniform": lambda u, low, high, _: low + u * (high - low),
    "deterministic": lambda u, value, *_: value,
}


def stationary_weights(transitions: Array) -> Array:
    """A multiple of the stationary distribution, (n,), of a chain with these transitions, (n, n).

    As in ``game/markov.py``, states are eliminated from the last to the second, and then restored.
    Nothing is subtracted, so the result keeps its digits even in float32.
    """
    states = jnp.arange(len(transitions))

    def eliminate(chain: Array, k: Array) -> tuple[Array, Array]:
        """Reroute the moves into state k to where the chain goes from k."""
        leaving = jnp.where(states < k, chain[k], 0)
        entering = jnp.where(states < k, chain[:, k], 0) / leaving.sum()
        return chain + entering[:, None] * leaving, entering

    def restore(weights: Array, eliminated: tuple[Array, Array]) -> tuple[Array, None]:
        """Find the weight of state k from those of the states before it."""
        k, entering = eliminated
        return weights.at[k].set((weights * entering).sum()), None

    _, entering = jax.lax.scan(eliminate, transitions, states[1:], reverse=True)
    only_first = (states == 0).astype(transitions.dtype)
    weights, _ = jax.lax.scan(restore, only_first, (states[1:], entering))
    return weights
