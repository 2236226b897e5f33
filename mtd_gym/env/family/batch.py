"""`FamilyBatch`: sub-environments that each draw a scenario of their own at every reset."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np

from mtd_gym.env.batch import EnvBatch, ResetOptions
from mtd_gym.env.family.definition import Family
from mtd_gym.env.family.observations import PERIODS, Observations, space_sizes
from mtd_gym.game import actions
from mtd_gym.game.built_in_attackers import BEST_RESPONSE
from mtd_gym.game.outcome import Outcome
from mtd_gym.game.params import GameArrays
from mtd_gym.game.step import ChooseAttacks, Rules
from mtd_gym.scenario import Scenario, families
from mtd_gym.utils import fields
from mtd_gym.utils.errors import InputError

NO_SEED = -1  # of a sub-environment that has not been reset yet
LARGEST_INT64 = 2**63 - 1


@runtime_checkable
class ScenarioSeedListener(Protocol):
    """A listener to decisions that also wants to know which scenarios are played."""

    def on_scenario_seeds(self, seeds: np.ndarray) -> None:
        """Hear the scenario seeds of the sub-environments that have just been reset."""


class FamilyBatch(EnvBatch):
    """An `EnvBatch` with a scenario for each sub-environment.

    Its ``scenario`` is the family's first, whose size and bounds all the others share.

    Attributes:
        seeds: The seed of the scenario that each sub-environment is playing. The dtype is int64,
            or object while a seed is too large for that.
        observations: What each sub-environment shows besides its state.
    """

    family: Family

    def __init__(
        self, family: Family, count: int, rules: Rules, attacker: object = BEST_RESPONSE
    ) -> None:
        self.family = family
        super().__init__(family.first, count, rules, attacker)
        self.seeds = np.full(count, NO_SEED)
        self.observations = Observations(family, count)
        self._scenarios: dict[int, Scenario] = {}  # by sub-environment, where one has been built

    def _bytes_per_env(self) -> int:
        migration_costs = 16 * self.n * self.n
        affected = 2 * self.family.attacks * self.n if self.family.has_shared_attacks else 0
        # Each entry is held a few times, and Gymnasium's spaces take twenty bytes for it.
        observation = 36 * sum(space_sizes(self.family).values())
        return super()._bytes_per_env() + migration_costs + affected + observation

    def _new_arrays(self) -> GameArrays:
        family = self.family
        return GameArrays.for_family(
            self.scenario, self.count, family.attacks, family.has_shared_attacks
        )

    def scenario_of(self, env_index: int) -> Scenario:
        if self.seeds[env_index] == NO_SEED:
            return self.scenario
        if env_index not in self._scenarios:
            self._scenarios[env_index] = self.family.scenario(int(self.seeds[env_index]))
        return self._scenarios[env_index]

    def check_reset_options(self, options: ResetOptions | None) -> None:
        super().check_reset_options(options)
        self._requested_seeds(options)

    def _requested_seeds(self, options: ResetOptions | None) -> np.ndarray | None:
        """The option ``scenario_seed``, checked, with an entry for each sub-environment."""
        requested = options.get("scenario_seed") if options else None
        if requested is None:
            return None
        field = "options['scenario_seed']"
        seeds = np.asarray(requested)
        if seeds.dtype.kind == "f":  # NumPy may have rounded a list's large integers to floats
            seeds = np.asarray(requested, dtype=object)
        if seeds.shape not in ((), (self.count,)):
            raise InputError(f"{field} has {len(seeds)} entries; give one, or {self.count}")
        is_plainly_valid = seeds.dtype.kind == "i" and seeds.min() >= 0
        if is_plainly_valid:
            return np.broadcast_to(seeds, self.count).astype(np.int64)
        checked = [
            fields.whole(seed, field, most=families.LARGEST_SEED) for seed in seeds.ravel().tolist()
        ]
        return np.broadcast_to(_seed_array(checked), self.count)

    def start(
        self, env_indices: np.ndarray, draws: np.ndarray, options: ResetOptions | None = None
    ) -> None:
        fixed_seeds = self.pinned_seeds
        if fixed_seeds is None:
            fixed_seeds = self._requested_seeds(options)
        if fixed_seeds is None:
            self._load_scenarios(env_indices, self.family.training_seeds(draws[:, 1]))
        else:
            self._load_scenarios(env_indices, fixed_seeds[env_indices])
        self.observations.clear_last_period(env_indices)
        self.attacker.forget(env_indices)
        super().start(env_indices, draws, options)
        for listener in self.listeners:
            if isinstance(listener, ScenarioSeedListener):
                listener.on_scenario_seeds(self.seeds[env_indices])

    def _load_scenarios(self, env_indices: np.ndarray, seeds: np.ndarray) -> None:
        """Give these sub-environments the scenarios of ``seeds``. If one fails, none changes."""
        is_new = self.seeds[env_indices] != seeds
        env_indices = env_indices[is_new]
        seeds = seeds[is_new]
        if not len(env_indices):
            return
        family = self.family
        distinct_seeds, places = np.unique(seeds, return_inverse=True)
        if family.family in families.EXPONENTIAL and not family.has_shared_attacks:
            # Building a Scenario would take longer than its whole episode.
            means, costs = family.means_and_costs(distinct_seeds)
            # An exponential distribution has one parameter, its mean.
            self.params.times.parameters[0, env_indices] = means[places]
            self.params.migration_cost[env_indices] = costs[places]
            for env in self._scenarios.keys() & env_indices.tolist():
                del self._scenarios[env]
        else:
            drawn = [family.scenario(seed) for seed in distinct_seeds.tolist()]
            for env, place in zip(env_indices.tolist(), places, strict=True):
                self._put_scenario(env, drawn[place])
        self._set_seeds(env_indices, seeds)
        self._show_scenarios(env_indices)

    def _set_seeds(self, env_indices: np.ndarray, seeds: np.ndarray) -> None:
        """Enter these sub-environments' seeds in ``self.seeds``, whose dtype changes as needed."""
        if self.seeds.dtype != object and seeds.dtype != object:
            self.seeds[env_indices] = seeds
            return
        merged = self.seeds.astype(object)
        merged[env_indices] = seeds
        self.seeds = _seed_array(merged.tolist())

    def _put_scenario(self, env_index: int, scenario: Scenario) -> None:
        self.params.put(env_index, scenario)
        self._scenarios[env_index] = scenario

    def _show_scenarios(self, env_indices: np.ndarray) -> None:
        """Put these sub-environments' scenarios into their observations, unless those hide them."""
        if self.family.observe != "scenario":
            return
        times = self.params.times.select(env_indices)
        loss_rates = self.params.loss_rates[env_indices]
        periods = np.geomspace(self.scenario.min_period, self.scenario.max_period, PERIODS)
        at_each_period = [
            times.overshoot(np.full(len(env_indices), tau)) * loss_rates for tau in periods
        ]
        by_attack = np.stack(at_each_period, axis=1)
        by_configuration = self._configuration_exposures(env_indices, by_attack)
        self.observations.show_scenarios(env_indices, self.params, by_attack, by_configuration)

    def _configuration_exposures(
        self, env_indices: np.ndarray, attack_exposures: np.ndarray
    ) -> np.ndarray:
        """Each configuration's expected loss if the attackers knew that it runs.

        That is `Scenario.exposure`, computed from the exposure of each attack. Both arrays have the
        sub-environments on their first axis, and attacks or configurations on their last.
        """
        if not self.family.has_shared_attacks:
            return attack_exposures
        exposures = []
        for env, padded in zip(env_indices.tolist(), attack_exposures, strict=True):
            attacks = self.scenario_of(env).attacks
            exposures.append(attacks.exposure_if_known(padded[..., : len(attacks)].copy()))
        return np.array(exposures)

    def play(
        self,
        p: np.ndarray,
        tau: np.ndarray,
        draws: np.ndarray,
        playing: np.ndarray | None = None,
        choose_attacks: ChooseAttacks | None = None,
        reuse_outcomes: bool = False,
    ) -> Outcome:
        outcome = super().play(p, tau, draws, playing, choose_attacks, reuse_outcomes)
        self.observations.record_period(outcome)
        return outcome

    def observe(self) -> dict[str, np.ndarray]:
        return self.observations.batched(self.states)

    def plain_actions(self, exposure_actions: np.ndarray) -> np.ndarray:
        def exposure(tau: np.ndarray) -> np.ndarray:
            by_attack = self.params.overshoot(tau) * self.params.loss_rates
            return self._configuration_exposures(self.rows, by_attack)

        return actions.from_exposure(self.scenario, exposure_actions, exposure)

    def to_state(self) -> dict[str, Any]:
        # A user's function may not give the same scenario again, so its scenarios are stored.
        is_built_in = self.family.family in families.FAMILIES
        return super().to_state() | {
            "family": self.family.arguments(),
            "seeds": self.seeds,
            "scenarios": {} if is_built_in else self._scenarios,
            "last_period": self.observations.last_period,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "FamilyBatch":
        family = Family.stored(state["family"], state["scenario"])
        batch = cls(family, len(state["states"]), Rules(**state["rules"]))
        if state["scenarios"] and family.family not in families.FAMILIES:
            batch._set_seeds(batch.rows, state["seeds"])
            for env, scenario in state["scenarios"].items():
                batch._put_scenario(env, scenario)
            batch._show_scenarios(batch.rows)
        else:
            batch._load_scenarios(batch.rows, state["seeds"])
        batch.observations.last_period = state["last_period"]
        batch.restore(state)
        return batch


def _seed_array(seeds: list[int]) -> np.ndarray:
    """The seeds as int64 if all fit, or else as Python's integers. uint64 cannot hold `NO_SEED`."""
    return np.array(seeds, dtype=np.int64 if max(seeds) <= LARGEST_INT64 else object)


def observed_states_of(scenario: Scenario) -> dict[str, np.ndarray]:
    """The observations that ``observe="scenario"`` gives in one scenario, with a row per state."""
    batch = FamilyBatch(Family(lambda seed: scenario), 1, Rules())
    batch.start(batch.rows, np.zeros((1, batch.draws_per_step)))
    shown = {key: values.repeat(scenario.n, axis=0) for key, values in batch.observe().items()}
    return shown | {"state": np.eye(scenario.n, dtype=np.float32)}
