"""One period of the game, for a batch of decisions. Every environment and exact cost comes here.

In state i, the defender has decided on the move probabilities p and the period τ. Then:

1. One of the scenario's attackers comes, attacker y with the probability ``shares[y]``, and picks
   one of its attacks, the *target*. The *gain* of attack k is the loss that it can be expected to
   cause: L_k × E[(τ − a_k)⁺] × Σ_j A_kj p_j. Here L_k is its loss rate, a_k is the random time that
   it takes, and A_kj = 1 if it affects configuration j. The best response has the greatest gain.
2. The next configuration j is drawn from p, and the move costs m_ij.
3. The cost c of the period is the attack loss plus the migration cost. With expected outcomes each
   is its expectation. With sampled outcomes the attack and its time are drawn too, and each is what
   happened.

The paper's game has one attacker, and attack j affects just configuration j.

In the compiled functions, ``row`` indexes the batch. ``scenario`` indexes the first axis of the
`GameArrays`, which has either one entry for all rows or one for each. ``attacks`` and ``chances``
are the two arrays of an `AttackChoice`, and ``indices`` and ``amounts`` those of an `Outcome`.
``gamma`` is no discount, but the paper's γ: the shortest period.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mtd_gym.game.outcome import (
    ATTACK_LOSS,
    COMPROMISED,
    CONFIG,
    COST,
    EXPECTED_COST,
    HIT,
    MIGRATION_COST,
    REWARD,
    RUNNING,
    TARGET,
    TAU,
    Outcome,
)
from mtd_gym.game.overshoot_table import look_up
from mtd_gym.game.params import GameArrays
from mtd_gym.utils import fields
from mtd_gym.utils.jit import jit, subroutine, vectorised_subroutine

OUTCOMES = ("expected", "sampled")
DYNAMICS = ("semi-markov", "uniformized")

# The columns of a step's uniform draws. Those that the rules do not need are left out, so the draw
# for whether the state stays is counted from the end.
_MOVE_DRAW, _ATTACK_TIME_DRAW, _ATTACK_DRAW, _STAY_DRAW = 0, 1, 2, -1

# Empty arrays stand for missing arguments, since None would make Numba compile the step again.
_NO_DRAWS = np.empty((0, 0))
_NO_OVERSHOOT = np.empty((0, 0))
_ATTACK_TYPE = np.dtype(np.uint32)


class Rules(NamedTuple):
    """The options of an environment that change its step.

    Attributes:
        sampled: ``outcomes="sampled"``: charge what happened, and not its expectation.
        uniformized: ``dynamics="uniformized"``: the state changes only with probability γ / τ,
            where γ is the shortest period, so that every step stands for the same time γ.
        per_time: ``reward="rate"``: pay −c / τ, and not −c.
    """

    sampled: bool = False
    uniformized: bool = False
    per_time: bool = True

    @classmethod
    def of(cls, outcomes: str, dynamics: str, reward: str) -> "Rules":
        """The rules for a user's three arguments, which are checked."""
        return cls(
            sampled=fields.choice(outcomes, "outcomes", OUTCOMES) == "sampled",
            uniformized=fields.choice(dynamics, "dynamics", DYNAMICS) == "uniformized",
            per_time=fields.choice(reward, "reward", ("rate", "cost")) == "rate",
        )

    def draws_per_step(self, attack_is_random: bool) -> int:
        """How many uniform random numbers one decision takes."""
        count = 1  # for the move
        if self.sampled:
            count += 1  # for the attack's time
        if self.sampled and attack_is_random:
            count += 1  # for which attack is made
        if self.uniformized:
            count += 1  # for whether the state stays
        return count


class AttackerView(NamedTuple):
    """What an attacker can know when it chooses, for each decision of a batch.

    Attributes:
        states: With shape (batch,).
        p: The move probabilities, with shape (batch, n).
        tau: The periods, with shape (batch,).
        hit_probabilities: Σ_j A_kj p_j, with shape (batch, attacks).
        overshoot: E[(τ − a_k)⁺], with shape (batch, attacks), and perhaps columns of padding.
    """

    states: np.ndarray
    p: np.ndarray
    tau: np.ndarray
    hit_probabilities: np.ndarray
    overshoot: np.ndarray


# The candidate attacks for each decision, as uint32 of shape (batch, candidates), and the
# probability that each is made. One row of probabilities may serve for the whole batch. Usually
# there is one candidate for each of the scenario's attackers, and the probabilities are `shares`.
AttackChoice = tuple[np.ndarray, np.ndarray]
ChooseAttacks = Callable[[GameArrays, AttackerView], AttackChoice]


def step(
    arrays: GameArrays,
    rules: Rules,
    states: np.ndarray,
    p: np.ndarray,
    tau: np.ndarray,
    draws: np.ndarray = _NO_DRAWS,
    choose_attacks: ChooseAttacks | None = None,
    out: Outcome | None = None,
) -> Outcome:
    """Play one period for each decision of a batch.

    Args:
        arrays: The scenario, or one for each row.
        rules: The options of the environment.
        states: The configuration that ran last, with shape (batch,).
        p: The move probabilities, with shape (batch, n).
        tau: The periods, with shape (batch,).
        draws: All the step's randomness, as uniform numbers with shape (batch,
            `Rules.draws_per_step`). Without them no move is made. Sampled outcomes need them.
        choose_attacks: Replaces the best-responding attacker.
        out: An outcome to overwrite, which is quicker than making a new one.
    """
    sampled, uniformized, per_time = rules
    outcome = Outcome(states, p) if out is None else out
    outcome.states = states
    outcome.p = p

    hit_probabilities = arrays.hit_probabilities(p)
    if choose_attacks is not None:
        overshoot = arrays.overshoot(tau)
        view = AttackerView(states, p, tau, hit_probabilities, overshoot)
        attacks, chances = choose_attacks(arrays, view)
    else:
        overshoot = _NO_OVERSHOOT if arrays.table_is_whole else arrays.overshoot(tau)
        chances = arrays.shares
        attacks = np.empty((len(tau), chances.shape[1]), _ATTACK_TYPE)

    _play_expected(
        states,
        p,
        tau,
        draws,
        hit_probabilities,
        overshoot,
        attacks,
        chances,
        choose_attacks is None,
        arrays.knots,
        arrays.coefficients,
        arrays.firsts,
        arrays.loss_rates,
        arrays.migration_cost,
        arrays.min_period if uniformized else np.inf,
        per_time,
        outcome.indices,
        outcome.amounts,
    )
    if sampled:
        _sample_costs(arrays, attacks, chances, draws, per_time, outcome)
    return outcome


def uniformized_share(tau: float | np.ndarray, gamma: float) -> np.ndarray:
    """The share γ / τ of its period that a uniformized step stands for, where γ is min_period."""
    return gamma / np.maximum(tau, gamma)


def _sample_costs(
    arrays: GameArrays,
    attacks: np.ndarray,
    chances: np.ndarray,
    draws: np.ndarray,
    per_time: bool,
    outcome: Outcome,
) -> None:
    """Replace an outcome's expected costs by those of the drawn move, attack and attack time."""
    indices, amounts = outcome.indices, outcome.amounts
    any_hit = _charge_move_and_draw_attack(
        outcome.states,
        attacks,
        chances,
        draws,
        arrays.affected,
        arrays.affected_counts,
        arrays.migration_cost,
        per_time,
        indices,
        amounts,
    )
    if any_hit:  # the attack times may come from SciPy, which compiled code cannot call
        (rows,) = indices[HIT].nonzero()
        time_draws = draws[:, _ATTACK_TIME_DRAW][rows]
        attack_times = arrays.times.quantile(rows, indices[TARGET][rows], time_draws)
        _charge_hits(rows, attack_times, arrays.loss_rates, per_time, indices, amounts)


@jit
def _play_expected(
    states: np.ndarray,
    p: np.ndarray,
    tau: np.ndarray,
    draws: np.ndarray,
    hit_probabilities: np.ndarray,
    overshoot: np.ndarray,
    attacks: np.ndarray,
    chances: np.ndarray,
    best_responds: bool,
    knots: np.ndarray,
    coefficients: np.ndarray,
    firsts: np.ndarray,
    loss_rates: np.ndarray,
    migration_cost: np.ndarray,
    gamma: float,
    per_time: bool,
    indices: np.ndarray,
    amounts: np.ndarray,
) -> None:
    """Fill an outcome's ``indices`` and ``amounts`` with the move and the expected costs.

    All stages are in one call, since a call from Python takes longer than one decision's whole
    step. So an empty ``overshoot`` is looked up here, and if ``best_responds`` is set, ``attacks``
    is filled here.
    """
    if len(overshoot) == 0:
        overshoot = look_up(knots, coefficients, tau)
    if best_responds:
        _find_best_attacks(hit_probabilities, overshoot, loss_rates, firsts, attacks)
    _expect_attack(attacks, chances, hit_probabilities, overshoot, loss_rates, indices, amounts)
    _expect_migration(states, p, migration_cost, amounts)
    _move(states, p, tau, draws, gamma, indices)
    for row in range(len(tau)):
        amounts[TAU, row] = tau[row]
        amounts[EXPECTED_COST, row] = amounts[ATTACK_LOSS, row] + amounts[MIGRATION_COST, row]
    _pay(per_time, amounts)


@jit
def best_attacks(
    hit_probabilities: np.ndarray, overshoot: np.ndarray, loss_rates: np.ndarray, firsts: np.ndarray
) -> np.ndarray:
    """Each attacker's attack with the greatest gain, or the first in a tie: (batch, attackers)."""
    attacks = np.empty((len(hit_probabilities), firsts.shape[1] - 1), np.uint32)
    _find_best_attacks(hit_probabilities, overshoot, loss_rates, firsts, attacks)
    return attacks


@subroutine
def _find_best_attacks(
    hit_probabilities: np.ndarray,
    overshoot: np.ndarray,
    loss_rates: np.ndarray,
    firsts: np.ndarray,
    attacks: np.ndarray,
) -> None:
    best_attack: Any  # unsigned like `k`, which spares Numba its check for a negative index
    for row in range(len(hit_probabilities)):
        scenario = row if len(firsts) > 1 else 0
        for y in range(attacks.shape[1]):
            best_attack = np.uint64(0)
            best_gain = -1.0
            for k in range(np.uint64(firsts[scenario, y]), np.uint64(firsts[scenario, y + 1])):
                gain = hit_probabilities[row, k] * loss_rates[scenario, k] * overshoot[row, k]
                if gain > best_gain:
                    best_attack = k
                    best_gain = gain
            attacks[row, y] = best_attack


@subroutine
def _expect_attack(
    attacks: np.ndarray,
    chances: np.ndarray,
    hit_probabilities: np.ndarray,
    overshoot: np.ndarray,
    loss_rates: np.ndarray,
    indices: np.ndarray,
    amounts: np.ndarray,
) -> None:
    """The expected attack loss Σ_k P(k is made) × gain_k. The target is the k that adds most."""
    for row in range(len(hit_probabilities)):
        scenario = row if len(loss_rates) > 1 else 0
        chances_row = row if len(chances) > 1 else 0
        loss = 0.0
        compromised = 0.0
        target = attacks[row, 0]
        largest_term = -1.0
        for candidate in range(attacks.shape[1]):
            k = attacks[row, candidate]
            chance = chances[chances_row, candidate]
            gain = hit_probabilities[row, k] * loss_rates[scenario, k] * overshoot[row, k]
            loss += chance * gain
            compromised += chance * hit_probabilities[row, k] * overshoot[row, k]
            if chance * gain > largest_term:
                target = k
                largest_term = chance * gain
        indices[TARGET, row] = target
        amounts[ATTACK_LOSS, row] = loss
        amounts[COMPROMISED, row] = compromised


@vectorised_subroutine
def _expect_migration(
    states: np.ndarray, p: np.ndarray, migration_cost: np.ndarray, amounts: np.ndarray
) -> None:
    """The expected migration cost Σ_j p_j m_ij."""
    for row in range(len(p)):
        scenario = row if len(migration_cost) > 1 else 0
        i = states[row]
        total = 0.0
        for j in range(p.shape[1]):
            total += p[row, j] * migration_cost[scenario, i, j]
        amounts[MIGRATION_COST, row] = total


@subroutine
def _move(
    states: np.ndarray,
    p: np.ndarray,
    tau: np.ndarray,
    draws: np.ndarray,
    gamma: float,
    indices: np.ndarray,
) -> None:
    """Draw the configuration that runs from p. It becomes the state with probability γ / τ.

    That gives the paper's uniformized p̃ = γ (p − e_i) / τ + e_i, where e_i is the state one-hot.
    For the semi-Markov dynamics, `step` passes an infinite ``gamma``, so that the running
    configuration always becomes the state.
    """
    for row in range(len(draws)):
        draw = draws[row, _MOVE_DRAW]
        running = 0
        cumulative = 0.0
        for j in range(p.shape[1] - 1):  # counting, unlike a break, has no branch to mispredict
            cumulative += p[row, j]
            running += cumulative <= draw
        stays = draws[row, _STAY_DRAW] * tau[row] >= gamma
        indices[RUNNING, row] = running
        indices[CONFIG, row] = states[row] if stays else running


@subroutine
def _pay(per_time: bool, amounts: np.ndarray) -> None:
    """Add up each row's cost c, and pay the reward −c / τ or −c."""
    for row in range(amounts.shape[1]):
        cost = amounts[ATTACK_LOSS, row] + amounts[MIGRATION_COST, row]
        amounts[COST, row] = cost
        amounts[REWARD, row] = -cost / amounts[TAU, row] if per_time else -cost


@jit
def _charge_move_and_draw_attack(
    states: np.ndarray,
    attacks: np.ndarray,
    chances: np.ndarray,
    draws: np.ndarray,
    affected: np.ndarray,
    affected_counts: np.ndarray,
    migration_cost: np.ndarray,
    per_time: bool,
    indices: np.ndarray,
    amounts: np.ndarray,
) -> bool:
    """Charge the drawn move m_ij and no loss yet, and mark the attacks that hit the system.

    Returns whether any did. Where there is only one candidate attack, it is the target already.
    """
    if attacks.shape[1] > 1:
        _draw_attack(attacks, chances, draws, indices)
    any_hit = False
    for row in range(len(states)):
        scenario = row if len(affected) > 1 else 0
        k = indices[TARGET, row]
        running = indices[RUNNING, row]
        hit = False
        for place in range(affected_counts[scenario, k]):
            hit |= affected[scenario, k, place] == running
        any_hit |= hit
        indices[HIT, row] = hit
        amounts[ATTACK_LOSS, row] = 0.0
        amounts[COMPROMISED, row] = 0.0
        amounts[MIGRATION_COST, row] = migration_cost[scenario, states[row], running]
    _pay(per_time, amounts)
    return any_hit


@subroutine
def _draw_attack(
    attacks: np.ndarray, chances: np.ndarray, draws: np.ndarray, indices: np.ndarray
) -> None:
    """Draw the target from the candidate attacks, by their chances."""
    for row in range(len(attacks)):
        chances_row = row if len(chances) > 1 else 0
        total = 0.0
        for candidate in range(attacks.shape[1]):
            total += chances[chances_row, candidate]
        drawn = 0
        cumulative = 0.0
        for candidate in range(attacks.shape[1] - 1):
            cumulative += chances[chances_row, candidate]
            drawn += cumulative <= draws[row, _ATTACK_DRAW] * total
        indices[TARGET, row] = attacks[row, drawn]


@jit
def _charge_hits(
    rows: np.ndarray,
    attack_times: np.ndarray,
    loss_rates: np.ndarray,
    per_time: bool,
    indices: np.ndarray,
    amounts: np.ndarray,
) -> None:
    """Charge L_k (τ − a_k)⁺ in the rows whose attack hit, for their drawn attack times a_k."""
    for place in range(len(rows)):
        row = rows[place]
        scenario = row if len(loss_rates) > 1 else 0
        compromised = max(amounts[TAU, row] - attack_times[place], 0.0)
        amounts[COMPROMISED, row] = compromised
        amounts[ATTACK_LOSS, row] = compromised * loss_rates[scenario, indices[TARGET, row]]
    _pay(per_time, amounts)
