"""A scenario for each game of a batch, as arrays that the rules read."""

import numpy as np

from mtd_gym.family.definition import Family
from mtd_gym.scenario import Scenario, families
from mtd_gym.scenario.attack_times import FAMILIES, AttackTime, Parametric
from mtd_gym.scenario.board import Board

_LAWS = list(FAMILIES)
_EXPONENTIAL, _OTHER = _LAWS.index("exponential"), -1
_ONE = np.ones(1)


class Bank(Board):
    """Spare room holds attacks that affect nothing and belong to no attacker."""

    def __init__(self, family: Family, games: int) -> None:
        n, count, attackers = family.first.n, family.attacks, len(family.first.attacks.shares)
        self.family, self.seeds = family, np.full(games, -1)
        self.loss_rates, self.shares = np.ones((games, count)), np.ones((games, attackers))
        self.starts = np.tile(np.r_[0, [count] * attackers], (games, 1))
        self.reach = np.tile(np.eye(count, n, dtype=bool), (games, 1, 1))
        self.migration_cost = np.zeros((games, n, n))
        self._laws, self._parameters = (
            np.full((games, count), _EXPONENTIAL),
            np.ones((2, games, count)),
        )
        self._others: list[dict[int, AttackTime]] = [{} for _ in range(games)]
        self._scenarios: dict[int, Scenario] = {}
        self._is_simple = family.family in families.EXPONENTIAL and not family.is_shared

    def scenario(self, game: int) -> Scenario:
        """Before the first reset, the family's first."""
        if self.seeds[game] < 0:
            return self.family.first
        if game not in self._scenarios:
            self._scenarios[game] = self.family.scenario(int(self.seeds[game]))
        return self._scenarios[game]

    def load(self, games: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """Returns the games whose scenario has changed. If one fails to draw, none has."""
        changed, family = self.seeds[games] != seeds, self.family
        games, seeds = games[changed], seeds[changed]
        distinct, places = np.unique(seeds, return_inverse=True)
        if not self._is_simple:
            drawn = [family.scenario(seed) for seed in distinct.tolist()]
            for game, place in zip(games.tolist(), places.tolist(), strict=True):
                self._put(game, drawn[place])
        elif len(games):  # building a Scenario would take longer than its whole episode
            shape = family.first.n, family.nu, family.spread
            means, costs = zip(
                *(
                    families.means_and_costs(
                        str(family.family), np.random.default_rng(seed), *shape
                    )
                    for seed in distinct.tolist()
                ),
                strict=True,
            )
            self._parameters[0, games] = np.array(means)[places]
            self.migration_cost[games] = np.array(costs)[places]
            self._scenarios.clear()
        self.seeds[games] = seeds
        return games

    def hits(self, p: np.ndarray) -> np.ndarray:
        return np.einsum("gkj,gj->gk", self.reach, p) if self.family.is_shared else p

    def overshoot(self, tau: np.ndarray, games: np.ndarray | slice = slice(None)) -> np.ndarray:
        laws, parameters = self._laws[games], self._parameters[:, games]
        if self._is_simple:
            return _overshoot(_EXPONENTIAL, tau[:, None], parameters)
        periods, table = np.broadcast_to(tau[:, None], laws.shape), np.empty(laws.shape)
        for law in set(np.unique(laws).tolist()) - {_OTHER}:
            table[laws == law] = _overshoot(law, periods[laws == law], parameters[:, laws == law])
        numbers = np.arange(len(self.seeds))[games]
        for row, k in np.argwhere(laws == _OTHER).tolist():
            table[row, k] = self._others[numbers[row]][k].overshoot(tau[row : row + 1])[0]
        return table

    def attack_times(self, games: np.ndarray, attacks: np.ndarray, u: np.ndarray) -> np.ndarray:
        laws, parameters = self._laws[games, attacks], self._parameters[:, games, attacks]
        times = np.empty(len(u))
        for law in set(laws.tolist()) - {_OTHER}:
            own, kind = laws == law, FAMILIES[_LAWS[law]]
            times[own] = kind.quantile(u[own], *parameters[: len(kind.checks), own])
        for row in np.flatnonzero(laws == _OTHER).tolist():
            times[row] = self._others[games[row]][attacks[row]].quantile(u[row : row + 1])[0]
        return times

    def exposure(self, tau: np.ndarray, games: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Each game's w_j at its own τ, as `Scenario.exposure` has it."""
        w = self.overshoot(tau, games) * self.loss_rates[games]
        if not self.family.is_shared:
            return w
        numbers = np.arange(len(self.seeds))[games].tolist()
        owned = (self.scenario(game).attacks for game in numbers)
        return np.array([each.if_known(w[k, : len(each)].copy()) for k, each in enumerate(owned)])

    def _put(self, game: int, scenario: Scenario) -> None:
        board, count, attackers = (
            scenario.board,
            len(scenario.attacks),
            len(scenario.attacks.shares),
        )
        self._scenarios[game], self._others[game] = scenario, {}
        self.migration_cost[game] = scenario.migration_cost
        self.loss_rates[game] = self.shares[game] = self.reach[game] = 0
        self.loss_rates[game, :count], self.reach[game, :count] = (
            board.loss_rates[0],
            board.reach[0],
        )
        self.shares[game, :attackers], self.starts[game] = board.shares[0], count
        self.starts[game, :attackers] = board.starts[0, :-1]
        self._laws[game], self._parameters[:, game] = _EXPONENTIAL, 1.0
        for k, time in enumerate(scenario.attacks.times):
            if isinstance(time, Parametric):
                self._laws[game, k] = _LAWS.index(time.family)
                self._parameters[: len(time.parameters), game, k] = time.parameters
            else:
                self._laws[game, k], self._others[game][k] = _OTHER, time


def _overshoot(law: int, periods: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """Element by element, where the laws' own functions make tables."""
    kind = FAMILIES[_LAWS[law]]
    if law == _EXPONENTIAL:
        scaled = periods / parameters[0]
        return kind.overshoot(scaled.ravel(), _ONE).reshape(scaled.shape) * parameters[0]
    return kind.overshoot(periods, *parameters[: len(kind.checks), :, None])[:, 0]
