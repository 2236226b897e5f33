"""Writes a scenario as a document that refers to no other file. It is the inverse of reading.py."""

from mtd_gym.scenario.attacks import Attacks
from mtd_gym.scenario.record import ScenarioRecord


def to_document(scenario: ScenarioRecord) -> dict[str, object]:
    """The scenario's document, in the oldest version of the format that can express it."""
    document: dict[str, object] = {
        "version": _oldest_version(scenario),
        "name": scenario.name,
        "description": scenario.description,
        "period": {
            "min": scenario.min_period,
            "max": scenario.max_period,
            "step": scenario.period_step,
        },
        "min_probability": scenario.min_probability,
    }
    if scenario.within_factor > 1:
        document["within_factor"] = scenario.within_factor
    document["configurations"] = _configuration_entries(scenario)
    if scenario.attacks.attackers:
        document["attackers"] = _attacker_entries(scenario.attacks)
    document["migration_cost"] = scenario.migration_cost.tolist()
    return document


def _oldest_version(scenario: ScenarioRecord) -> int:
    if scenario.within_factor > 1:
        return 3
    has_estimated_times = any(time.is_estimated for time in scenario.attacks.times)
    if scenario.attacks.attackers or scenario.components or has_estimated_times:
        return 2
    return 1


def _configuration_entries(scenario: ScenarioRecord) -> list[dict[str, object]]:
    entries: list[dict[str, object]]
    if scenario.attacks.attackers:
        entries = [{"name": name} for name in scenario.names]
    else:
        entries = _attack_entries(scenario.attacks)  # each attack is named after its configuration
    for j, components in enumerate(scenario.components):
        entries[j]["components"] = list(components)
    return entries


def _attacker_entries(attacks: Attacks) -> list[dict[str, object]]:
    attack_entries = _attack_entries(attacks)
    for entry, affects in zip(attack_entries, attacks.affects, strict=True):
        entry["affects"] = list(affects)
    attacker_entries: list[dict[str, object]] = []
    for y, name in enumerate(attacks.attackers):
        own_attacks = attack_entries[attacks.firsts[y] : attacks.firsts[y + 1]]
        share = float(attacks.shares[y])
        attacker_entries.append({"name": name, "share": share, "attacks": own_attacks})
    return attacker_entries


def _attack_entries(attacks: Attacks) -> list[dict[str, object]]:
    columns = zip(attacks.names, attacks.times, attacks.loss_rates.tolist(), strict=True)
    return [
        {"name": name, "attack_time": time.to_field(), "loss_rate": loss_rate}
        for name, time, loss_rate in columns
    ]
