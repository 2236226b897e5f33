"""E[(τ − a_k)⁺] as a polynomial in τ on each of some pieces, which makes every law equally quick.

All attacks share the pieces, and a piece ends at every kink. Each polynomial is checked against the
exact overshoot. One that fails even on a smaller piece is a hole, where the exact form is used.
Only environments use the table: certificates and exact scores never do.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtd_gym.scenario import Scenario
from mtd_gym.scenario.attack_times import AttackTime, Parametric
from mtd_gym.scenario.time_arrays import TimeArrays
from mtd_gym.utils.jit import jit, vectorised

TERMS = 6
TOLERANCE = 3e-12  # relative
_PIECES_PER_OCTAVE = 12
_HALVINGS = 6
_MOST_POLYNOMIALS = 2**16
_LANES = 4  # a loop over a multiple of so many attacks runs in vector instructions throughout
_CHECKED_AT = np.array([0.02, 0.22, 0.5, 0.78])


class OvershootTable(NamedTuple):
    knots: np.ndarray  # the ends of the pieces
    coefficients: np.ndarray  # [piece, power, attack], in the share of the piece that τ has passed
    failed: np.ndarray  # [piece]


NO_TABLE = OvershootTable(np.empty(0), np.empty((0, TERMS, 0)), np.empty(0, bool))


def tabulate(scenario: Scenario) -> OvershootTable:
    """For `look_up`. There is none where it would be too large, or SciPy slow to fill it."""
    times = scenario.attacks.times
    if any(time.kinks is None and not isinstance(time, Parametric) for time in times):
        return NO_TABLE
    knots, most_pieces = first_knots(scenario, times), _MOST_POLYNOMIALS // len(times)
    if not 1 < len(knots) <= most_pieces:
        return NO_TABLE
    knots, coefficients, failed = fit(times, knots, _HALVINGS, most_pieces)
    coefficients[failed] = np.nan
    return OvershootTable(
        knots, np.pad(coefficients, [(0, 0), (0, 0), (0, -len(times) % _LANES)]), failed
    )


def fit(
    times: Sequence[AttackTime], knots: np.ndarray, halvings: int, most_pieces: int
) -> OvershootTable:
    """Pieces that fail the check are halved, up to these limits."""
    exact, start, end = TimeArrays.of(times), knots[:-1], knots[1:]
    has_kinks = np.array([time.kinks is not None for time in times])
    kept, count = [], len(start)
    for left in reversed(range(halvings + 1)):
        coefficients = _interpolate(exact, has_kinks, start, end)
        failed, middle = _fails(exact, coefficients, start, end), (start + end) / 2
        count += failed.sum()
        split = failed & (start < middle) & (middle < end) & (left > 0 and count <= most_pieces)
        kept.append((start[~split], coefficients[~split], failed[~split]))
        if not split.any():
            break
        start, end = np.r_[start[split], middle[split]], np.r_[middle[split], end[split]]
    starts, coefficients, failed = map(np.concatenate, zip(*kept, strict=True))
    order = np.argsort(starts)
    return OvershootTable(np.r_[starts[order], knots[-1]], coefficients[order], failed[order])


def first_knots(scenario: Scenario, times: Sequence[AttackTime]) -> np.ndarray:
    low, high = scenario.min_period, scenario.max_period
    knots = [scenario.log_periods(1 + math.ceil(_PIECES_PER_OCTAVE * math.log2(high / low)))]
    for kinks in (time.kinks for time in times):
        if kinks is not None:
            knots.append(kinks[(low < kinks) & (kinks < high)])
    return np.unique(np.concatenate(knots))


def _interpolate(
    exact: TimeArrays, has_kinks: np.ndarray, start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """Through Chebyshev points. A quadratic gets no higher powers, which would hold only noise."""
    coefficients = np.zeros((len(start), TERMS, len(has_kinks)))
    for attacks, terms in ((has_kinks, 3), (~has_kinks, TERMS)):
        if attacks.any():
            x = (1 - np.cos(np.linspace(0, np.pi, terms))) / 2
            values = _exact_at(exact, x, start, end)[1][..., attacks]
            rises = values[:, 1:] - values[:, :1]
            powers = np.linalg.solve(np.vander(x[1:], terms, True)[None, :, 1:], rises)
            coefficients[:, :terms, attacks] = np.concatenate([values[:, :1], powers], axis=1)
    return coefficients


def _fails(
    exact: TimeArrays, coefficients: np.ndarray, start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    tau, values = _exact_at(exact, _CHECKED_AT, start, end)
    width = (end - start)[:, None]
    fitted = ((tau - start[:, None]) / width)[..., None] ** np.arange(TERMS) @ coefficients
    # Just past a kink, the last digit of τ itself moves the overshoot by more than the tolerance.
    last_digit = 4 * np.spacing(tau) / width
    rise = abs(coefficients[:, 1:].sum(axis=1, keepdims=True))
    allowed = TOLERANCE * values + last_digit[..., None] * rise + 1e-300
    return ~(abs(fitted - values) <= allowed).all(axis=(1, 2))


def _exact_at(
    exact: TimeArrays, x: np.ndarray, start: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The periods at these shares of each piece, and the overshoots there."""
    tau = np.minimum(start[:, None] + x * (end - start)[:, None], end[:, None])
    return tau, exact.overshoot(tau.ravel()).reshape(*tau.shape, -1)


@jit
def look_up(knots: np.ndarray, coefficients: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """A row for each τ. It has NaN in a hole, and may have spare columns after the last attack."""
    # A binary search for all rows in step, which has no branch to mispredict.
    pieces, count = np.zeros(len(tau), np.uint64), len(knots) - 1
    while count > 1:
        half = np.uint64(count // 2)
        for row in range(len(tau)):
            pieces[row] += half * np.uint64(knots[pieces[row] + half] <= tau[row])
        count -= count // 2
    passed = np.empty(len(tau))
    for row, piece in enumerate(pieces):
        passed[row] = (tau[row] - knots[piece]) / (knots[piece + np.uint64(1)] - knots[piece])
    table = np.empty((len(tau), coefficients.shape[2]))
    _evaluate(coefficients, pieces, passed, table)
    return table


@vectorised
def _evaluate(
    coefficients: np.ndarray, pieces: np.ndarray, passed: np.ndarray, table: np.ndarray
) -> None:
    for row in range(len(pieces)):
        piece, x = pieces[row], passed[row]
        for k in range(table.shape[1]):
            value = coefficients[piece, TERMS - 1, k]
            for power in range(1, TERMS):
                value = value * x + coefficients[piece, TERMS - 1 - power, k]
            table[row, k] = 0.0 if value < 0 else value  # a hole's NaN stays
