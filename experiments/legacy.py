"""What exists only so that results folders from earlier releases keep working."""

from typing import Any

from mtd_gym.agents.registry.custom import CustomAgentType
from mtd_gym.agents.registry.table import find

_PPO = {
    "steps": 2_000_000,
    "reward": "relative",
    "envs": 256,
    "rollout": 32,
    "batch_size": 2048,
    "fewest_rollouts": 64,
    "learning_rate": 5e-3,
    "width": 64,
    "layers": 2,
    "discount": 0.8,
    "reward_scale": 0.3,
    "epochs": 4,
    "gae_lambda": 0,
    "log_std": -0.5,
    "last_log_std": None,
}
_SAC = {
    "steps": 640_000,
    "reward": "relative",
    "envs": 64,
    "rollout": 1,
    "batch_size": 256,
    "fewest_rollouts": 64,
    "learning_rate": 3e-3,
    "width": 256,
    "layers": 1,
    "discount": 0.3,
    "reward_scale": 1,
    "gradient_steps": 1,
    "buffer_size": 20_000,
    "warm_up": 2000,
    "target_entropy": -1.5,
    "target_update": 0.02,
    "critics": 2,
    "first_temperature": 0.1,
}
_FIRST_SAC = _SAC | {
    "steps": 320_000,
    "envs": 32,
    "width": 64,
    "layers": 2,
    "discount": 0.6,
    "buffer_size": 50_000,
    "target_entropy": -2,
}
_RECURRENT = {
    "steps": 500_000,
    "envs": 64,
    "rollout": 32,
    "batch_size": 1024,
    "learning_rate": 3e-3,
    "discount": 0.8,
    "reward_scale": 0.3,
    "epochs": 2,
    "log_std": -0.7,
    "last_log_std": None,
}
# The tuned settings of each release, for the learners whose settings have changed since.
FORMER_SETTINGS: dict[str, dict[str, dict[str, Any]]] = {
    "0.2.0 and 0.3.0": {"ppo": _PPO, "sac": _SAC, "ppo-recurrent": _RECURRENT},
    "0.1.0": {"ppo": _PPO, "sac": _FIRST_SAC},
}
RELEASES = tuple(FORMER_SETTINGS)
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
    notes = uncounted if isinstance(kind, CustomAgentType) else []
    return run | {"settings": settings, "told": kind.told(settings), "notes": notes}


def as_first_named(identity: dict[str, Any]) -> dict[str, Any]:
    """A run's identity without what 0.1.0 lacked. Default folders are named after this."""
    settings = dict(identity["settings"])
    if settings.get("outcomes") == "expected":
        del settings["outcomes"]
    definition = dict(identity["scenario_definition"])
    definition["description"] = definition["description"].removesuffix(_ADDED)
    return identity | {"settings": settings, "scenario_definition": definition}
