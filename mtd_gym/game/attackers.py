"""How attackers choose: the best response, three who err, and users' own."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtd_gym import fields
from mtd_gym.errors import InputError, located
from mtd_gym.game.rules import Choice, best_response, gains_of
from mtd_gym.jit import jit
from mtd_gym.scenario.board import Board

BEST_RESPONSE = "best-response"


class BestResponse:
    """Knows p and every attack time, and never errs. The others change a part of that."""

    mixes = False  # if so, a sampled step needs a draw for its choice
    is_exact = True  # whether its choice follows from the decision alone

    def __init__(self, board: Board, games: int) -> None:
        pass

    def choose(
        self, board: Board, period: "Period", overshoot: np.ndarray, gains: np.ndarray
    ) -> Choice:
        return best_response(board, gains)

    def observe(self, period: "Period", configs: np.ndarray) -> None:
        """Each game has moved from its state to one of `configs`."""

    def forget(self, games: np.ndarray) -> None:
        """These games begin anew."""


Period = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # states, p, τ, and which games play


@jit
def _softmax(gains: np.ndarray, starts: np.ndarray, shares: np.ndarray, sharpness: float) -> Choice:
    attacks, chances, own = np.zeros(gains.shape, np.int64), np.zeros(gains.shape), len(starts) > 1
    for row in range(len(gains)):
        for y in range(shares.shape[1]):
            first, end, best, total = starts[row * own, y], starts[row * own, y + 1], 0.0, 0.0
            for k in range(first, end):
                best = max(best, gains[row, k])
            scale = sharpness / best if best > 1e-290 else 0.0
            for k in range(first, end):
                attacks[row, k], chances[row, k] = k, math.exp(scale * (gains[row, k] - best))
                total += chances[row, k]
            scale = shares[row * own, y] / total
            for k in range(first, end):
                chances[row, k] *= scale
    return attacks, chances


class Quantal(BestResponse):
    """Chooses by a softmax of sharpness × gain / best gain."""

    mixes = True

    def __init__(self, board: Board, games: int, sharpness: float) -> None:
        self._sharpness = sharpness

    def choose(
        self, board: Board, period: Period, overshoot: np.ndarray, gains: np.ndarray
    ) -> Choice:
        return _softmax(gains, board.starts, board.shares, self._sharpness)


class Mistaken(BestResponse):
    """Best-responds to w_k × exp(N(0, error²)), drawn once."""

    def __init__(self, board: Board, games: int, error: float, seed: int) -> None:
        self._factors = np.exp(np.random.default_rng(seed).normal(0, error, board.reach.shape[1]))

    def choose(
        self, board: Board, period: Period, overshoot: np.ndarray, gains: np.ndarray
    ) -> Choice:
        return best_response(board, gains * self._factors)


@jit
def _frequencies(counts: np.ndarray, seen: np.ndarray, states: np.ndarray, memory: int) -> Any:
    n = counts.shape[1]
    p = np.empty((len(states), n))
    for game, i in enumerate(states):
        scale = 1 / (min(seen[game, i], memory) + 1)
        for j in range(n):
            p[game, j] = (counts[game, i, j] + 1 / n) * scale
    return p


@jit
def _remember(
    moves: np.ndarray,
    counts: np.ndarray,
    seen: np.ndarray,
    states: np.ndarray,
    configs: np.ndarray,
    playing: np.ndarray,
) -> None:
    for game, i in enumerate(states):
        if playing[game]:
            place = seen[game, i] % moves.shape[2]
            if seen[game, i] >= moves.shape[2]:
                counts[game, i, moves[game, i, place]] -= 1
            moves[game, i, place] = configs[game]
            counts[game, i, configs[game]] += 1
            seen[game, i] += 1


class Observer(BestResponse):
    """Sees no p. It counts the last moves from each state, and one more that is spread evenly."""

    is_exact = False

    def __init__(self, board: Board, games: int, memory: int) -> None:
        n = board.reach.shape[2]
        if games * n * (memory + n) > 2**28:
            raise InputError(f"memory is {memory:,}, too much for {games:,} games of this size")
        self._moves = np.zeros((games, n, memory), np.int16)
        self._counts, self._seen = np.zeros((games, n, n), np.int32), np.zeros((games, n), np.int64)

    def choose(
        self, board: Board, period: Period, overshoot: np.ndarray, gains: np.ndarray
    ) -> Choice:
        p = _frequencies(self._counts, self._seen, period[0], self._moves.shape[2])
        return best_response(board, gains_of(board.hits(p), overshoot, board.loss_rates))

    def observe(self, period: Period, configs: np.ndarray) -> None:
        _remember(self._moves, self._counts, self._seen, period[0], configs, period[3])

    def forget(self, games: np.ndarray) -> None:
        self._counts[games] = self._seen[games] = 0


def _error(value: Any, field: str) -> float:
    if fields.non_negative(value, field) > 50:
        raise InputError(f"{field} is {value}; it is the spread of a logarithm, so give 50 or less")
    return float(value)


# Each kind's class, and the check and the default of each of its keys.
KINDS: dict[str, tuple[Any, dict[str, tuple[Any, Any]]]] = {
    BEST_RESPONSE: (BestResponse, {}),
    "quantal": (Quantal, {"sharpness": (fields.non_negative, 5)}),
    "mistaken": (Mistaken, {"error": (_error, 0.3), "seed": (fields.whole, 0)}),
    "observer": (Observer, {"memory": (lambda value, key: fields.whole(value, key, 1), 100)}),
}


def described(attacker: Any) -> Any:
    """A built-in attacker as a checked dict with all its keys. A user's own stays as it is."""
    if isinstance(attacker, str) and ":" not in attacker:
        attacker = {"kind": attacker}
    if not isinstance(attacker, Mapping):
        return attacker
    with located("attacker"):
        fields.mapping(attacker, ["kind"], [key for _, keys in KINDS.values() for key in keys])
        _, keys = KINDS[fields.choice(attacker["kind"], "kind", KINDS)]
        fields.mapping(attacker, ["kind"], keys)
        values = {key: check(attacker.get(key, usual), key) for key, (check, usual) in keys.items()}
    return {"kind": attacker["kind"], **values}


def label(attacker: Any) -> str:
    """What reports call an attacker that is `described`."""
    if not isinstance(attacker, Mapping):
        return attacker if isinstance(attacker, str) else type(attacker).__name__
    keys = ", ".join(f"{key} {value:g}" for key, value in attacker.items() if key != "kind")
    return attacker["kind"] + f" ({keys})" * bool(keys)
