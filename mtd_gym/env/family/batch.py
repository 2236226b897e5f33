"""Games that each draw a scenario of their own whenever they start."""

from collections.abc import Mapping
from dataclasses import fields as dataclass_fields
from typing import Any

import numpy as np

from mtd_gym.env.batch import EnvBatch
from mtd_gym.env.family.definition import Family
from mtd_gym.env.family.observations import PERIODS, Observations, space_sizes
from mtd_gym.game import actions
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.game.outcome import Outcome
from mtd_gym.game.params import GameArrays
from mtd_gym.game.step import Rules
from mtd_gym.scenario import Scenario, families
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError

NO_SEED = -1


class FamilyBatch(EnvBatch):
    """Their `scenario` is the family's first, whose size and bounds all the others share."""

    family: Family

    def __init__(
        self, family: Family, count: int, rules: Rules, attacker: Any = BEST_RESPONSE
    ) -> None:
        self.family = family
        super().__init__(family.first, count, rules, attacker)
        self.seeds = np.full(count, NO_SEED)
        self._scenarios: dict[int, Scenario] = {}  # by game, where one has been built
        self.observations = Observations(family, count)

    def _bytes_per_game(self) -> int:
        """Gymnasium's spaces take twenty bytes for each entry of an observation."""
        n, shown = self.scenario.n, sum(space_sizes(self.family).values())
        reach = 2 * self.family.attacks * n if self.family.is_shared else 0
        return super()._bytes_per_game() + 16 * n * n + reach + 36 * shown

    def _params(self) -> GameArrays:
        return GameArrays.batch(
            self.scenario, self.count, self.family.attacks, self.family.is_shared
        )

    def scenario_of(self, game: int) -> Scenario:
        if self.seeds[game] == NO_SEED:
            return self.scenario
        if game not in self._scenarios:
            self._scenarios[game] = self.family.scenario(int(self.seeds[game]))
        return self._scenarios[game]

    def require_valid(self, options: dict | None) -> None:
        super().require_valid(options)
        self._asked_seeds(options)

    def _asked_seeds(self, options: dict | None) -> np.ndarray | None:
        if (asked := (options or {}).get("scenario_seed")) is None:
            return None
        field, seeds = "options['scenario_seed']", np.asarray(asked)
        if seeds.shape not in ((), (self.count,)):
            raise InputError(f"{field} has {len(seeds)} entries; give one, or {self.count}")
        if seeds.dtype.kind not in "iu" or not 0 <= seeds.min() <= seeds.max() < 2**53:
            seeds = np.array([fields.whole(seed, field) for seed in seeds.ravel().tolist()])
        return np.broadcast_to(seeds, self.count).astype(np.int64)

    def start(self, rows: np.ndarray, draws: np.ndarray, options: dict | None = None) -> None:
        asked = self._asked_seeds(options) if self.pinned_seeds is None else self.pinned_seeds
        self._load(rows, self.family.training_seeds(draws[:, 1]) if asked is None else asked[rows])
        self.observations.begin(rows)
        self.attacker.forget(rows)
        super().start(rows, draws, options)
        for listener in self.listeners:
            if hasattr(listener, "on_scenario_seeds"):
                listener.on_scenario_seeds(self.seeds[rows])

    def _load(self, rows: np.ndarray, seeds: np.ndarray) -> None:
        """If one scenario fails to draw, no game has changed."""
        changed = self.seeds[rows] != seeds
        rows, seeds, family = rows[changed], seeds[changed], self.family
        if not len(rows):
            return
        distinct, places = np.unique(seeds, return_inverse=True)
        if family.family in families.EXPONENTIAL and not family.is_shared:
            # Building a Scenario would take longer than its whole episode.
            means, costs = zip(*map(family.means_and_costs, distinct.tolist()), strict=True)
            self.params.times.parameters[0, rows] = np.array(means)[places]
            self.params.migration_cost[rows] = np.array(costs)[places]
            self._scenarios = {k: each for k, each in self._scenarios.items() if k not in rows}
        else:
            drawn = [family.scenario(seed) for seed in distinct.tolist()]
            self._put({row: drawn[place] for row, place in zip(rows.tolist(), places, strict=True)})
        self.seeds[rows] = seeds
        self._describe(rows)

    def _put(self, scenarios: Mapping[int, Scenario]) -> None:
        for row, scenario in scenarios.items():
            self.params.put(row, scenario)
        self._scenarios.update(scenarios)

    def _describe(self, rows: np.ndarray) -> None:
        if self.family.observe == "scenario":
            periods = np.geomspace(self.scenario.min_period, self.scenario.max_period, PERIODS)
            times, loss_rates = self.params.times.of_games(rows), self.params.loss_rates[rows]
            tables = [times.overshoot(np.full(len(rows), tau)) * loss_rates for tau in periods]
            w = np.stack(tables, axis=1)
            self.observations.describe(rows, self.params, w, self._if_known(rows, w))

    def _if_known(self, rows: np.ndarray, w: np.ndarray) -> np.ndarray:
        """From each attack's w to each configuration's, as `Scenario.exposure` has it."""
        if not self.family.is_shared:
            return w
        owned = (self.scenario_of(row).attacks for row in rows.tolist())
        pairs = zip(owned, w, strict=True)
        return np.array([each.if_known(own[..., : len(each)].copy()) for each, own in pairs])

    def play(self, *arguments: Any, **keywords: Any) -> Outcome:
        outcome = super().play(*arguments, **keywords)
        self.observations.record(outcome)
        return outcome

    def observe(self) -> dict[str, np.ndarray]:
        return self.observations.of_all(self.states)

    def plain_actions(self, batch: np.ndarray) -> np.ndarray:
        def exposure(tau: np.ndarray) -> np.ndarray:
            return self._if_known(self.rows, self.params.overshoot(tau) * self.params.loss_rates)

        return actions.from_exposure(self.scenario, batch, exposure)

    def to_state(self) -> dict[str, Any]:
        """A user's function is not asked again for the scenarios that are being played."""
        family = self.family
        return super().to_state() | {
            "family": {each.name: getattr(family, each.name) for each in dataclass_fields(family)},
            "seeds": self.seeds,
            "scenarios": {} if family.family in families.FAMILIES else self._scenarios,
            "last_period": self.observations.last_period,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "FamilyBatch":
        family = Family.stored(state["family"], state["scenario"])
        games = cls(family, len(state["states"]), Rules(**state["rules"]))
        if state["scenarios"] and family.family not in families.FAMILIES:
            games.seeds[:] = state["seeds"]
            games._put(state["scenarios"])
            games._describe(games.rows)
        else:
            games._load(games.rows, state["seeds"])
        games.observations.last_period = state["last_period"]
        games.restore(state)
        return games


def observed_states_of(scenario: Scenario) -> dict[str, np.ndarray]:
    """What a family shows in each state of any one scenario."""
    games = FamilyBatch(Family(lambda _: scenario), 1, Rules())
    games.start(games.rows, np.zeros((1, 2)))
    shown = {key: values.repeat(scenario.n, axis=0) for key, values in games.observe().items()}
    return shown | {"state": np.eye(scenario.n, dtype=np.float32)}
