"""The arrays of ``game/params.py``, as a JAX pytree.

A compiled step cannot call SciPy, so two functions of each attack time a are put into tables here:
the overshoot E[(τ − a)⁺] of a period τ, and for sampled outcomes the quantile of a. The tables
differ in length, so those of each kind lie end to end in one `Ragged`.

An overshoot table has a polynomial for each *piece* of the range of periods, and the ends of the
pieces are its *knots*. A quantile table has a row for each of some probabilities, its *levels*.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment
from jax import Array
from numpy.typing import ArrayLike
from scipy import special

from mtd_gym.env.batch import EnvBatch
from mtd_gym.game.overshoot_table import first_knots, fit
from mtd_gym.scenario import Scenario
from mtd_gym.scenario.attack_times import AttackTime, ParametricTime
from mtd_gym.scenario.distributions import DISTRIBUTIONS
from mtd_gym.utils.errors import InputError, warn

# A scenario's attacks share the pieces of one overshoot table, unless that would take more
# polynomials than this. Each attack then has a table of its own.
_MOST_SHARED_POLYNOMIALS = 2**18
# The limits on splitting the pieces whose polynomials are not accurate enough.
_MOST_HALVINGS = 20
_MOST_ADDED_PIECES = 2000
# The log-spaced cells that index the overshoot tables: for all tables together, and for each.
_TOTAL_CELLS = 4096
_FEWEST_CELLS = 64
# The number of probabilities at which a quantile is tabulated. They are evenly spaced in log odds.
_GAMMA_LEVELS = 513  # Newton's method refines these
_SCIPY_LEVELS = 4097
_LARGEST_LOG_ODDS = 16
_SMALLEST_LEVEL = 1e-15  # stands in for 0

_SPARE_ATTACK_TIME = ParametricTime("deterministic", (0.0,))  # pads a scenario with fewer attacks

# The fields of `EnvParams` from which its tables are computed, and those from which `shown`, the
# scenario's part of a family's observation, is computed.
_TABULATED_FIELDS = ("bounds", "laws", "law_parameters")
_SHOWN_FIELDS = (*_TABULATED_FIELDS, "migration_cost", "loss_rates", "shares", "owns", "reach")

# One lookup table: its sorted keys, and then any columns of values with a row for each key.
_Columns = tuple[np.ndarray, ...]


@struct.dataclass
class Ragged:
    """Lookup tables of different lengths, laid end to end. Each scenario has equally many.

    The range of the keys is divided into cells, so that a search can start close to its result.

    Attributes:
        keys: The keys of all tables, with shape (rows,). They are sorted within each table.
        values: The columns of values, each with a row for each key.
        first: The row at which to start the search for a key in each cell, with shape
            (scenarios, tables, cells).
        last: The last row of each table, with shape (scenarios, tables).
        depth: The rounds of a binary search that are enough within any cell.
    """

    keys: Array
    values: list[Array]
    first: Array
    last: Array
    depth: int = struct.field(pytree_node=False)

    @classmethod
    def of(cls, tables: Sequence[Sequence[_Columns]], cell_edges: np.ndarray) -> "Ragged":
        """Join tables into one.

        Args:
            tables: For each scenario, its tables. Each is its keys, followed by its values.
            cell_edges: The sorted bounds of the cells, with shape (cells + 1,).
        """
        all_tables = [table for of_scenario in tables for table in of_scenario]
        all_keys = [table[0] for table in all_tables]
        shape = (len(tables), len(tables[0]))
        lengths = np.array([len(keys) for keys in all_keys])
        starts = np.cumsum(lengths) - lengths
        # The row of each table that each edge falls into, counted from that table's start.
        edge_rows = np.array([np.searchsorted(keys[1:], cell_edges, "right") for keys in all_keys])
        first = starts[:, None] + edge_rows[:, :-1]
        last = starts + lengths - 1
        columns = [_float_array(np.concatenate(parts)) for parts in zip(*all_tables, strict=True)]
        return cls(
            keys=columns[0],
            values=columns[1:],
            first=jnp.asarray(first.reshape(*shape, -1), jnp.int32),
            last=jnp.asarray(last.reshape(shape), jnp.int32),
            depth=int(np.diff(edge_rows).max()).bit_length(),
        )


@struct.dataclass(kw_only=True)
class EnvParams(environment.EnvParams):
    """All the numbers of an environment's scenarios: one for ``MTD-v0``, or a family's pool.

    Below, n is the number of configurations. gymnax adds the field ``max_steps_in_episode``, and
    the method ``replace``, which here also recomputes the tables that depend on a replaced field.

    Attributes:
        bounds: The shortest period, log(longest period / shortest period), and the floor α on
            every move probability. All scenarios share these three.
        migration_cost: The cost of each move from i to j, with shape (scenarios, n, n).
        loss_rates: The loss per unit time after each attack succeeds, (scenarios, attacks).
        shares: The probability that each attacker comes in a period, (scenarios, attackers).
        owns: Whether each attacker has each attack, (scenarios, attackers, attacks).
        reach: 1 where an attack affects a configuration, (scenarios, attacks, n). It is None in
            the paper's game, where attack j affects just configuration j.
        pieces: The overshoots, as piecewise polynomials in the period. A key is a piece's start.
            The values are 1 / the piece's width, and its coefficients by power and by attack.
        laws: The index of each attack time's distribution in ``DISTRIBUTIONS``,
            (scenarios, attacks).
        law_parameters: The parameters of those distributions, (scenarios, attacks, 2).
        quantiles: A table for each attack time, or None unless outcomes are sampled. A key is a
            probability. The values are the quantile there, and its slope up to the next key.
        shown: The parts of a family's observation that describe the scenario, each with shape
            (scenarios, size). It is empty for ``MTD-v0``, and where the scenario is hidden.
        present_laws: The distinct entries of ``laws``. Only their formulas are compiled.
        is_family: Whether these are the parameters of ``MTDFamily-v0``.
    """

    bounds: Array
    migration_cost: Array
    loss_rates: Array
    shares: Array
    owns: Array
    reach: Array | None
    pieces: Ragged
    laws: Array
    law_parameters: Array
    quantiles: Ragged | None
    shown: dict[str, Array]
    present_laws: tuple[int, ...] = struct.field(pytree_node=False)
    is_family: bool = struct.field(pytree_node=False)


def _replace(params: EnvParams, **updates: Any) -> EnvParams:
    """A copy with some fields replaced, and with the tables that follow from the new values.

    It warns if a table or a family's observation cannot follow. Whoever replaces ``pieces`` or
    ``shown`` too is trusted to have computed them.
    """
    if not isinstance(params.migration_cost, Array | np.ndarray):
        # A tree of other things, such as the `in_axes` for `vmap`.
        return dataclasses.replace(params, **updates)
    for name in _SHOWN_FIELDS:
        if isinstance(values := updates.get(name), list | tuple):
            updates[name] = jnp.asarray(values)
    replaced = dataclasses.replace(params, **updates)
    changed = [name for name in _SHOWN_FIELDS if _differs(vars(params)[name], updates.get(name))]

    if changed and params.shown and "shown" not in updates:
        warn(
            f"the family's observations still show the old {', '.join(changed)}; give "
            "jax_env.make a family with the new values instead"
        )

    tabulated = [name for name in changed if name in _TABULATED_FIELDS]
    if "bounds" in tabulated and not _periods_differ(params.bounds, replaced.bounds):
        tabulated.remove("bounds")  # no table depends on the floor α
    if not tabulated or "pieces" in updates:
        return replaced
    try:
        return _with_new_tables(replaced, params.laws.shape)
    except InputError as error:
        warn(
            f"the tables of attack losses cannot follow the new {', '.join(tabulated)} ({error}), "
            "so costs are wrong if attack times or period bounds have changed; give jax_env.make "
            "a scenario with the new values instead"
        )
        return replaced


# Flax's decorator would overwrite a method of this name in the class's body.
EnvParams.replace = _replace


def _differs(old: ArrayLike, new: object) -> bool:
    """Whether ``new`` is an array that may hold other values than ``old``. Traced ones may."""
    if new is old or not isinstance(new, Array | np.ndarray):
        return False
    return _is_traced(old, new) or not np.array_equal(old, new)


def _periods_differ(old_bounds: Array, new_bounds: Array) -> bool:
    """Whether two values of `EnvParams.bounds` may differ in more than the floor α."""
    if _is_traced(old_bounds, new_bounds):
        return True
    return bool((np.asarray(old_bounds)[..., :2] != np.asarray(new_bounds)[..., :2]).any())


def _is_traced(*arrays: object) -> bool:
    return any(isinstance(array, jax.core.Tracer) for array in arrays)


def _with_new_tables(params: EnvParams, shape: tuple[int, ...]) -> EnvParams:
    """The parameters with tables for their own attack times and period bounds.

    Args:
        params: Parameters whose tables are out of date.
        shape: The numbers of scenarios and of attacks.

    Raises:
        InputError: With the reason why no tables can be computed.
    """
    sources = (params.bounds, params.laws, params.law_parameters)
    if _is_traced(*sources):
        raise InputError("tables cannot be computed under jit, vmap or grad")
    bounds, laws, law_parameters = (np.asarray(source) for source in sources)
    if (bounds.shape, laws.shape, law_parameters.shape) != ((3,), shape, (*shape, 2)):
        raise InputError("the shape has changed")
    if not np.isin(laws, range(len(DISTRIBUTIONS))).all():
        raise InputError("the parameters do not hold attack times from logs or from SciPy")

    attack_times = [
        [_parametric_time(int(laws[i, k]), law_parameters[i, k].tolist()) for k in range(shape[1])]
        for i in range(shape[0])
    ]
    min_period, log_span, _ = bounds.tolist()
    only_period_bounds = Scenario.load(
        {
            "configurations": [{"attack_time": _SPARE_ATTACK_TIME.to_field()}],
            "migration_cost": [[1.0]],
            "period": {"min": min_period, "max": min_period * np.exp(log_span)},
        }
    )
    return dataclasses.replace(
        params,
        pieces=_overshoot_tables(only_period_bounds, attack_times),
        quantiles=None if params.quantiles is None else _quantile_tables(attack_times),
        present_laws=tuple(np.unique(laws).tolist()),
    )


def _parametric_time(law: int, values: list[float]) -> AttackTime:
    """The attack time for an entry of `EnvParams.laws`, and its two ``law_parameters``."""
    name = list(DISTRIBUTIONS)[law]
    checks = DISTRIBUTIONS[name].parameter_checks.items()
    # A distribution with one parameter leaves the second value unused.
    checked = [check(value, key) for (key, check), value in zip(checks, values, strict=False)]
    if name == "uniform" and checked[0] >= checked[1]:
        raise InputError("a uniform attack time's low is not below its high")
    return ParametricTime(name, tuple(checked))


def check_shapes(params: EnvParams) -> None:
    """Warn of a replaced array whose shape does not fit, since JAX would index it all the same."""
    scenarios, attacks = params.laws.shape
    n = attacks if params.reach is None else params.reach.shape[-1]
    expected_shapes = {
        "migration_cost": (scenarios, n, n),
        "loss_rates": (scenarios, attacks),
        "shares": params.owns.shape[:2],
    }
    for name, expected in expected_shapes.items():
        shape = np.shape(vars(params)[name])
        if shape != expected:
            warn(
                f"params.{name} has shape {shape}, so costs may be wrong; give it the shape "
                f"{expected}, whose first axis counts the scenarios"
            )


def params_of(batch: EnvBatch, max_steps: int) -> EnvParams:
    """The JAX parameters for the scenarios of a NumPy batch.

    Args:
        batch: It has one sub-environment for each scenario. For a family, its ``start`` must have
            been called, since that loads the scenarios.
        max_steps: The time limit of an episode.
    """
    arrays, scenario = batch.params, batch.scenario
    attack_times = _padded_attack_times(batch)
    log_span = np.log(scenario.max_period / scenario.min_period)
    # Attacker y has the attacks from firsts[y] up to, but not including, firsts[y + 1].
    attacks = np.arange(arrays.loss_rates.shape[1])
    firsts = arrays.firsts[..., None]
    owns = (firsts[:, :-1] <= attacks) & (attacks < firsts[:, 1:])
    return EnvParams(
        max_steps_in_episode=max_steps,
        bounds=_float_array([scenario.min_period, log_span, scenario.min_probability]),
        migration_cost=_float_array(arrays.migration_cost),
        loss_rates=_float_array(arrays.loss_rates),
        shares=_float_array(arrays.shares),
        owns=jnp.asarray(owns),
        reach=None if arrays.is_identity else _float_array(arrays.reach(batch.rows)),
        pieces=_overshoot_tables(scenario, attack_times),
        laws=jnp.asarray(arrays.times.laws),
        law_parameters=_float_array(np.moveaxis(arrays.times.parameters, 0, -1)),
        quantiles=_quantile_tables(attack_times) if batch.rules.sampled else None,
        shown=_scenario_observations(batch),
        present_laws=tuple(np.unique(arrays.times.laws).tolist()),
        is_family=batch.family is not None,
    )


def _padded_attack_times(batch: EnvBatch) -> list[list[AttackTime]]:
    """The attack times of each scenario, padded so that all scenarios have equally many."""
    size = batch.params.loss_rates.shape[1]
    padded = []
    for index in batch.rows.tolist():
        times = list(batch.scenario_of(index).attacks.times)
        padded.append(times + [_SPARE_ATTACK_TIME] * (size - len(times)))
    return padded


def _scenario_observations(batch: EnvBatch) -> dict[str, Array]:
    """The value of `EnvParams.shown`."""
    if batch.family is None or batch.family.observe != "scenario":
        return {}
    return {key: jnp.asarray(values) for key, values in batch.observe().items() if key != "state"}


def _overshoot_tables(scenario: Scenario, attack_times: list[list[AttackTime]]) -> Ragged:
    """The value of `EnvParams.pieces`. ``scenario`` gives the bounds on the period."""
    most_knots = max(len(first_knots(scenario, times)) for times in attack_times)
    if most_knots * len(attack_times[0]) <= _MOST_SHARED_POLYNOMIALS:
        tables = [[_overshoot_table(scenario, times)] for times in attack_times]
    else:
        tables = [[_overshoot_table(scenario, [time]) for time in times] for times in attack_times]
    cells = max(_TOTAL_CELLS // sum(map(len, tables)), _FEWEST_CELLS)
    return Ragged.of(tables, scenario.log_periods(cells + 1))


def _overshoot_table(scenario: Scenario, times: Sequence[AttackTime]) -> _Columns:
    knots = first_knots(scenario, times)
    if len(knots) == 1:  # the scenario allows only one period, but a piece needs two ends
        knots = knots * [1, 1.001]
    knots, coefficients, _ = fit(times, knots, _MOST_HALVINGS, len(knots) + _MOST_ADDED_PIECES)
    return knots[:-1], 1 / np.diff(knots), coefficients


def _quantile_tables(attack_times: list[list[AttackTime]]) -> Ragged:
    """The value of `EnvParams.quantiles`. One cell covers all probabilities."""
    tables = [[_quantile_table(time) for time in times] for times in attack_times]
    return Ragged.of(tables, cell_edges=np.array([0.0, 1.0]))


def _quantile_table(time: AttackTime) -> _Columns:
    """Probabilities, the quantiles there, and their slopes. It is exact for a discrete time."""
    steps = time.steps
    if steps is not None:
        levels, quantiles = steps
        return levels, quantiles, np.zeros(len(levels))

    if not isinstance(time, ParametricTime):
        count = _SCIPY_LEVELS
    elif time.distribution == "gamma":
        count = _GAMMA_LEVELS
    else:  # the quantile has a closed form, so this one row is only a placeholder
        return np.zeros(1), np.zeros(1), np.zeros(1)
    log_odds = np.linspace(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS, count)
    levels = np.r_[0, special.expit(log_odds)]
    quantiles = time.quantile(np.maximum(levels, _SMALLEST_LEVEL))
    slopes = np.r_[np.diff(quantiles) / np.diff(levels), 0]
    return levels, quantiles, slopes


def _float_array(values: ArrayLike) -> Array:
    """The values in JAX's default float type. Raises an error if one would overflow."""
    given = np.asarray(values, float)
    dtype = jnp.zeros(0).dtype
    largest = abs(given).max()
    if largest > jnp.finfo(dtype).max:
        raise InputError(
            f"the scenario has numbers up to {largest:.0e}, beyond {dtype}; choose other "
            'units, or call jax.config.update("jax_enable_x64", True) first'
        )
    return jnp.asarray(given, dtype)
