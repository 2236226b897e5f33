"""The attackers that an environment's argument ``attacker`` can name.

They are the best response, and three who err. The *gain* of an attack is the loss that it can be
expected to cause. In the arrays of an attacker who learns, the first axis is the sub-environment.

To add one, subclass `AttackerModel` as a dataclass with a new ``kind``, override `chooser`, and
list it with its settings in `KINDS`. Argument checks, pickles and the command line follow from
that. `ObserverAttacker` shows how to keep a memory, and ``agents/registry/settings.py`` knows it by
name as the one who learns. An attacker is told only of moves. To learn from its own attacks, it
would need more of the `Outcome` from `EnvBatch._notify`.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from dataclasses import fields as dataclass_fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mtd_gym.game.params import GameArrays
from mtd_gym.game.step import AttackChoice, AttackerView, ChooseAttacks, best_attacks
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError, located
from mtd_gym.utils.jit import jit

BEST_RESPONSE = "best-response"
_MOST_OBSERVER_ENTRIES = 2**28
_LEAST_GAIN = 1e-290  # dividing by less could overflow


@dataclass(eq=False)
class AttackerModel:
    """The best-responding attacker, and the base class of the others.

    It knows p and every attack time, and makes the attack with the greatest gain. An attacker's
    dataclass fields are all that it keeps, and a pickled environment stores them by name.

    Attributes:
        kind: The attacker's name in arguments and in pickles.
        is_random: Whether it mixes its attacks, so that a sampled step must draw one.
        has_memory: Whether it may keep anything from step to step. If so, `observe` is called after
            each step, and its cost is simulated and not computed exactly.
    """

    kind: ClassVar[str] = BEST_RESPONSE
    is_random: ClassVar[bool] = False
    has_memory: ClassVar[bool] = False

    @classmethod
    def create(cls, arrays: GameArrays, num_envs: int, **settings: Any) -> "AttackerModel":
        """A new attacker for so many sub-environments, from its checked settings."""
        return cls(**settings)

    def to_state(self) -> tuple[str, dict[str, Any]]:
        """Its kind and its fields, for a pickle."""
        return self.kind, {each.name: getattr(self, each.name) for each in dataclass_fields(self)}

    @property
    def learns(self) -> bool:
        """Whether its choices depend on the moves that it has seen, so a simulation must warm up.

        It differs from `has_memory` only for a user's attacker that has no method ``observe``.
        """
        return False

    def chooser(self, playing: np.ndarray | None) -> ChooseAttacks | None:
        """The function by which `step` asks for its attacks, or None for the best response.

        That function takes the `GameArrays` and an `AttackerView`, and returns an `AttackChoice`.

        Args:
            playing: A mask of the sub-environments whose outcome counts, or None for all.
        """
        return None

    def observe(self, env_indices: np.ndarray, states: np.ndarray, configs: np.ndarray) -> None:
        """Learn of the moves that were just made.

        Args:
            env_indices: The sub-environments whose step counts. Ignore the other entries below.
            states: The state before the move, for every sub-environment.
            configs: The configuration that then ran, for every sub-environment. Under uniformized
                dynamics it need not be the next state.
        """

    def forget(self, env_indices: np.ndarray) -> None:
        """Clear what it has learned in these sub-environments.

        A reset with a seed calls this, and in a family every reset does.
        """


@dataclass(eq=False)
class QuantalAttacker(AttackerModel):
    """An attacker who chooses by a softmax of sharpness × gain / best gain."""

    sharpness: float
    kind = "quantal"
    is_random = True

    def chooser(self, playing: np.ndarray | None) -> ChooseAttacks:
        return self._choose

    def _choose(self, arrays: GameArrays, view: AttackerView) -> AttackChoice:
        """Make every attack a candidate.

        Each of the scenario's attackers spreads the probability that it comes over its own attacks.
        """
        chances = _logits(
            view.hit_probabilities, view.overshoot, arrays.loss_rates, arrays.firsts, self.sharpness
        )
        np.exp(chances, out=chances)  # NumPy's SIMD exponential is quicker than Numba's
        attacks = _normalise_by_attacker(chances, arrays.firsts, arrays.shares)
        return attacks, chances


@jit
def _logits(
    hit_probabilities: np.ndarray,
    overshoot: np.ndarray,
    loss_rates: np.ndarray,
    firsts: np.ndarray,
    sharpness: float,
) -> np.ndarray:
    """Each attack's sharpness × (gain / its attacker's best gain − 1): (batch, attacks)."""
    logits: np.ndarray = np.empty(hit_probabilities.shape)
    for row in range(len(logits)):
        scenario = row if len(firsts) > 1 else 0
        for y in range(firsts.shape[1] - 1):
            own_attacks = range(np.uint64(firsts[scenario, y]), np.uint64(firsts[scenario, y + 1]))
            best_gain = 0.0
            for k in own_attacks:
                gain = hit_probabilities[row, k] * loss_rates[scenario, k] * overshoot[row, k]
                logits[row, k] = gain
                best_gain = max(best_gain, gain)
            scale = sharpness / best_gain if best_gain > _LEAST_GAIN else 0.0
            for k in own_attacks:
                logits[row, k] = scale * (logits[row, k] - best_gain)
        for padding in range(firsts[scenario, -1], logits.shape[1]):
            logits[row, padding] = -math.inf
    return logits


@jit
def _normalise_by_attacker(
    weights: np.ndarray, firsts: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Scale each attacker's weights to sum to its share, and return the attack of each column."""
    attacks = np.zeros(weights.shape, np.uint32)
    for row in range(len(weights)):
        scenario = row if len(firsts) > 1 else 0
        for y in range(shares.shape[1]):
            own_attacks = range(np.uint64(firsts[scenario, y]), np.uint64(firsts[scenario, y + 1]))
            total = 0.0
            for k in own_attacks:
                total += weights[row, k]
            share_per_weight = shares[scenario, y] / total
            for k in own_attacks:
                weights[row, k] *= share_per_weight
                attacks[row, k] = k
    return attacks


@dataclass(eq=False)
class MistakenAttacker(AttackerModel):
    """An attacker who best-responds to wrong beliefs about the attacks.

    Attributes:
        factors: By how much it misjudges each attack's gain: exp(N(0, error²)), drawn once.
    """

    factors: np.ndarray
    kind = "mistaken"

    @classmethod
    def create(cls, arrays: GameArrays, num_envs: int, **settings: Any) -> "MistakenAttacker":
        rng = np.random.default_rng(settings["seed"])
        attack_count = arrays.loss_rates.shape[1]
        return cls(np.exp(rng.normal(0, settings["error"], attack_count)))

    def chooser(self, playing: np.ndarray | None) -> ChooseAttacks:
        return self._choose

    def _choose(self, arrays: GameArrays, view: AttackerView) -> AttackChoice:
        believed_rates = arrays.loss_rates * self.factors
        attacks = best_attacks(
            view.hit_probabilities, view.overshoot, believed_rates, arrays.firsts
        )
        return attacks, arrays.shares


@dataclass(eq=False)
class ObserverAttacker(AttackerModel):
    """An attacker who cannot see p, and best-responds to the frequencies of recent moves.

    It remembers the last ``memory`` moves from each state, and imagines one more that is spread
    evenly over all configurations.

    Attributes:
        moves: Ring buffers of those moves' destinations, with shape (envs, from, memory).
        counts: How often each move is in the buffers, with shape (envs, from, to).
        seen: How many moves it has ever seen from each state, with shape (envs, from).
    """

    moves: np.ndarray
    counts: np.ndarray
    seen: np.ndarray
    kind = "observer"
    has_memory = True

    @classmethod
    def create(cls, arrays: GameArrays, num_envs: int, **settings: Any) -> "ObserverAttacker":
        n = arrays.migration_cost.shape[1]
        memory = settings["memory"]
        if num_envs * n * (memory + n) > _MOST_OBSERVER_ENTRIES:
            raise InputError(
                f"memory is {memory:,}, too much for {num_envs:,} environments of this size"
            )
        return cls(
            moves=np.zeros((num_envs, n, memory), np.int16),
            counts=np.zeros((num_envs, n, n), np.int32),
            seen=np.zeros((num_envs, n), np.int64),
        )

    @property
    def learns(self) -> bool:
        return True

    def chooser(self, playing: np.ndarray | None) -> ChooseAttacks:
        return self._choose

    def _choose(self, arrays: GameArrays, view: AttackerView) -> AttackChoice:
        believed_p = np.empty(view.p.shape)
        memory = self.moves.shape[2]
        _move_frequencies(self.counts, self.seen, view.states, memory, believed_p)
        believed_hits = arrays.hit_probabilities(believed_p)
        attacks = best_attacks(believed_hits, view.overshoot, arrays.loss_rates, arrays.firsts)
        return attacks, arrays.shares

    def observe(self, env_indices: np.ndarray, states: np.ndarray, configs: np.ndarray) -> None:
        _remember_moves(self.moves, self.counts, self.seen, env_indices, states, configs)

    def forget(self, env_indices: np.ndarray) -> None:
        self.counts[env_indices] = 0
        self.seen[env_indices] = 0


@jit
def _move_frequencies(
    counts: np.ndarray, seen: np.ndarray, states: np.ndarray, memory: int, p: np.ndarray
) -> None:
    """Fill ``p`` with the observer's estimate of the moves from each sub-environment's state."""
    n = counts.shape[1]
    imagined_move = 1 / n
    for env in range(len(states)):
        i = np.uint64(states[env])  # an unsigned index spares Numba its check for a negative one
        weight_of_a_move = 1 / (min(seen[env, i], memory) + 1)
        for j in range(n):
            p[env, j] = (counts[env, i, j] + imagined_move) * weight_of_a_move


@jit
def _remember_moves(
    moves: np.ndarray,
    counts: np.ndarray,
    seen: np.ndarray,
    env_indices: np.ndarray,
    states: np.ndarray,
    configs: np.ndarray,
) -> None:
    """Put each move into its ring buffer, in place of the oldest one if the buffer is full."""
    memory = moves.shape[2]
    # The buffers outgrow the CPU's cache. In a short loop of their own, the slow reads overlap.
    slots = np.empty(len(env_indices), np.uint64)
    for place in range(len(env_indices)):
        env = np.uint64(env_indices[place])
        slots[place] = np.uint64(seen[env, np.uint64(states[env])]) % np.uint64(memory)
    oldest = np.empty(len(env_indices), np.uint64)
    for place in range(len(env_indices)):
        env = np.uint64(env_indices[place])
        oldest[place] = moves[env, np.uint64(states[env]), slots[place]]

    for place in range(len(env_indices)):
        env = np.uint64(env_indices[place])
        i = np.uint64(states[env])
        j = np.uint64(configs[env])
        if seen[env, i] >= memory:
            counts[env, i, oldest[place]] -= 1
        moves[env, i, slots[place]] = j
        counts[env, i, j] += 1
        seen[env, i] += 1


class _AttackerSetting(NamedTuple):
    check: Callable[[object, str], float]  # takes the value, and the key for its error message
    default: float


class AttackerKind(NamedTuple):
    """The class behind an attacker's name, and the settings that users may give it."""

    model: type[AttackerModel]
    settings: dict[str, _AttackerSetting]


def _checked_error(value: object, field: str) -> float:
    error = fields.non_negative(value, field)
    if error > 50:
        raise InputError(f"{field} is {value}; it is the spread of a logarithm, so give 50 or less")
    return error


def _checked_memory(value: object, field: str) -> int:
    return fields.whole(value, field, least=1)


KINDS = {
    BEST_RESPONSE: AttackerKind(AttackerModel, {}),
    "quantal": AttackerKind(
        QuantalAttacker, {"sharpness": _AttackerSetting(fields.non_negative, 5)}
    ),
    "mistaken": AttackerKind(
        MistakenAttacker,
        {"error": _AttackerSetting(_checked_error, 0.3), "seed": _AttackerSetting(fields.whole, 0)},
    ),
    "observer": AttackerKind(ObserverAttacker, {"memory": _AttackerSetting(_checked_memory, 100)}),
}


def checked_attacker(attacker: object) -> Any:
    """The argument ``attacker`` in its standard form.

    A built-in attacker, given by name or as a dict, becomes a dict with its ``kind`` and all its
    settings. A user's own attacker, or a ``module:callable`` that names one, stays as it is.
    """
    if isinstance(attacker, str) and ":" not in attacker:
        attacker = {"kind": attacker}
    if not isinstance(attacker, Mapping):
        return attacker
    with located("attacker"):
        keys_of_any_kind = [key for kind in KINDS.values() for key in kind.settings]
        fields.mapping(attacker, ["kind"], keys_of_any_kind)
        settings = KINDS[fields.choice(attacker["kind"], "kind", KINDS)].settings
        fields.mapping(attacker, ["kind"], settings)
        values = {
            key: setting.check(attacker.get(key, setting.default), key)
            for key, setting in settings.items()
        }
    return {"kind": attacker["kind"], **values}


def attacker_label(attacker: object) -> str:
    """What reports call a `checked_attacker`, such as ``quantal (sharpness 5)``."""
    if isinstance(attacker, str):
        return attacker
    if not isinstance(attacker, Mapping):
        return type(attacker).__name__
    settings = ", ".join(f"{key} {value:g}" for key, value in attacker.items() if key != "kind")
    return f"{attacker['kind']} ({settings})" if settings else attacker["kind"]
