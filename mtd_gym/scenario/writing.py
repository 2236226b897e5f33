"""From a scenario to a self-contained document, in the oldest version that can express it."""

from typing import Any

from mtd_gym.scenario.record import Record


def to_document(scenario: Record) -> dict[str, Any]:
    attacks = scenario.attacks
    described = [
        {"name": name, "attack_time": time.to_field(), "loss_rate": loss_rate}
        for name, time, loss_rate in zip(
            attacks.names, attacks.times, attacks.loss_rates.tolist(), strict=True
        )
    ]
    configurations = [{"name": name} for name in scenario.names] if attacks.attackers else described
    for entry, components in zip(configurations, scenario.components, strict=False):
        entry["components"] = list(components)
    attackers: list[dict[str, Any]] = [
        {"name": name, "share": share, "attacks": []}
        for name, share in zip(attacks.attackers, attacks.shares.tolist(), strict=False)
    ]
    for entry, affects, owner in zip(described, attacks.affects, attacks.owners, strict=False):
        attackers[owner]["attacks"].append(entry | {"affects": list(affects)})
    is_estimated = any(time.is_estimated for time in attacks.times)
    version = 2 if attackers or scenario.components or is_estimated else 1
    doubt = {"within_factor": scenario.within_factor} if scenario.within_factor > 1 else {}
    return {
        "version": 3 if doubt else version,
        "name": scenario.name,
        "description": scenario.description,
        "period": {
            "min": scenario.min_period,
            "max": scenario.max_period,
            "step": scenario.period_step,
        },
        "min_probability": scenario.min_probability,
        **doubt,
        "configurations": configurations,
        **({"attackers": attackers} if attackers else {}),
        "migration_cost": scenario.migration_cost.tolist(),
    }
