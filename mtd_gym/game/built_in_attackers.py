"""How attackers choose: the best response, and three who err."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from dataclasses import fields as dataclass_fields
from typing import Any, ClassVar

import numpy as np

from mtd_gym.game.params import GameArrays
from mtd_gym.game.step import Choice, Stakes, best_attacks
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError, located
from mtd_gym.utils.jit import jit

BEST_RESPONSE = "best-response"


@dataclass(eq=False)
class AttackerModel:
    """The best response: it knows p and every attack time. The others change a part of that.

    An attacker's fields are all that it keeps, and a pickled environment stores just those.
    """

    kind: ClassVar[str] = BEST_RESPONSE
    mixes: ClassVar[bool] = False  # if so, a sampled step needs a draw for its choice
    is_exact: ClassVar[bool] = True  # whether its choice follows from the decision alone
    choose: ClassVar[Any] = None  # a method, which `step` takes as its attacker

    def to_state(self) -> tuple[str, dict[str, Any]]:
        return self.kind, {each.name: getattr(self, each.name) for each in dataclass_fields(self)}

    @classmethod
    def facing(cls, params: GameArrays, games: int, **settings: Any) -> "AttackerModel":
        return cls(**settings)

    @property
    def learns(self) -> bool:
        """Whether its choices depend on the moves that it has seen."""
        return False

    def among(self, playing: np.ndarray) -> "AttackerModel":
        """The attacker for a step whose outcome counts only in the games of this mask."""
        return self

    def observe(self, games: np.ndarray, states: np.ndarray, configs: np.ndarray) -> None:
        """These games have moved, each from its entry of `states` to that of `configs`."""

    def forget(self, games: np.ndarray) -> None:
        """These games begin anew."""


@dataclass(eq=False)
class Quantal(AttackerModel):
    """Chooses by a softmax of sharpness × gain / best gain."""

    sharpness: float
    kind, mixes = "quantal", True

    def choose(self, params: GameArrays, stakes: Stakes) -> Choice:
        attacks, chances = np.zeros(stakes.hits.shape, np.uint32), np.zeros(stakes.hits.shape)
        factors = stakes.hits, stakes.overshoot, params.loss_rates
        _softmax(*factors, params.firsts, params.shares, self.sharpness, attacks, chances)
        return attacks, chances


@jit
def _softmax(
    hits: np.ndarray,
    overshoot: np.ndarray,
    loss_rates: np.ndarray,
    firsts: np.ndarray,
    shares: np.ndarray,
    sharpness: float,
    attacks: np.ndarray,
    chances: np.ndarray,
) -> None:
    gains = np.empty(hits.shape[1])
    for row in range(len(hits)):
        game = row if len(firsts) > 1 else 0
        for y in range(shares.shape[1]):
            own, best, total = range(firsts[game, y], firsts[game, y + 1]), 0.0, 0.0
            for k in own:
                gains[k] = hits[row, k] * loss_rates[game, k] * overshoot[row, k]
                best = max(best, gains[k])
            scale = sharpness / best if best > 1e-290 else 0.0
            for k in own:
                attacks[row, k], chances[row, k] = k, math.exp(scale * (gains[k] - best))
                total += chances[row, k]
            scale = shares[game, y] / total
            for k in own:
                chances[row, k] *= scale


@dataclass(eq=False)
class Mistaken(AttackerModel):
    """Best-responds to w_k × exp(N(0, error²)), drawn once."""

    factors: np.ndarray
    kind = "mistaken"

    @classmethod
    def facing(cls, params: GameArrays, games: int, **settings: Any) -> "Mistaken":
        rng = np.random.default_rng(settings["seed"])
        return cls(np.exp(rng.normal(0, settings["error"], params.loss_rates.shape[1])))

    def choose(self, params: GameArrays, stakes: Stakes) -> Choice:
        believed = params.loss_rates * self.factors
        return best_attacks(stakes.hits, stakes.overshoot, believed, params.firsts), params.shares


@dataclass(eq=False)
class Observer(AttackerModel):
    """Sees no p. It counts the last moves from each state, and one more that is spread evenly."""

    moves: np.ndarray  # [game, from, place in its memory]
    counts: np.ndarray  # [game, from, to], of the moves in its memory
    seen: np.ndarray  # [game, from], of all moves
    kind, is_exact = "observer", False

    @classmethod
    def facing(cls, params: GameArrays, games: int, **settings: Any) -> "Observer":
        n, memory = params.migration_cost.shape[1], settings["memory"]
        if games * n * (memory + n) > 2**28:
            raise InputError(f"memory is {memory:,}, too much for {games:,} games of this size")
        moves, counts = np.zeros((games, n, memory), np.int16), np.zeros((games, n, n), np.int32)
        return cls(moves, counts, np.zeros((games, n), np.int64))

    def choose(self, params: GameArrays, stakes: Stakes) -> Choice:
        p = np.empty(stakes.p.shape)
        _frequencies(self.counts, self.seen, stakes.states, self.moves.shape[2], p)
        attacks = best_attacks(params.hits(p), stakes.overshoot, params.loss_rates, params.firsts)
        return attacks, params.shares

    @property
    def learns(self) -> bool:
        return True

    def observe(self, games: np.ndarray, states: np.ndarray, configs: np.ndarray) -> None:
        _remember(self.moves, self.counts, self.seen, games, states, configs)

    def forget(self, games: np.ndarray) -> None:
        self.counts[games] = self.seen[games] = 0


@jit
def _frequencies(
    counts: np.ndarray, seen: np.ndarray, states: np.ndarray, memory: int, p: np.ndarray
) -> None:
    n = counts.shape[1]
    for game, i in enumerate(states):
        scale = 1 / (min(seen[game, i], memory) + 1)
        for j in range(n):
            p[game, j] = (counts[game, i, j] + 1 / n) * scale


@jit
def _remember(
    moves: np.ndarray,
    counts: np.ndarray,
    seen: np.ndarray,
    games: np.ndarray,
    states: np.ndarray,
    configs: np.ndarray,
) -> None:
    for game in games:
        i = states[game]
        place = seen[game, i] % moves.shape[2]
        if seen[game, i] >= moves.shape[2]:
            counts[game, i, moves[game, i, place]] -= 1
        moves[game, i, place] = configs[game]
        counts[game, i, configs[game]] += 1
        seen[game, i] += 1


def _error(value: Any, field: str) -> float:
    if fields.non_negative(value, field) > 50:
        raise InputError(f"{field} is {value}; it is the spread of a logarithm, so give 50 or less")
    return float(value)


# Each kind's class, and the check and the default of each of its keys.
KINDS: dict[str, tuple[Any, dict[str, tuple[Any, Any]]]] = {
    BEST_RESPONSE: (AttackerModel, {}),
    "quantal": (Quantal, {"sharpness": (fields.non_negative, 5)}),
    "mistaken": (Mistaken, {"error": (_error, 0.3), "seed": (fields.whole, 0)}),
    "observer": (Observer, {"memory": (lambda value, key: fields.whole(value, key, 1), 100)}),
}


def checked_attacker(attacker: Any) -> Any:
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


def attacker_label(attacker: Any) -> str:
    """What reports call an attacker that is `checked_attacker`."""
    if not isinstance(attacker, Mapping):
        return attacker if isinstance(attacker, str) else type(attacker).__name__
    keys = ", ".join(f"{key} {value:g}" for key, value in attacker.items() if key != "kind")
    return f"{attacker['kind']} ({keys})" if keys else attacker["kind"]
