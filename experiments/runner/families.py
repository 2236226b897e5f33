"""A family of scenarios as an entry in a suite's list of scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass

from mtd_gym import InputError, Scenario
from mtd_gym.env.family.definition import FIRST_TRAINING_SEED, Family
from mtd_gym.scenario import BUILT_IN
from mtd_gym.utils import fields
from mtd_gym.utils.errors import located
from mtd_gym.utils.memory import require_memory

_DEFAULT_COUNT = 100
_BYTES_PER_MOVE = 32  # the memory that we allow for each of a scenario's n² moves


@dataclass(frozen=True)
class FamilyEntry:
    """A family that agents train on, and the scenarios on which they are then scored.

    It has a `Scenario`'s ``name``, ``description`` and ``to_dict``, so a run can hold either.

    Attributes:
        family: The family.
        count: The number of held-out scenarios. They have the seeds 0 to count − 1.
        elsewhere: Other sizes n of the family, and names of built-in scenarios. An agent that can
            plan for any scenario is scored on those too.
    """

    family: Family
    count: int
    elsewhere: tuple[int | str, ...]

    description = ""

    @classmethod
    def from_dict(cls, given: Mapping[str, object]) -> "FamilyEntry":
        """Check a suite's entry: the arguments of a family, with ``count`` and ``elsewhere``."""
        arguments = dict(given)
        given_count = arguments.pop("count", _DEFAULT_COUNT)
        given_elsewhere = arguments.pop("elsewhere", [])
        family = Family.of(arguments)
        count = fields.whole(given_count, "count", least=1, most=FIRST_TRAINING_SEED)
        with located("elsewhere"):
            items = fields.sequence(given_elsewhere, "it")
            if items and family.observe != "scenario":
                raise InputError("it needs observe: scenario")
            elsewhere = tuple(_name_or_size(item) for item in items)
        return cls(family, count, elsewhere)

    @property
    def name(self) -> str:
        """The family's name in reports and in the names of files."""
        return self.family.name

    def to_dict(self) -> dict[str, object]:
        """The definition that is stored with each run."""
        return {
            **self.family.to_dict(),
            "count": self.count,
            "elsewhere": list(self.elsewhere),
            "description": self.description,
        }

    def held_out_scenarios(self) -> list[Scenario]:
        """Draw the `count` scenarios that agents are scored on, if they fit in memory."""
        size = _BYTES_PER_MOVE * self.count * self.family.first.n**2
        require_memory(size, self.name, "lower count or n")
        return [self.family.scenario(seed) for seed in range(self.count)]


def _name_or_size(item: object) -> int | str:
    if isinstance(item, str) and item in BUILT_IN:
        return item
    return fields.whole(item, "a size", least=1)
