"""Between points of the action box and decisions (p, τ)."""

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
_SLACK = 1e-6  # forgives decisions that passed through float32


@vectorised
def _decode(
    actions: np.ndarray, alpha: float, low: float, high: float, p: np.ndarray, tau: np.ndarray
) -> bool:
    """Returns whether all entries were finite."""
    n = p.shape[1]
    spare, span, finite = max(1.0 - n * alpha, 0.0), math.log(high / low), True
    given, units = actions.ravel(), np.empty(actions.shape)
    flat = units.ravel()
    for k in range(len(flat)):  # one long loop runs in vector instructions
        finite &= abs(given[k]) < math.inf
        flat[k] = 0.5 * (min(max(given[k], -1.0), 1.0) + 1.0)
    for row in range(len(actions)):
        total = 0.0
        for j in range(n):
            total += units[row, j]
        floor, scale = (alpha, spare / total) if total > 0 else (1.0 / n, 0.0)
        for j in range(n):
            p[row, j] = floor + scale * units[row, j]
    for row in range(len(actions)):
        u = units[row, n]
        tau[row] = high if u == 1.0 else min(low * math.exp(span * u), high)
    return finite


def as_batch(actions: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Actions of exactly this shape, as the rows of a matrix of floats."""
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
    """With u = (a + 1) / 2: p = α + (1 − nα) u / Σu, and τ = min × (max / min)^u."""
    count, width = actions.shape
    p, tau = np.empty((count, width - 1)), np.empty(count)
    if not _decode(
        actions, scenario.min_probability, scenario.min_period, scenario.max_period, p, tau
    ):
        row, entry = np.argwhere(~np.isfinite(actions))[0]
        place = f"[{row}][{entry}]" if count > 1 else f"[{entry}]"
        raise InputError(f"action{place} is {actions[row, entry]}; every entry must be finite")
    return p, tau


def encode(scenario: Scenario, p: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """The float64 actions that decode to feasible rows p and periods tau."""
    excess = np.maximum(p - scenario.min_probability, 0.0)
    largest = excess.max(axis=1, keepdims=True)
    span = math.log(scenario.max_period / scenario.min_period)
    position = np.log(tau / scenario.min_period) / (span or 1.0)
    units = np.column_stack([excess / np.where(largest > 0, largest, 1.0), position])
    return np.clip(2 * units - 1, -1.0, 1.0)


def feasible(
    scenario: Scenario, p: np.ndarray, tau: np.ndarray, names: tuple[str, str]
) -> tuple[np.ndarray, np.ndarray]:
    """Refuse decisions that the scenario forbids, and remove rounding from the rest."""
    alpha, low, high = scenario.min_probability, scenario.min_period, scenario.max_period

    def refuse(name: str, values: np.ndarray, allowed: np.ndarray, remedy: str) -> None:
        if not allowed.all():
            index = tuple(np.argwhere(~allowed)[0])
            place = "".join(f"[{k}]" for k in index)
            raise InputError(f"{name}{place} is {values[index]:.9g}; {remedy}")

    floor = f"every probability must be at least min_probability ({alpha:g})"
    refuse(names[0], p, p >= alpha * (1 - _SLACK) - 1e-12, floor)
    sums = np.asarray(p.sum(axis=-1))
    refuse(f"the sum of {names[0]}", sums, np.asarray(abs(sums - 1) <= _SLACK), "make it 1")
    inside = np.asarray((tau >= low * (1 - _SLACK)) & (tau <= high * (1 + _SLACK)))
    refuse(names[1], tau, inside, f"periods must lie between {low:g} and {high:g}")
    return np.maximum(p / sums[..., None], alpha), np.clip(tau, low, high)


@jit
def fill_to_floor(weights: np.ndarray, alpha: float) -> np.ndarray:
    """For each row, p_j = max(α, z × weight_j), with the z that makes Σp = 1."""
    count, n = weights.shape
    p = np.empty((count, n))
    for k in range(count):
        level, floored = math.inf, -1
        for _ in range(n + 1):  # each pass floors more entries, or is the last
            total, now_floored = 0.0, 0
            for j in range(n):
                if weights[k, j] > 0 and level * weights[k, j] > alpha:
                    total += weights[k, j]
                else:
                    now_floored += 1
            if now_floored == floored or total == 0:
                break
            floored = now_floored
            level = (1.0 - floored * alpha) / total
        for j in range(n):
            p[k, j] = max(alpha, level * weights[k, j]) if floored >= 0 else 1.0 / n
    return p


def from_exposure(
    scenario: Scenario,
    actions: np.ndarray,
    exposure: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """The plain actions for exposure-encoded ones, which mean p_j = max(α, z u_j / w_j(τ)).

    `exposure` gives each row's w for its τ, where that is not the scenario's.
    """
    _, tau = decode(scenario, actions)
    w, weights = (exposure or scenario.exposure)(tau), actions[:, :-1].astype(float)
    return encode(scenario, exposure_moves(weights, w, scenario.min_probability), tau)


def exposure_moves(weights: np.ndarray, w: np.ndarray, alpha: float) -> np.ndarray:
    largest = w.max(axis=1, keepdims=True)
    # Below α max w a configuration is never the attacker's target, so its exact w is moot.
    relative = np.maximum(w / np.where(largest > 0, largest, 1.0), alpha)
    return fill_to_floor((np.clip(weights, -1.0, 1.0) + 1) / 2 / relative, alpha)
