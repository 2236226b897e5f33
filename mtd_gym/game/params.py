"""`GameArrays`: one scenario, or one for each sub-environment, as arrays for compiled code."""

from typing import NamedTuple

import numpy as np

from mtd_gym.game.overshoot_table import NO_TABLE, look_up, tabulate
from mtd_gym.scenario import Scenario
from mtd_gym.scenario.time_arrays import TimeArrays
from mtd_gym.utils.caching import cached_per_object
from mtd_gym.utils.jit import jit


class GameArrays(NamedTuple):
    """All numbers that the step needs of a scenario.

    The first axis of each array is the scenario. It has length 1 where all rows of a batch play the
    same scenario. In a family it has an entry for each row, and a scenario with fewer attacks or
    attackers than the others is padded with attacks that affect nothing and attackers who never
    come.

    Attributes:
        migration_cost: m, with shape (scenarios, from, to).
        loss_rates: L, the loss per unit of compromised time, with shape (scenarios, attacks).
        shares: The probability that each attacker comes, with shape (scenarios, attackers).
        firsts: Where each attacker's attacks begin, with shape (scenarios, attackers + 1). In
            scenario s, attacker y has the attacks in ``range(firsts[s, y], firsts[s, y + 1])``.
        affected: The configurations that each attack affects, with shape (scenarios, attacks,
            longest list). Only the first ``affected_counts`` entries of a list are in use.
        affected_counts: How many configurations each affects, with shape (scenarios, attacks).
        same_as_previous: Whether an attack affects the same configurations as the attack before it,
            with shape (scenarios, attacks).
        times: The distributions of the attack times.
        min_period: The shortest period, which all the scenarios share.
        is_identity: Whether attack j affects just configuration j, as in the paper.
        knots: The knots of an `OvershootTable`. It is empty if the exact overshoots are to be used.
        coefficients: The coefficients of that table's polynomials.
        table_is_whole: Whether there is a table, and it covers every period.
    """

    migration_cost: np.ndarray
    loss_rates: np.ndarray
    shares: np.ndarray
    firsts: np.ndarray
    affected: np.ndarray
    affected_counts: np.ndarray
    same_as_previous: np.ndarray
    times: TimeArrays
    min_period: float
    is_identity: bool
    knots: np.ndarray = NO_TABLE.knots
    coefficients: np.ndarray = NO_TABLE.coefficients
    table_is_whole: bool = False

    @staticmethod
    @cached_per_object
    def of(scenario: Scenario) -> "GameArrays":
        """The arrays of one scenario, with exact overshoots. All callers share them."""
        attacks = scenario.attacks
        arrays = _allocate(
            scenario,
            scenario_count=1,
            attack_count=len(attacks),
            most_affected=int(attacks.reach.sum(axis=1).max()),
            times=attacks.time_arrays,
            is_identity=attacks.is_identity,
        )
        arrays._put_all_but_times(0, scenario)
        return arrays

    @staticmethod
    @cached_per_object
    def tabulated(scenario: Scenario) -> "GameArrays":
        """The arrays of one scenario, with an `OvershootTable` if the scenario allows one."""
        table = tabulate(scenario)
        return GameArrays.of(scenario)._replace(
            knots=table.knots,
            coefficients=table.coefficients,
            table_is_whole=len(table.failed) > 0 and not table.failed.any(),
        )

    @staticmethod
    def for_family(
        example: Scenario, scenario_count: int, attack_count: int, has_shared_attacks: bool
    ) -> "GameArrays":
        """Room for scenarios with the example's size and bounds, to be filled with `put`.

        ``has_shared_attacks`` is false if, in all of them, attack j affects just configuration j.
        """
        return _allocate(
            example,
            scenario_count,
            attack_count,
            most_affected=example.n if has_shared_attacks else 1,
            times=TimeArrays(scenario_count, attack_count),
            is_identity=not has_shared_attacks,
        )

    def put(self, index: int, scenario: Scenario) -> None:
        """Replace the scenario at ``index`` of the first axis."""
        self._put_all_but_times(index, scenario)
        self.times.put(index, scenario.attacks.times)

    def _put_all_but_times(self, index: int, scenario: Scenario) -> None:
        attacks = scenario.attacks
        attack_count = len(attacks)
        attacker_count = len(attacks.shares)
        self.migration_cost[index] = scenario.migration_cost

        self.loss_rates[index] = 0
        self.loss_rates[index, :attack_count] = attacks.loss_rates
        self.shares[index] = 0
        self.shares[index, :attacker_count] = attacks.shares
        self.firsts[index] = attack_count
        self.firsts[index, :attacker_count] = attacks.firsts[:-1]

        offsets, configurations = attacks.sparse_reach
        self.affected_counts[index] = 0
        self.affected_counts[index, :attack_count] = np.diff(offsets)
        is_in_use = np.arange(self.affected.shape[2]) < self.affected_counts[index, :, None]
        self.affected[index][is_in_use] = configurations

        is_repeated = (attacks.reach[1:] == attacks.reach[:-1]).all(axis=1)
        self.same_as_previous[index] = False
        self.same_as_previous[index, 1:attack_count] = is_repeated

    def reach(self, indices: np.ndarray) -> np.ndarray:
        """Whether attack k affects configuration j, A_kj, with shape (indices, attacks, n)."""
        affected = self.affected[indices]
        is_in_use = np.arange(affected.shape[2]) < self.affected_counts[indices, :, None]
        scenarios, attacks, _ = np.nonzero(is_in_use)
        n = self.migration_cost.shape[1]
        reach = np.zeros((*affected.shape[:2], n), bool)
        reach[scenarios, attacks, affected[is_in_use]] = True
        return reach

    def overshoot(self, tau: np.ndarray) -> np.ndarray:
        """E[(τ − a_k)⁺], with shape (batch, attacks). A table may add columns of padding."""
        if not len(self.knots):
            return self.times.overshoot(tau)
        overshoots = look_up(self.knots, self.coefficients, tau)
        if not self.table_is_whole:
            in_holes = np.flatnonzero(np.isnan(overshoots[:, 0]))
            if len(in_holes):
                attack_count = self.loss_rates.shape[1]
                overshoots[in_holes, :attack_count] = self.times.overshoot(tau[in_holes])
        return overshoots

    def hit_probabilities(self, p: np.ndarray) -> np.ndarray:
        """The chance Σ_j A_kj p_j that attack k hits the system, with shape (batch, attacks)."""
        if self.is_identity:
            return p
        return _sum_over_affected(p, self.affected, self.affected_counts, self.same_as_previous)


def _allocate(
    example: Scenario,
    scenario_count: int,
    attack_count: int,
    most_affected: int,
    times: TimeArrays,
    is_identity: bool,
) -> GameArrays:
    """Arrays that start as the paper's game: attack j affects configuration j, and has L = 1.

    Families of such games rely on that, and replace only the migration costs and the times.
    """
    n = example.n
    attacker_count = len(example.attacks.shares)
    firsts = np.array([0] + [attack_count] * attacker_count, np.uint32)
    own_configuration = (np.arange(attack_count) % n).astype(np.uint16)
    return GameArrays(
        migration_cost=np.zeros((scenario_count, n, n)),
        loss_rates=np.ones((scenario_count, attack_count)),
        shares=np.ones((scenario_count, attacker_count)),
        firsts=np.tile(firsts, (scenario_count, 1)),
        affected=np.tile(own_configuration[:, None], (scenario_count, 1, most_affected)),
        affected_counts=np.ones((scenario_count, attack_count), np.uint32),
        same_as_previous=np.zeros((scenario_count, attack_count), bool),
        times=times,
        min_period=example.min_period,
        is_identity=is_identity,
    )


@jit
def _sum_over_affected(
    p: np.ndarray, affected: np.ndarray, affected_counts: np.ndarray, same_as_previous: np.ndarray
) -> np.ndarray:
    attack_count = affected_counts.shape[1]
    sums = np.empty((len(p), attack_count))
    for row in range(len(p)):
        scenario = row if len(affected) > 1 else 0
        total = 0.0
        for k in range(attack_count):
            # Attacks on one component affect the same configurations, and are mostly adjacent.
            if not same_as_previous[scenario, k]:
                total = 0.0
                for place in range(affected_counts[scenario, k]):
                    total += p[row, affected[scenario, k, place]]
            sums[row, k] = total
    return sums
