"""A family of scenarios: how each is drawn, and which seeds are for training."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from dataclasses import fields as dataclass_fields
from functools import cached_property
from typing import Any

import numpy as np

from mtd_gym.scenario import Scenario, families
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError, brief, located

FIRST_TRAINING_SEED = 1000  # the seeds below this
OBSERVE = ("scenario", "outcome")
EPISODE_STEPS = 200
_SHARED = ("n", "min_period", "max_period", "min_probability")


@dataclass(frozen=True)
class Family:
    """Make one with `of`. The fields are the arguments of the environment."""

    family: str | Callable[[int], Any]
    n: int | None = None
    observe: str = "scenario"
    num_scenarios: int | None = None
    nu: float = 1.5
    spread: float = 1.0
    max_attacks: int | None = None
    max_episode_steps: int = EPISODE_STEPS  # for our learners; the environment has its own

    @classmethod
    def of(cls, given: "Mapping[str, Any] | Family") -> "Family":
        if isinstance(given, Family):
            return given
        fields.mapping(given, ["family"], [each.name for each in dataclass_fields(cls)][1:])
        values = {key: value for key, value in given.items() if value is not None}
        source = values.get("family")
        if not callable(source) and not (isinstance(source, str) and ":" in source):
            fields.choice(source, "family", families.FAMILIES)
            values.setdefault("n", 10)
        fields.choice(values.get("observe", "scenario"), "observe", OBSERVE)
        n, values["nu"], values["spread"] = families.checked(
            values.get("n", 1), values.get("nu", cls.nu), values.get("spread", cls.spread)
        )
        mosts = {"n": n, "num_scenarios": 2**31, "max_attacks": limits.ATTACKS}
        for key, most in (mosts | {"max_episode_steps": 2**31}).items():
            if key in values:
                values[key] = fields.whole(values[key], key, 1, most)
        return cls(**values)

    @classmethod
    def stored(cls, given: Mapping[str, Any], first: Scenario) -> "Family":
        """From a file. Its spaces follow from `first`, so that no function is imported."""
        family = cls.of(given)
        vars(family)["first"] = first
        return family

    def to_dict(self) -> dict[str, Any]:
        """Plain data, without the defaults. A function is known only by its name."""
        values = {each.name: getattr(self, each.name) for each in dataclass_fields(self)}
        kept = {key: value for key, value in values.items() if value != getattr(Family, key, None)}
        if callable(self.family):
            kept["family"] = ":" + getattr(self.family, "__name__", "function")
        return kept | {"n": self.first.n, "observe": self.observe}

    @property
    def name(self) -> str:
        shown = {"nu": "nu", "spread": "spread", "num_scenarios": "of", "max_episode_steps": "for"}
        values = self.to_dict()
        rest = "".join(f"-{word}{values[key]:.10g}" for key, word in shown.items() if key in values)
        return f"{values['family']}-n{values['n']}{'-hidden' * (self.observe == 'outcome')}{rest}"

    @cached_property
    def first(self) -> Scenario:
        """The first scenario for training. All others must have its size and its bounds."""
        scenario = self._draw(FIRST_TRAINING_SEED)
        if self.n not in (None, scenario.n):
            raise InputError(
                f"family: the scenario of seed {FIRST_TRAINING_SEED} has {scenario.n} configurations, but "
                f"n is {self.n}; make them equal"
            )
        return scenario

    @cached_property
    def attacks(self) -> int:
        """The room for attacks in an observation."""
        if self.max_attacks is None and self.family == "stack":
            return families.stack_attacks(self.first.n)
        return self.max_attacks or len(self.first.attacks)

    @property
    def is_shared(self) -> bool:
        """Whether observations say what each attack affects."""
        return self.max_attacks is not None or not self.first.attacks.is_identity

    def scenario(self, seed: int) -> Scenario:
        drawn, first = self._draw(seed), self.first
        with located(f"family: the scenario of seed {seed}"):
            for key in _SHARED:
                if getattr(drawn, key) != getattr(first, key):
                    raise InputError(
                        f"its {key} is {getattr(drawn, key):g}, but that of seed {FIRST_TRAINING_SEED} is "
                        f"{getattr(first, key):g}; a family's scenarios share one size and bounds"
                    )
            if len(drawn.attacks.shares) > len(first.attacks.shares):
                raise InputError(
                    f"it has more attackers than that of seed {FIRST_TRAINING_SEED}; give all the same number"
                )
            if len(drawn.attacks) > self.attacks or not (
                self.is_shared or drawn.attacks.is_identity
            ):
                raise InputError(
                    f"its {len(drawn.attacks)} attacks do not fit the observation; "
                    "set max_attacks to the most that any scenario has"
                )
        return drawn

    def training_seeds(self, u: np.ndarray) -> np.ndarray:
        return FIRST_TRAINING_SEED + (u * (self.num_scenarios or 2**31)).astype(np.int64)

    def means_and_costs(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """All that differs between the scenarios of an exponential family."""
        rng, shape = np.random.default_rng(seed), (self.first.n, self.nu, self.spread)
        return families.means_and_costs(str(self.family), rng, *shape)

    def _draw(self, seed: int) -> Scenario:
        source: Any = self.family
        if source in families.FAMILIES:
            size = self.n or 10
            return families.random_scenario(
                source, seed=seed, n=size, nu=self.nu, spread=self.spread
            )
        function = fields.imported(source, "family") if isinstance(source, str) else source
        if not callable(function):
            raise InputError(f"family is {brief(source)}, which is no function of a seed")
        with located(f"family: the scenario of seed {seed}"):
            return Scenario.load(function(seed))
