"""`Family`: how the scenario of each seed is drawn, and which seeds are for training."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from dataclasses import fields as dataclass_fields
from functools import cached_property
from typing import Any

import numpy as np

from mtd_gym.interop.numpy_seeding import default_rngs
from mtd_gym.scenario import Scenario, ScenarioLike, families
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError, brief, located

FIRST_TRAINING_SEED = 1000  # the seeds below it are held out
OBSERVE = ("scenario", "outcome")
EPISODE_STEPS = 200
_DEFAULT_N = 10
_MOST_SEEDS = _MOST_STEPS = 2**31
_SAME_IN_ALL_SCENARIOS = ("n", "min_period", "max_period", "min_probability")


@dataclass(frozen=True)
class Family:
    """A family of scenarios, with what an agent observes of them. Make one with `of`.

    The fields are the arguments of ``MTDFamily-v0``, and that class describes them.
    ``max_episode_steps`` is for our learners, since the environment has a time limit of its own.
    """

    family: str | Callable[[int], ScenarioLike]
    n: int | None = None
    observe: str = "scenario"
    num_scenarios: int | None = None
    nu: float = 1.5
    spread: float = 1.0
    max_attacks: int | None = None
    max_episode_steps: int = EPISODE_STEPS

    @classmethod
    def of(cls, given: "Mapping[str, Any] | Family") -> "Family":
        """The family for a user's arguments, which are checked. None stands for a default."""
        if isinstance(given, Family):
            return given
        optional = [field.name for field in dataclass_fields(cls) if field.name != "family"]
        fields.mapping(given, ["family"], optional)
        values = {key: value for key, value in given.items() if value is not None}

        source = values.get("family")
        is_a_function = callable(source) or (isinstance(source, str) and ":" in source)
        if not is_a_function:
            fields.choice(source, "family", families.FAMILIES)
            values.setdefault("n", _DEFAULT_N)
        fields.choice(values.get("observe", "scenario"), "observe", OBSERVE)
        n, values["nu"], values["spread"] = families.checked_settings(
            values.get("n", 1), values.get("nu", cls.nu), values.get("spread", cls.spread)
        )
        upper_bounds = {
            "n": n,  # checked above, so the loop only makes it an int
            "num_scenarios": _MOST_SEEDS,
            "max_attacks": limits.ATTACKS,
            "max_episode_steps": _MOST_STEPS,
        }
        for key, most in upper_bounds.items():
            if key in values:
                values[key] = fields.whole(values[key], key, 1, most)
        return cls(**values)

    @classmethod
    def stored(cls, given: Mapping[str, Any], first: Scenario) -> "Family":
        """A family from a file that also has its `first` scenario, so that no function is run."""
        family = cls.of(given)
        object.__setattr__(family, "first", first)  # fills the cached property of a frozen class
        return family

    def arguments(self) -> dict[str, Any]:
        """All its fields, as `of` takes them."""
        return {field.name: getattr(self, field.name) for field in dataclass_fields(self)}

    def to_dict(self) -> dict[str, Any]:
        """Plain data for a file, without the defaults. A function is written as ``:its_name``."""
        defaults = {field.name: field.default for field in dataclass_fields(self)}
        document = {key: value for key, value in self.arguments().items() if value != defaults[key]}
        if callable(self.family):
            document["family"] = ":" + getattr(self.family, "__name__", "function")
        return document | {"n": self.first.n, "observe": self.observe}

    @property
    def name(self) -> str:
        """What reports call it, such as ``paper-b-n10-hidden-nu2``.

        A part such as ``of50`` gives ``num_scenarios``, and ``for100`` gives ``max_episode_steps``.
        """
        document = self.to_dict()
        parts = [document["family"], f"n{document['n']}"]
        if self.observe == "outcome":
            parts.append("hidden")
        labels = {"nu": "nu", "spread": "spread", "num_scenarios": "of", "max_episode_steps": "for"}
        parts += [
            f"{label}{document[key]:.10g}" for key, label in labels.items() if key in document
        ]
        return "-".join(parts)

    @cached_property
    def first(self) -> Scenario:
        """The first scenario for training. All others must have its size and its bounds."""
        scenario = self._draw(FIRST_TRAINING_SEED)
        if self.n not in (None, scenario.n):
            raise InputError(
                f"family: the scenario of seed {FIRST_TRAINING_SEED} has {scenario.n} "
                f"configurations, but n is {self.n}; make them equal"
            )
        return scenario

    @cached_property
    def attacks(self) -> int:
        """The number of attacks for which observations have room. No scenario may have more."""
        if self.max_attacks is not None:
            return self.max_attacks
        if self.family == "stack":
            return families.max_stack_attacks(self.first.n)
        return len(self.first.attacks)

    @property
    def has_shared_attacks(self) -> bool:
        """Whether attacks may differ from the paper's, where attack j affects just configuration j.

        Observations then say what each attack affects.
        """
        return self.max_attacks is not None or not self.first.attacks.is_identity

    def scenario(self, seed: int) -> Scenario:
        """The scenario of a seed, checked to fit the family's spaces."""
        drawn = self._draw(seed)
        first = self.first
        with located(f"family: the scenario of seed {seed}"):
            for key in _SAME_IN_ALL_SCENARIOS:
                if getattr(drawn, key) != getattr(first, key):
                    raise InputError(
                        f"its {key} is {getattr(drawn, key):g}, but that of seed "
                        f"{FIRST_TRAINING_SEED} is {getattr(first, key):g}; a family's scenarios "
                        "share one size and bounds"
                    )
            if len(drawn.attacks.shares) > len(first.attacks.shares):
                raise InputError(
                    f"it has more attackers than that of seed {FIRST_TRAINING_SEED}; give all the "
                    "same number"
                )
            is_unexpectedly_shared = not self.has_shared_attacks and not drawn.attacks.is_identity
            if len(drawn.attacks) > self.attacks or is_unexpectedly_shared:
                raise InputError(
                    f"its {len(drawn.attacks)} attacks do not fit the observation; "
                    "set max_attacks to the most that any scenario has"
                )
        return drawn

    def training_seeds(self, draws: np.ndarray) -> np.ndarray:
        """A scenario seed for training for each uniform random number in ``draws``."""
        pool_size = _MOST_SEEDS if self.num_scenarios is None else self.num_scenarios
        return FIRST_TRAINING_SEED + (draws * pool_size).astype(np.int64)

    def means_and_costs(self, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each seed, all that differs between scenarios whose attack times are exponential.

        It is only for the built-in families in `families.EXPONENTIAL`.

        Returns:
            The mean attack times, (seeds, n), and the migration costs, (seeds, n, n).
        """
        rngs = default_rngs(seeds)
        return families.means_and_costs(str(self.family), rngs, self.first.n, self.nu, self.spread)

    def _draw(self, seed: int) -> Scenario:
        source = self.family
        if isinstance(source, str) and source in families.FAMILIES:
            n = _DEFAULT_N if self.n is None else self.n
            return families.random_scenario(source, seed=seed, n=n, nu=self.nu, spread=self.spread)
        function = fields.import_reference(source, "family") if isinstance(source, str) else source
        if not callable(function):
            raise InputError(f"family is {brief(source)}, which is no function of a seed")
        with located(f"family: the scenario of seed {seed}"):
            return Scenario.load(function(seed))
