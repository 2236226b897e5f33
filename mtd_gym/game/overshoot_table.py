"""A table of each attack's overshoot E[(τ − a_k)⁺], as a piecewise polynomial in the period τ.

With the table, every distribution of the attack time a_k is equally quick. All attacks share the
same pieces, whose ends are the *knots*. There is a knot at every *kink*, a period at which some
overshoot is not smooth. Each polynomial is checked against the exact overshoot. A piece that fails
even after it has been halved several times is a *hole*, in which the exact form is used.

Only environments use the table. Exact scores and the bounds on the optimum never do.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtd_gym.scenario import Scenario
from mtd_gym.scenario.attack_times import AttackTime, ParametricTime
from mtd_gym.scenario.time_arrays import TimeArrays
from mtd_gym.utils.jit import jit, vectorised_subroutine

TERMS = 6  # of each polynomial
TOLERANCE = 3e-12  # relative to the exact overshoot
_PIECES_PER_OCTAVE = 12
_HALVINGS = 6
_MOST_POLYNOMIALS = 2**16
_SIMD_LANES = 8  # a loop over a multiple of so many attacks needs no scalar remainder
_CHECKED_POSITIONS = np.array([0.02, 0.22, 0.5, 0.78])


class OvershootTable(NamedTuple):
    """The polynomials. Their variable is τ's position in its piece, from 0 to 1.

    Attributes:
        knots: The ends of the pieces, in rising order, with shape (pieces + 1,).
        coefficients: With shape (pieces, TERMS, attacks), from the constant term up.
        failed: Whether each piece failed its check, and so is a hole, with shape (pieces,).
    """

    knots: np.ndarray
    coefficients: np.ndarray
    failed: np.ndarray


NO_TABLE = OvershootTable(np.empty(0), np.empty((0, TERMS, 0)), np.empty(0, bool))


def tabulate(scenario: Scenario) -> OvershootTable:
    """A scenario's table for `look_up`, with NaN in its holes and padding after the last attack.

    It is `NO_TABLE` where it would be too large, or where SciPy would be slow to fill it.
    """
    times = scenario.attacks.times
    needs_scipy = any(time.kinks is None and not isinstance(time, ParametricTime) for time in times)
    if needs_scipy:
        return NO_TABLE
    knots = first_knots(scenario, times)
    most_pieces = _MOST_POLYNOMIALS // len(times)
    if len(knots) <= 1 or len(knots) > most_pieces:
        return NO_TABLE
    knots, coefficients, failed = fit(times, knots, _HALVINGS, most_pieces)
    coefficients[failed] = np.nan
    padding = -len(times) % _SIMD_LANES
    return OvershootTable(knots, np.pad(coefficients, [(0, 0), (0, 0), (0, padding)]), failed)


def first_knots(scenario: Scenario, times: Sequence[AttackTime]) -> np.ndarray:
    """The knots before any halving: log-spaced between the period bounds, and at every kink."""
    low, high = scenario.min_period, scenario.max_period
    pieces = math.ceil(_PIECES_PER_OCTAVE * math.log2(high / low))
    knots = [scenario.log_periods(pieces + 1)]
    for time in times:
        kinks = time.kinks
        if kinks is not None:
            knots.append(kinks[(low < kinks) & (kinks < high)])
    return np.unique(np.concatenate(knots))


def fit(
    times: Sequence[AttackTime], knots: np.ndarray, halvings: int, most_pieces: int
) -> OvershootTable:
    """Fit polynomials between the knots, and halve the pieces whose polynomials fail the check.

    Args:
        times: The distribution of each attack's time.
        knots: Those to begin with.
        halvings: How often one piece may be halved.
        most_pieces: Halving stops before there would be more pieces than this.
    """
    exact = TimeArrays.of(times)
    has_kinks = np.array([time.kinks is not None for time in times])
    start, end = knots[:-1], knots[1:]
    piece_count = len(start)
    finished = []
    for halvings_left in reversed(range(halvings + 1)):
        coefficients = _interpolate(exact, has_kinks, start, end)
        failed = _fails_check(exact, coefficients, start, end)
        piece_count += failed.sum()
        may_halve = halvings_left > 0 and piece_count <= most_pieces
        middle = (start + end) / 2
        is_wide_enough = (start < middle) & (middle < end)
        halved = failed & is_wide_enough & may_halve
        finished.append((start[~halved], coefficients[~halved], failed[~halved]))
        if not halved.any():
            break
        start, end = np.r_[start[halved], middle[halved]], np.r_[middle[halved], end[halved]]
    starts, coefficients, failed = map(np.concatenate, zip(*finished, strict=True))
    order = np.argsort(starts)
    return OvershootTable(np.r_[starts[order], knots[-1]], coefficients[order], failed[order])


def _interpolate(
    exact: TimeArrays, has_kinks: np.ndarray, start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """The coefficients of the polynomials through the Chebyshev points of each piece.

    An overshoot that has kinks is a quadratic between them, so higher powers would only fit noise.
    """
    coefficients = np.zeros((len(start), TERMS, len(has_kinks)))
    for attacks, terms in ((has_kinks, 3), (~has_kinks, TERMS)):
        if not attacks.any():
            continue
        positions = (1 - np.cos(np.linspace(0, np.pi, terms))) / 2
        _, overshoots = _exact_at(exact, positions, start, end)
        overshoots = overshoots[..., attacks]
        # The first point is the piece's start, so it gives the constant term exactly.
        constant = overshoots[:, :1]
        powers = np.vander(positions[1:], terms, increasing=True)[None, :, 1:]
        higher_terms = np.linalg.solve(powers, overshoots[:, 1:] - constant)
        coefficients[:, :terms, attacks] = np.concatenate([constant, higher_terms], axis=1)
    return coefficients


def _fails_check(
    exact: TimeArrays, coefficients: np.ndarray, start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """For each piece, whether any of its polynomials is further off than `TOLERANCE`."""
    tau, overshoots = _exact_at(exact, _CHECKED_POSITIONS, start, end)
    width = (end - start)[:, None]
    positions = (tau - start[:, None]) / width
    fitted = positions[..., None] ** np.arange(TERMS) @ coefficients
    # Just past a kink, the last digit of τ itself moves the overshoot by more than the tolerance.
    last_digit = 4 * np.spacing(tau) / width
    rise = abs(coefficients[:, 1:].sum(axis=1, keepdims=True))
    allowed = TOLERANCE * overshoots + last_digit[..., None] * rise + 1e-300
    return ~(abs(fitted - overshoots) <= allowed).all(axis=(1, 2))


def _exact_at(
    exact: TimeArrays, positions: np.ndarray, start: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The periods at these positions, (pieces, positions), and each attack's overshoot there."""
    tau = np.minimum(start[:, None] + positions * (end - start)[:, None], end[:, None])
    return tau, exact.overshoot(tau.ravel()).reshape(*tau.shape, -1)


@jit
def look_up(knots: np.ndarray, coefficients: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """The overshoots at the periods ``tau``, with a row for each period and a column per attack.

    A row is NaN if its period is in a hole. The table's padding follows the last attack's column.
    """
    # One binary search for all rows in lockstep, which has no branch to mispredict.
    # Unsigned indices spare Numba its check for negative ones.
    pieces = np.empty(len(tau), np.uint64)
    for row in range(len(tau)):
        pieces[row] = 0
    candidates = len(knots) - 1
    while candidates > 1:
        half = np.uint64(candidates // 2)
        for row in range(len(tau)):
            is_in_upper_half = knots[pieces[row] + half] <= tau[row]
            pieces[row] += half * np.uint64(is_in_upper_half)
        candidates -= candidates // 2

    positions = np.empty(len(tau))
    for row in range(len(tau)):
        start = knots[pieces[row]]
        end = knots[pieces[row] + np.uint64(1)]
        positions[row] = (tau[row] - start) / (end - start)

    overshoots = np.empty((len(tau), coefficients.shape[2]))
    _evaluate_polynomials(coefficients, pieces, positions, overshoots)
    return overshoots


@vectorised_subroutine
def _evaluate_polynomials(
    coefficients: np.ndarray, pieces: np.ndarray, positions: np.ndarray, overshoots: np.ndarray
) -> None:
    """Fill ``overshoots`` by Horner's method."""
    for row in range(len(pieces)):
        piece = pieces[row]
        position = positions[row]
        for k in range(overshoots.shape[1]):
            value = coefficients[piece, TERMS - 1, k]
            for power in range(1, TERMS):
                value = value * position + coefficients[piece, TERMS - 1 - power, k]
            overshoots[row, k] = 0.0 if value < 0 else value  # a hole's NaN stays
