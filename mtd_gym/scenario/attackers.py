"""Builds a scenario's `Attacks` from its attackers, and reads the attackers that a document lists.

The list reader here, the table reader in attack_table.py and the random stacks in families.py all
make one `AttackerEntry` for each attacker. `assemble_attacks` turns those into arrays.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mtd_gym.scenario.attack_times import AttackTime
from mtd_gym.scenario.attacks import Attacks
from mtd_gym.scenario.time_fields import AttackTimeReader
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError, located, suggest

_SHARE_SUM_TOLERANCE = 2e-6
_SHARES_IN_MESSAGE = 8


class AttackEntry(NamedTuple):
    """One attack of one attacker.

    Attributes:
        name: The attack's name.
        affects: The names of the components or configurations that it affects.
        reach: Whether it affects each configuration, with shape (n,).
        loss_rate: The loss per unit of compromised time.
        time: The distribution of the time that it takes.
    """

    name: str
    affects: tuple[str, ...]
    reach: np.ndarray
    loss_rate: float
    time: AttackTime


@dataclass
class AttackerEntry:
    """One attacker, with the attacks that have been read for it so far.

    Attributes:
        name: The attacker's name.
        share: The probability that this attacker comes in a period.
        attacks: Its attacks, by their names as `fields.fold` spells them.
    """

    name: str
    share: float
    attacks: dict[str, AttackEntry] = field(default_factory=dict)

    def add(self, attack: AttackEntry) -> None:
        """Add an attack, or raise an error if this attacker already has one of that name."""
        key = fields.fold(attack.name)
        if key in self.attacks:
            raise InputError(
                f"{self.name} has the duplicate attack {attack.name!r}; "
                "list all that it affects in one entry, or rename one"
            )
        self.attacks[key] = attack


class AttackSurface:
    """The labels that an attack's `affects` may list, and the configurations behind each.

    A label is the name of a configuration or of a component. Letter case and spacing do not count.

    Args:
        names: The names of the configurations.
        components: The components of each configuration, or an empty sequence.
    """

    def __init__(self, names: Sequence[str], components: Sequence[Sequence[str]]) -> None:
        self._n = len(names)
        # The keys of both dicts are folded labels.
        self._spelling = {fields.fold(name): name for name in names}
        self._configurations: dict[str, set[int]] = {}
        for j, own_components in enumerate(components):
            for component in own_components:
                key = fields.fold(component)
                self._spelling.setdefault(key, component)
                self._configurations.setdefault(key, set()).add(j)
        for j, name in enumerate(names):
            # A configuration may be named after one of its own components.
            reached = self._configurations.setdefault(fields.fold(name), {j})
            if j not in reached:
                raise InputError(
                    f"{name!r} names configurations[{j}] and a component of others; rename one"
                )

    def __contains__(self, label: str) -> bool:
        return fields.fold(label) in self._configurations

    @property
    def labels(self) -> list[str]:
        """All labels, as the scenario spells them."""
        return list(self._spelling.values())

    def resolve(self, labels: Sequence[str]) -> tuple[tuple[str, ...], np.ndarray]:
        """Look up the labels in an attack's `affects`.

        Returns:
            The labels as the scenario spells them, each once, and whether any of them stands for
            each configuration, with shape (n,).
        """
        if not labels:
            raise InputError("affects is empty; name a component or a configuration")
        spelled: dict[str, str] = {}
        reach = np.zeros(self._n, bool)
        for label in labels:
            key = fields.fold(label)
            if key not in self._configurations:
                raise InputError(
                    f"affects has {label!r}, which is no component or configuration; "
                    + suggest(label, self.labels)
                )
            spelled[key] = self._spelling[key]
            reach[list(self._configurations[key])] = True
        return tuple(spelled.values()), reach


def require_few_attackers(count: int) -> None:
    """Raise an error if a scenario may not have this many attackers."""
    if count > limits.ATTACKERS:
        raise InputError(f"{count:,} attackers are over the limit of {limits.ATTACKERS:,}")


def require_few_attacks(count: int) -> None:
    """Raise an error if a scenario may not have this many attacks in all."""
    if count > limits.ATTACKS:
        raise InputError(
            f"{count:,} attacks are over the limit of {limits.ATTACKS:,}; "
            "keep the worst for each component"
        )


def read_attacker_list(
    given: object, surface: AttackSurface, time_reader: AttackTimeReader
) -> list[AttackerEntry]:
    """Read an `attackers` field that lists the attackers and their attacks."""
    items = fields.sequence(given, "attackers")
    with located("attackers"):
        require_few_attackers(len(items))

    # The attacks are counted first, so that too many are refused before any is built.
    entries = []
    attack_count = 0
    for y, item in enumerate(items):
        with located(f"attackers[{y}]"):
            entry = fields.mapping(item, ["share", "attacks"], ["name"])
            attack_count += len(fields.sequence(entry["attacks"], "attacks"))
            require_few_attacks(attack_count)
        entries.append(entry)

    attackers = []
    for y, entry in enumerate(entries):
        with located(f"attackers[{y}]"):
            name = fields.name(entry.get("name", f"attacker{y}"), "name")
        with located(f"attackers[{y}] ({name})"):
            attacker = AttackerEntry(name, fields.non_negative(entry["share"], "share"))
            if len(entry["attacks"]) == 0:
                raise InputError("attacks is empty; give at least one")
            for k, attack in enumerate(entry["attacks"]):
                with located(f"attacks[{k}]"):
                    attacker.add(_read_attack(attack, surface, time_reader))
        attackers.append(attacker)
    return attackers


def _read_attack(
    given: object, surface: AttackSurface, time_reader: AttackTimeReader
) -> AttackEntry:
    entry = fields.mapping(given, ["name", "affects", "attack_time"], ["loss_rate"])
    name = fields.name(entry["name"], "name")
    with located(name):
        affects, reach = surface.resolve(fields.names(entry["affects"], "affects"))
        loss_rate = fields.non_negative(entry.get("loss_rate", 1.0), "loss_rate")
        time = time_reader.read(entry["attack_time"], name)
    return AttackEntry(name, affects, reach, loss_rate, time)


def assemble_attacks(attackers: Sequence[AttackerEntry]) -> Attacks:
    """Check the attackers' names and shares, and gather all their attacks in one `Attacks`."""
    if not attackers:
        raise InputError("it is empty; give at least one attacker")
    _require_distinct_names(attackers)
    shares = _checked_shares(attackers)
    attacks = [attack for attacker in attackers for attack in attacker.attacks.values()]
    attack_counts = [len(attacker.attacks) for attacker in attackers]
    return Attacks(
        names=tuple(attack.name for attack in attacks),
        times=tuple(attack.time for attack in attacks),
        loss_rates=np.array([attack.loss_rate for attack in attacks]),
        reach=np.array([attack.reach for attack in attacks]),
        owners=np.repeat(range(len(attackers)), attack_counts),
        shares=shares,
        attackers=tuple(attacker.name for attacker in attackers),
        affects=tuple(attack.affects for attack in attacks),
    )


def _require_distinct_names(attackers: Sequence[AttackerEntry]) -> None:
    seen = set()
    for attacker in attackers:
        key = fields.fold(attacker.name)
        if key in seen:
            raise InputError(f"duplicate name {attacker.name!r} (letter case aside); rename one")
        seen.add(key)


def _checked_shares(attackers: Sequence[AttackerEntry]) -> np.ndarray:
    """The attackers' shares, which must sum to about 1. A lone attacker's becomes exactly 1."""
    shares = np.array([attacker.share for attacker in attackers])
    if abs(shares.sum() - 1) > _SHARE_SUM_TOLERANCE:
        shown = attackers[:_SHARES_IN_MESSAGE]
        listed = ", ".join(f"{attacker.name} {attacker.share:g}" for attacker in shown)
        raise InputError(
            f"the values of share sum to {shares.sum():.7g} ({listed}); make them sum to 1"
        )
    return shares if len(shares) > 1 else np.ones(1)
