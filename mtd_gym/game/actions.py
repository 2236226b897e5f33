"""Conversion between actions, which are points of the Box [−1, 1]ⁿ⁺¹, and decisions (p, τ).

An action has a weight for each of the n configurations, and then an entry for the period. Each
entry x is first mapped to u = (x + 1) / 2, between 0 and 1. The period is then
τ = min_period × (max_period / min_period)^u. There are two encodings of the move probabilities p,
which are never below the scenario's floor α:

- *plain*, that of ``MTD-v0``: p_j = α + (1 − nα) u_j / Σu.
- *exposure*, that of ``ExposureAction``: p_j = max(α, z u_j / w_j(τ)). Here w_j is the exposure of
  configuration j: its expected loss if the attackers knew that it runs. z makes p sum to 1.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mtd_gym.scenario import Scenario
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError
from mtd_gym.utils.jit import jit, vectorised

ENCODINGS = ("plain", "exposure")
_FLOAT32 = np.dtype(np.float32)
_SLACK = 1e-6  # relative; it forgives decisions that passed through float32


def as_batch(actions: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """A user's action or actions, checked to have ``shape``, as floats of shape (batch, n + 1)."""
    if type(actions) is np.ndarray and actions.dtype is _FLOAT32:
        array = actions  # the usual case needs no copy
    else:
        array = fields.float_array(actions, "action")
    if array.shape != shape:
        raise InputError(
            f"action has shape {array.shape}, expected {shape}: "
            f"{shape[-1] - 1} weights, then the period"
        )
    return array[None] if len(shape) == 1 else array


def decode(scenario: Scenario, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The decisions that plain actions stand for. Entries outside the Box are clipped.

    Args:
        scenario: Gives α and the bounds on the period.
        actions: With shape (batch, n + 1).

    Returns:
        p with shape (batch, n), and τ with shape (batch,).
    """
    size, width = actions.shape
    p = np.empty((size, width - 1))
    tau = np.empty(size)
    all_finite = _decode(
        actions, scenario.min_probability, scenario.min_period, scenario.max_period, p, tau
    )
    if not all_finite:
        row, entry = np.argwhere(~np.isfinite(actions))[0]
        place = f"[{row}][{entry}]" if size > 1 else f"[{entry}]"
        raise InputError(f"action{place} is {actions[row, entry]}; every entry must be finite")
    return p, tau


@vectorised
def _decode(
    actions: np.ndarray,
    alpha: float,
    min_period: float,
    max_period: float,
    p: np.ndarray,
    tau: np.ndarray,
) -> bool:
    """Fill ``p`` and ``tau``, and return whether every entry of ``actions`` was finite."""
    n = p.shape[1]
    free_mass = max(1.0 - n * alpha, 0.0)
    log_range = math.log(max_period / min_period)

    # One long loop over all entries runs in SIMD instructions.
    u = np.empty(actions.shape)
    flat_actions = actions.ravel()
    flat_u = u.ravel()
    all_finite = True
    for k in range(len(flat_u)):
        all_finite &= abs(flat_actions[k]) < math.inf
        flat_u[k] = 0.5 * (min(max(flat_actions[k], -1.0), 1.0) + 1.0)

    for row in range(len(actions)):
        total = 0.0
        for j in range(n):
            total += u[row, j]
        if total > 0:
            floor = alpha
            scale = free_mass / total
        else:  # no configuration has any weight, which means uniform moves
            floor = 1.0 / n
            scale = 0.0
        for j in range(n):
            p[row, j] = floor + scale * u[row, j]

    for row in range(len(actions)):
        if u[row, n] == 1.0:  # the formula could miss the bound by a rounding error
            tau[row] = max_period
        else:
            tau[row] = min(min_period * math.exp(log_range * u[row, n]), max_period)
    return all_finite


def encode(scenario: Scenario, p: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """The plain actions for feasible decisions: the inverse of `decode`.

    Many actions stand for one p. This gives the one whose largest weight is 1.

    Args:
        scenario: Gives α and the bounds on the period.
        p: With shape (batch, n).
        tau: With shape (batch,).

    Returns:
        Actions in float64, with shape (batch, n + 1).
    """
    above_floor = np.maximum(p - scenario.min_probability, 0.0)
    largest = above_floor.max(axis=1, keepdims=True)
    weights = above_floor / np.where(largest > 0, largest, 1.0)
    log_range = math.log(scenario.max_period / scenario.min_period)  # 0 if the bounds are equal
    period_position = np.log(tau / scenario.min_period) / (log_range or 1.0)
    u = np.column_stack([weights, period_position])
    return np.clip(2 * u - 1, -1.0, 1.0)


def feasible(
    scenario: Scenario, p: np.ndarray, tau: np.ndarray, names: tuple[str, str]
) -> tuple[np.ndarray, np.ndarray]:
    """A user's decisions with rounding errors removed, or an error if the scenario forbids one.

    Args:
        scenario: Gives α and the bounds on the period.
        p: Move probabilities, with the configurations on the last axis.
        tau: A period for each row of p.
        names: What error messages call p and tau.
    """
    p_name, tau_name = names
    alpha = scenario.min_probability
    low, high = scenario.min_period, scenario.max_period

    is_above_floor = p >= alpha * (1 - _SLACK) - 1e-12
    floor_remedy = f"every probability must be at least min_probability ({alpha:g})"
    _require_all(is_above_floor, p_name, p, floor_remedy)

    sums = np.asarray(p.sum(axis=-1))
    _require_all(np.asarray(abs(sums - 1) <= _SLACK), f"the sum of {p_name}", sums, "make it 1")

    is_in_bounds = np.asarray((tau >= low * (1 - _SLACK)) & (tau <= high * (1 + _SLACK)))
    _require_all(is_in_bounds, tau_name, tau, f"periods must lie between {low:g} and {high:g}")

    return np.maximum(p / sums[..., None], alpha), np.clip(tau, low, high)


def _require_all(is_allowed: np.ndarray, name: str, values: np.ndarray, remedy: str) -> None:
    """Raise an error that quotes the first of ``values`` that is not allowed."""
    if not is_allowed.all():
        index = tuple(np.argwhere(~is_allowed)[0])
        place = "".join(f"[{k}]" for k in index)
        raise InputError(f"{name}{place} is {values[index]:.9g}; {remedy}")


def from_exposure(
    scenario: Scenario,
    actions: np.ndarray,
    exposure: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """The plain actions that stand for the same decisions as some exposure-encoded ones.

    Args:
        scenario: Gives α, the bounds on the period and, by default, the exposures.
        actions: With shape (batch, n + 1).
        exposure: For rows that play different scenarios: a function from the periods, (batch,), to
            each row's exposures, (batch, n).
    """
    _, tau = decode(scenario, actions)
    w = scenario.exposure(tau) if exposure is None else exposure(tau)
    p = exposure_moves(actions[:, :-1].astype(float), w, scenario.min_probability)
    return encode(scenario, p, tau)


def exposure_moves(weights: np.ndarray, w: np.ndarray, alpha: float) -> np.ndarray:
    """The p that exposure-encoded weights stand for, at exposures w. All three are (batch, n)."""
    largest = w.max(axis=1, keepdims=True)
    # Below α max w a configuration is never the attacker's target, so its exact w is moot.
    relative_exposure = np.maximum(w / np.where(largest > 0, largest, 1.0), alpha)
    u = (np.clip(weights, -1.0, 1.0) + 1) / 2
    return fill_to_floor(u / relative_exposure, alpha)


@jit
def fill_to_floor(weights: np.ndarray, alpha: float) -> np.ndarray:
    """Probabilities in proportion to ``weights``, (batch, n), but never below α.

    In each row p_j = max(α, z × weight_j), with the z that makes p sum to 1. A row with no positive
    weight is uniform.
    """
    size, n = weights.shape
    p = np.empty((size, n))
    for row in range(size):
        z = math.inf
        floored = -1  # how many entries are at the floor; −1 until a z has been found
        for _ in range(n + 1):  # each pass lowers z and floors more entries, or is the last
            free_weight = 0.0
            now_floored = 0
            for j in range(n):
                if weights[row, j] > 0 and z * weights[row, j] > alpha:
                    free_weight += weights[row, j]
                else:
                    now_floored += 1
            if now_floored == floored or free_weight == 0:
                break
            floored = now_floored
            z = (1.0 - floored * alpha) / free_weight
        for j in range(n):
            p[row, j] = max(alpha, z * weights[row, j]) if floored >= 0 else 1.0 / n
    return p
