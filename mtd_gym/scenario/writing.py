"""From a scenario to a self-contained document."""

from typing import Any

from mtd_gym.scenario.record import Record


def to_document(scenario: Record) -> dict[str, Any]:
    attacks = scenario.attacks
    configurations = zip(scenario.names, attacks.times, attacks.loss_rates.tolist(), strict=True)
    return {
        "version": 1,
        "name": scenario.name,
        "description": scenario.description,
        "period": {
            "min": scenario.min_period,
            "max": scenario.max_period,
            "step": scenario.period_step,
        },
        "min_probability": scenario.min_probability,
        "configurations": [
            {"name": name, "attack_time": attack_time.to_field(), "loss_rate": loss_rate}
            for name, attack_time, loss_rate in configurations
        ],
        "migration_cost": scenario.migration_cost.tolist(),
    }
