"""What exists only so that results folders from 0.1.0 keep working."""

from typing import Any

from mtd_gym.agents.custom import Custom
from mtd_gym.agents.table import find

# The tuned settings of 0.1.0, where today's differ.
FORMER_SETTINGS: dict[str, dict[str, Any]] = {
    "sac": {
        "steps": 320_000,
        "envs": 32,
        "width": 64,
        "layers": 2,
        "discount": 0.6,
        "buffer_size": 50_000,
        "target_entropy": -2,
    }
}
# What the description of webapp-4 has gained since.
_ADDED = (
    " It ignores that the stacks share flaws; for advice on this system, start from webapp-cve."
)


def upgraded_run(run: dict[str, Any], version: int) -> dict[str, Any]:
    if version > 1:
        return run
    kind = find(run["algorithm"])
    settings = run["settings"] | ({"outcomes": "expected"} if kind.learns else {})
    uncounted = ["its steps were not counted, so they show its budget"]
    notes = uncounted if isinstance(kind, Custom) else []
    return run | {"settings": settings, "told": kind.told(settings), "notes": notes}


def as_first_named(identity: dict[str, Any]) -> dict[str, Any]:
    """A run's identity without what 0.1.0 lacked. Default folders are named after this."""
    settings = dict(identity["settings"])
    if settings.get("outcomes") == "expected":
        del settings["outcomes"]
    definition = dict(identity["scenario_definition"])
    definition["description"] = definition["description"].removesuffix(_ADDED)
    return identity | {"settings": settings, "scenario_definition": definition}
