"""The arrays of game/params.py, as a JAX pytree.

A compiled step cannot call SciPy, so every attack time is in a table here. Tables differ in length,
so each kind lies end to end in one array, and a game has the place and the length of its own.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment
from jax import Array
from scipy import special

from mtd_gym.env.batch import EnvBatch
from mtd_gym.game.overshoot_table import first_knots, fit
from mtd_gym.scenario import Scenario
from mtd_gym.scenario.attack_times import AttackTime, Parametric
from mtd_gym.utils.errors import InputError

_MOST_SHARED = 2**18  # polynomials; beyond that, each attack has pieces of its own
_HALVINGS, _MOST_ADDED = 20, 2000
_LEVELS = {"gamma": 513, None: 4097}  # at which a quantile is known, for gamma and for SciPy's laws
_CELLS = 4096  # log-spaced, over all games; each knows its first piece
_UNUSED = Parametric("deterministic", (0.0,))


@struct.dataclass
class Ragged:
    """Sorted stretches of `keys`, each with `values` beside it."""

    keys: Array
    values: Any
    first: Array  # [game, stretch, cell]: where to begin the search for a key in that cell
    last: Array  # [game, stretch]
    depth: int = struct.field(pytree_node=False)  # the rounds of a binary search from there

    @classmethod
    def of(cls, games: Sequence[Sequence[tuple[np.ndarray, ...]]], edges: np.ndarray) -> "Ragged":
        """Each stretch is its keys, and then its values. `edges` are those of the cells."""
        places = np.array(
            [[np.searchsorted(s[0][1:], edges, "right") for s in each] for each in games]
        )
        count = np.array([[len(stretch[0]) for stretch in game] for game in games])
        start = np.cumsum(count).reshape(count.shape) - count
        columns = zip(*(stretch for game in games for stretch in game), strict=True)
        keys, *values = (_on_device(np.concatenate(column)) for column in columns)
        first, last = start[..., None] + places[..., :-1], start + count - 1
        depth = int(np.diff(places).max()).bit_length()
        return cls(keys, values, jnp.asarray(first, jnp.int32), jnp.asarray(last, jnp.int32), depth)


@struct.dataclass
class EnvParams(environment.EnvParams):
    """The first axis of each array is the game: one for MTD-v0, and a family's pool."""

    bounds: Any = None  # the shortest period, the logarithm of the longest over that, and α
    migration_cost: Any = None
    loss_rates: Any = None
    shares: Any = None
    owns: Any = None  # [game, attacker, attack]
    reach: Any = None  # [game, attack, configuration]; None in the paper's game
    pieces: Any = None  # the overshoots: each piece's start, its 1 / width and its polynomials
    laws: Any = None
    law_parameters: Any = None
    quantiles: Any = None  # for sampled outcomes: each level, its time and the slope from there
    shown: Any = None  # what a family shows of each scenario
    present_laws: tuple[int, ...] = struct.field(pytree_node=False, default=())
    is_family: bool = struct.field(pytree_node=False, default=False)


def params_of(games: EnvBatch, max_steps: int) -> EnvParams:
    """A family's games have been started, each in one scenario of the pool."""
    own, first = games.params, games.scenario
    scenarios = [games.scenario_of(row) for row in games.rows.tolist()]
    count = own.loss_rates.shape[1]
    times = [(*each.attacks.times, *[_UNUSED] * (count - len(each.attacks))) for each in scenarios]
    knots = [first_knots(first, each) for each in times]
    is_shared = max(map(len, knots)) * count <= _MOST_SHARED
    groups = [[each] if is_shared else [[time] for time in each] for each in times]
    cells = first.log_periods(1 + max(_CELLS // sum(map(len, groups)), 64))
    span = np.log(first.max_period / first.min_period)
    k, firsts = np.arange(count), own.firsts[..., None]
    shown = games.observe() if games.family and games.family.observe == "scenario" else {}
    quantiles = [list(map(_quantiles, each)) for each in times] if games.rules.sampled else None
    return EnvParams(
        max_steps_in_episode=max_steps,
        bounds=_on_device([first.min_period, span, first.min_probability]),
        migration_cost=_on_device(own.migration_cost),
        loss_rates=_on_device(own.loss_rates),
        shares=_on_device(own.shares),
        owns=jnp.asarray((firsts[:, :-1] <= k) & (k < firsts[:, 1:])),
        reach=None if own.is_identity else _on_device(own.reach(games.rows)),
        pieces=Ragged.of([[_pieces(first, group) for group in each] for each in groups], cells),
        laws=jnp.asarray(own.times.laws),
        law_parameters=_on_device(np.moveaxis(own.times.parameters, 0, -1)),
        quantiles=quantiles and Ragged.of(quantiles, np.array([0.0, 1.0])),
        shown={key: jnp.asarray(values) for key, values in shown.items() if key != "state"},
        present_laws=tuple(np.unique(own.times.laws).tolist()),
        is_family=games.family is not None,
    )


def _pieces(scenario: Scenario, times: Sequence[AttackTime]) -> tuple[np.ndarray, ...]:
    knots = first_knots(scenario, times)
    if len(knots) == 1:  # the scenario allows only one period
        knots = knots * [1, 1.001]
    knots, coefficients, _ = fit(times, knots, _HALVINGS, len(knots) + _MOST_ADDED)
    return knots[:-1], 1 / np.diff(knots), coefficients


def _quantiles(time: AttackTime) -> tuple[np.ndarray, ...]:
    """Exact for steps. A law with a closed form needs none."""
    if (steps := time.steps) is not None:
        return *steps, np.zeros(len(steps[0]))
    if (count := _LEVELS.get(getattr(time, "law", None))) is None:
        return (np.zeros(1),) * 3
    levels = np.r_[0, special.expit(np.linspace(-16, 16, count))]
    times = time.quantile(np.maximum(levels, 1e-15))
    return levels, times, np.r_[np.diff(times) / np.diff(levels), 0]


def _on_device(values: Any) -> Array:
    given, dtype = np.asarray(values, float), jnp.zeros(0).dtype
    if abs(given).max() > jnp.finfo(dtype).max:
        raise InputError(
            f"the scenario has numbers up to {abs(given).max():.0e}, beyond {dtype}; choose other "
            'units, or call jax.config.update("jax_enable_x64", True) first'
        )
    return jnp.asarray(given, dtype)
