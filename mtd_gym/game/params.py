"""A game's parameters as arrays, for one scenario or for a batch of them."""

from typing import NamedTuple

import numpy as np

from mtd_gym.game.overshoot_table import NO_TABLE, look_up, tabulate
from mtd_gym.scenario import Scenario
from mtd_gym.scenario.time_arrays import TimeArrays
from mtd_gym.utils.jit import jit


class GameArrays(NamedTuple):
    """The first axis of each array has one entry for all games, or one for each game.

    In a batch, spare room holds attacks that affect nothing, and attackers who never come.
    """

    migration_cost: np.ndarray  # [game, from, to]
    loss_rates: np.ndarray  # [game, attack]
    shares: np.ndarray  # [game, attacker]: how often each comes
    firsts: np.ndarray  # [game, attacker + 1]: attacker y has the attacks firsts[y]:firsts[y + 1]
    members: np.ndarray  # [game, attack, place]: the configurations that it affects
    sizes: np.ndarray  # [game, attack]: how many of those places it fills
    repeats: np.ndarray  # [game, attack]: whether it affects the same as the attack before it
    times: TimeArrays
    min_period: float
    is_identity: bool  # whether attack j affects just configuration j, as in the paper
    # In an environment, a table may stand in for the exact overshoots of `times`.
    knots: np.ndarray = NO_TABLE.knots
    coefficients: np.ndarray = NO_TABLE.coefficients
    table_is_whole: bool = False  # it exists, and has no holes

    @classmethod
    def of(cls, scenario: Scenario) -> "GameArrays":
        """A scenario never changes, so it keeps them."""
        if "_params" not in vars(scenario):
            attacks = scenario.attacks
            widest = int(attacks.reach.sum(axis=1).max())
            room = 1, len(attacks), len(attacks.shares), widest
            params = cls._blank(scenario, *room, attacks.time_arrays, attacks.is_identity)
            params._put_arrays(0, scenario)
            vars(scenario)["_params"] = params
        return vars(scenario)["_params"]

    @classmethod
    def tabulated(cls, scenario: Scenario) -> "GameArrays":
        """With a table of the overshoots, where one is quicker and fits."""
        if "_table" not in vars(scenario):
            vars(scenario)["_table"] = tabulate(scenario)
        knots, coefficients, failed = vars(scenario)["_table"]
        is_whole = len(failed) > 0 and not failed.any()
        return cls.of(scenario)._replace(
            knots=knots, coefficients=coefficients, table_is_whole=is_whole
        )

    @classmethod
    def batch(cls, like: Scenario, games: int, attacks: int, is_shared: bool) -> "GameArrays":
        """Room for scenarios like this one, with up to so many attacks. Fill it with `put`."""
        room = games, attacks, len(like.attacks.shares), like.n if is_shared else 1
        return cls._blank(like, *room, TimeArrays(games, attacks), not is_shared)

    @classmethod
    def _blank(
        cls,
        like: Scenario,
        games: int,
        attacks: int,
        attackers: int,
        widest: int,
        times: TimeArrays,
        is_identity: bool,
    ) -> "GameArrays":
        """Its games are the paper's, until others are put in."""
        own = np.tile(np.arange(attacks), (games, 1))
        return cls(
            migration_cost=np.zeros((games, like.n, like.n)),
            loss_rates=np.ones((games, attacks)),
            shares=np.ones((games, attackers)),
            firsts=np.tile(np.array([0] + [attacks] * attackers, np.uint32), (games, 1)),
            members=(own % like.n).astype(np.uint16)[..., None].repeat(widest, axis=2),
            sizes=np.ones((games, attacks), np.uint32),
            repeats=np.zeros((games, attacks), bool),
            times=times,
            min_period=like.min_period,
            is_identity=is_identity,
        )

    def put(self, game: int, scenario: Scenario) -> None:
        """Replace one game of a batch."""
        self._put_arrays(game, scenario)
        self.times.put(game, scenario.attacks.times)

    def _put_arrays(self, game: int, scenario: Scenario) -> None:
        attacks = scenario.attacks
        count, attackers = len(attacks), len(attacks.shares)
        self.migration_cost[game] = scenario.migration_cost
        self.loss_rates[game] = self.shares[game] = self.sizes[game] = 0
        self.loss_rates[game, :count] = attacks.loss_rates
        self.shares[game, :attackers] = attacks.shares
        self.firsts[game] = count
        self.firsts[game, :attackers] = attacks.firsts[:-1]
        offsets, members = attacks.sparse_reach
        self.sizes[game, :count] = np.diff(offsets)
        self.members[game][np.arange(self.members.shape[2]) < self.sizes[game, :, None]] = members
        self.repeats[game] = False
        self.repeats[game, 1:count] = (attacks.reach[1:] == attacks.reach[:-1]).all(axis=1)

    def reach(self, games: np.ndarray) -> np.ndarray:
        """A_kj for each of these games."""
        members, n = self.members[games], self.migration_cost.shape[1]
        reach = np.zeros((*members.shape[:2], n), bool)
        filled = np.arange(members.shape[2]) < self.sizes[games, :, None]
        reach[(*np.nonzero(filled)[:2], members[filled])] = True
        return reach

    def overshoot(self, tau: np.ndarray) -> np.ndarray:
        """E[(τ − a_k)⁺] for each row and attack. A table may add spare columns."""
        if not len(self.knots):
            return self.times.overshoot(tau)
        table = look_up(self.knots, self.coefficients, tau)
        if not self.table_is_whole and len(holes := np.flatnonzero(np.isnan(table[:, 0]))):
            table[holes, : self.loss_rates.shape[1]] = self.times.overshoot(tau[holes])
        return table

    def hits(self, p: np.ndarray) -> np.ndarray:
        """Σ_j A_kj p_j for each row and attack: the chance that it meets the running system."""
        return p if self.is_identity else _sum_members(p, self.members, self.sizes, self.repeats)


@jit
def _sum_members(
    p: np.ndarray, members: np.ndarray, sizes: np.ndarray, repeats: np.ndarray
) -> np.ndarray:
    hits = np.empty((len(p), sizes.shape[1]))
    for row in range(len(p)):
        game, total = row if len(sizes) > 1 else 0, 0.0
        for k in range(sizes.shape[1]):
            if not repeats[game, k]:  # the flaws of one component mostly follow each other
                total = 0.0
                for place in range(sizes[game, k]):
                    total += p[row, members[game, k, place]]
            hits[row, k] = total
    return hits
