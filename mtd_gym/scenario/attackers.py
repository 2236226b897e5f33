"""From the `attackers` field to attacks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mtd_gym.scenario.attack_times import AttackTime
from mtd_gym.scenario.attacks import Attacks
from mtd_gym.scenario.time_fields import TimeReader
from mtd_gym.utils import fields, limits
from mtd_gym.utils.errors import InputError, located, suggest


class AttackEntry(NamedTuple):
    name: str
    affects: tuple[str, ...]
    reach: np.ndarray
    loss_rate: float
    time: AttackTime


class AttackerEntry(NamedTuple):
    name: str
    share: float
    attacks: dict[str, AttackEntry]  # by folded name

    def add(self, attack: AttackEntry) -> None:
        if self.attacks.setdefault(fields.fold(attack.name), attack) is not attack:
            raise InputError(
                f"{self.name} has the duplicate attack {attack.name!r}; "
                "list all that it affects in one entry, or rename one"
            )


class Surface:
    """The components and configurations that an attack can name."""

    def __init__(self, names: Sequence[str], components: Sequence[Sequence[str]]) -> None:
        self._n = len(names)
        self._spelling = {fields.fold(name): name for name in names}
        self._holders: dict[str, set[int]] = {}
        for j, parts in enumerate(components):
            for part in parts:
                self._spelling.setdefault(fields.fold(part), part)
                self._holders.setdefault(fields.fold(part), set()).add(j)
        for j, name in enumerate(names):
            if j not in self._holders.setdefault(fields.fold(name), {j}):
                raise InputError(
                    f"{name!r} names configurations[{j}] and a component of others; rename one"
                )

    def __contains__(self, label: str) -> bool:
        return fields.fold(label) in self._holders

    @property
    def labels(self) -> list[str]:
        return list(self._spelling.values())

    def find(self, labels: Sequence[str]) -> tuple[tuple[str, ...], np.ndarray]:
        """The labels as the scenario spells them, and the configurations that they reach."""
        if not labels:
            raise InputError("affects is empty; name a component or a configuration")
        reach, keys = np.zeros(self._n, bool), [fields.fold(label) for label in labels]
        for label, key in zip(labels, keys, strict=True):
            if key not in self._holders:
                raise InputError(
                    f"affects has {label!r}, which is no component or configuration; "
                    + suggest(label, self.labels)
                )
            reach[list(self._holders[key])] = True
        return tuple(self._spelling[key] for key in dict.fromkeys(keys)), reach


def require_few(attackers: int, attacks: int) -> None:
    if attackers > limits.ATTACKERS:
        raise InputError(f"{attackers:,} attackers are over the limit of {limits.ATTACKERS:,}")
    if attacks > limits.ATTACKS:
        raise InputError(
            f"{attacks:,} attacks are over the limit of {limits.ATTACKS:,}; "
            "keep the worst for each component"
        )


def listed_attackers(field: Any, surface: Surface, times: TimeReader) -> list[AttackerEntry]:
    entries, count = fields.sequence(field, "attackers"), 0
    with located("attackers"):
        require_few(len(entries), 0)
    for y, entry in enumerate(entries):
        with located(f"attackers[{y}]"):
            fields.mapping(entry, ["share", "attacks"], ["name"])
            count += len(fields.sequence(entry["attacks"], "attacks"))
            require_few(0, count)
    attackers = []
    for y, entry in enumerate(entries):
        with located(f"attackers[{y}]"):
            name = fields.name(entry.get("name", f"attacker{y}"), "name")
        with located(f"attackers[{y}] ({name})"):
            attackers.append(AttackerEntry(name, fields.non_negative(entry["share"], "share"), {}))
            if not len(entry["attacks"]):
                raise InputError("attacks is empty; give at least one")
            for k, attack in enumerate(entry["attacks"]):
                with located(f"attacks[{k}]"):
                    attackers[-1].add(_attack(attack, surface, times))
    return attackers


def _attack(entry: Any, surface: Surface, times: TimeReader) -> AttackEntry:
    fields.mapping(entry, ["name", "affects", "attack_time"], ["loss_rate"])
    name = fields.name(entry["name"], "name")
    with located(name):
        affects, reach = surface.find(fields.names(entry["affects"], "affects"))
        loss_rate = fields.non_negative(entry.get("loss_rate", 1.0), "loss_rate")
        return AttackEntry(name, affects, reach, loss_rate, times.read(entry["attack_time"], name))


def assemble(attackers: Sequence[AttackerEntry]) -> Attacks:
    if not attackers:
        raise InputError("it is empty; give at least one attacker")
    seen = set()
    for attacker in attackers:
        if fields.fold(attacker.name) in seen:
            raise InputError(f"duplicate name {attacker.name!r} (letter case aside); rename one")
        seen.add(fields.fold(attacker.name))
    shares = np.array([attacker.share for attacker in attackers])
    if abs(shares.sum() - 1) > 2e-6:
        listed = ", ".join(f"{each.name} {each.share:g}" for each in attackers[:8])
        raise InputError(
            f"the values of share sum to {shares.sum():.7g} ({listed}); make them sum to 1"
        )
    attacks = [attack for attacker in attackers for attack in attacker.attacks.values()]
    return Attacks(
        names=tuple(attack.name for attack in attacks),
        times=tuple(attack.time for attack in attacks),
        loss_rates=np.array([attack.loss_rate for attack in attacks]),
        reach=np.array([attack.reach for attack in attacks]),
        owners=np.repeat(range(len(attackers)), [len(each.attacks) for each in attackers]),
        shares=shares if len(shares) > 1 else np.ones(1),
        attackers=tuple(attacker.name for attacker in attackers),
        affects=tuple(attack.affects for attack in attacks),
    )
