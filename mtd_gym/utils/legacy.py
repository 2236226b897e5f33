"""What exists only so that pickles and specs from earlier releases keep working.

Up to 0.3.0 an environment pickled its internal objects. Those load here as bare attributes, and are
turned into version 1 of the plain state.
"""

import pkgutil
import sys
from dataclasses import fields as dataclass_fields
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np


class Stored:
    """The attributes of an object whose class is gone."""

    def record(self) -> None:
        """A family's pickle names this method."""


# For each module that is gone, where the names that were stored from it lie now. None is `Stored`.
_MOVED: dict[str, dict[str, str | None]] = {
    "errors": {
        name: f"utils.errors:{name}"
        for name in ("InputError", "WrappedAgentError", "MissingExtraError", "DoubtWarning")
    },
    "dynamics": {"Dynamics": None},
    "streams": {"Streams": None},
    "timeline": {"Timeline": None},
    "policy": {"Policy": "scoring.policy:Policy"},
    "evaluation": {name: f"scoring.evaluation:{name}" for name in ("Estimate", "Evaluation")},
    "game.dynamics": {"Dynamics": None},
    "game.attackers": dict.fromkeys(["BestResponse", "Quantal", "Mistaken", "Observer"]),
    "game.own_attacker": dict.fromkeys(["Own", "Asker"]),
    "env.streams": {"Streams": None},
    "env.display": {"Display": None},
    "family": {},
    "family.bank": {"Bank": None},
    "family.observations": {"View": None},
    "family.definition": {"Family": "env.family.definition:Family"},
    "family.env": {"FamilyEnv": "env:FamilyEnv", "FamilyVectorEnv": "env:FamilyVectorEnv"},
    "agents.diagnosis": {"Gap": "agents:Gap"},
    "agents.generalisation": {"HeldOut": "agents:HeldOut"},
    "agents.exploitability": {
        "AttackerGap": "agents:AttackerGap",
        "optimal_attacker": "agents:optimal_attacker",
    },
    "agents.online.relevance": {"Change": "agents:Change"},
    "agents.regret": {
        "RecordRegret": "agents:RecordRegret",
        "VectorRecordRegret": "agents.gaps.regret:VectorRecordRegret",
        "Meter": None,
        "_FamilyMeter": None,
    },
}


class _MovedModules:
    """Finds and loads them, when something asks for one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package == "mtd_gym" and module in _MOVED:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name, place in _MOVED[module.__name__.removeprefix("mtd_gym.")].items():
            setattr(module, name, pkgutil.resolve_name(f"mtd_gym.{place}") if place else Stored)


def register_moved_modules() -> None:
    sys.meta_path.insert(0, _MovedModules())


def upgraded_env(pickled: dict[str, Any]) -> dict[str, Any]:
    """From the attributes of a single, a vector or a two-player environment."""
    kept = dict(pickled)
    rules = vars(kept.pop("_dynamics"))
    state = kept.pop("_state", None)
    states = kept.pop("_states", np.zeros(1, np.int64) if state is None else state)
    timelines = [
        *kept.pop("_timelines", []),
        kept.pop("_timeline", None),
        kept.pop("_display", None),
    ]
    games = {
        "scenario": rules["scenario"],
        "rules": {key: rules[key] for key in ("sampled", "uniformized", "per_time")},
        "attacker": _attacker(vars(rules.get("attacker", Stored()))),
        "states": states,
        "timelines": [_timeline(vars(each)) for each in timelines if each is not None],
    }
    if "bank" in kept:
        games |= _family(kept.pop("family"), vars(kept.pop("bank")), vars(kept.pop("_view")))
    if "_streams" in kept:
        streams = vars(kept["_streams"])
        kept["_streams"] = {
            "generators": streams["_generators"],
            "block": streams["_block"].swapaxes(0, 1).copy(),
            "used": streams["_used"],
        }
    if "np_random" in kept:
        kept["_np_random"] = kept.pop("np_random")
    kept.setdefault("_started", state is not None)
    # A RecordRegret around it takes its sums from these.
    if meters := [(each.given_up, each.least_cost) for each in kept.pop("_watchers", ())]:
        kept["stored_regrets"] = meters
    for key in ("_n", "_rows", "playing", "pinned"):
        kept.pop(key, None)
    return {"version": 1, "games": games, "attributes": kept}


def _attacker(old: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    if "_copies" in old:
        copies = [each.attacker for each in old["_copies"]]
        return "custom", {"original": old["_original"].attacker, "copies": copies}
    kinds = {"_sharpness": "quantal", "_factors": "mistaken", "_moves": "observer"}
    kind = next((name for key, name in kinds.items() if key in old), "best-response")
    return kind, {key.removeprefix("_"): value for key, value in old.items()}


def _timeline(old: dict[str, Any]) -> dict[str, Any]:
    return {
        "mode": old["_mode"],
        "fps": old["_fps"],
        "start": old["start"],
        "periods": list(old["_history"]),
        "sums": (old["_time"], old["_cost"], old["_weight"]),
    }


def _family(family: Any, bank: dict[str, Any], view: dict[str, Any]) -> dict[str, Any]:
    shown = {key: values for key, values in view["_shown"].items() if key != "state"}
    return {
        "family": {each.name: getattr(family, each.name) for each in dataclass_fields(family)},
        "seeds": bank["seeds"],
        "scenarios": bank["_scenarios"],
        "last_period": shown if view["_hidden"] else {},
    }


def upgraded_relative_cost(pickled: dict[str, Any]) -> dict[str, Any]:
    """In a family the reward was wrong, and the rest of the episode is paid as a new one."""
    kept = dict(pickled)
    rate = vars(kept.pop("_rate"))
    sums = {key: rate[f"_{key}"] for key in ("keep", "cost", "time")}
    kept["_tick"] = rate["_tick"] or np.inf
    reward, learned = ("episode", {}) if rate.get("is_per_game") else ("running", sums)
    return {"version": 1, "reward": reward, "learned": learned, "attributes": kept}


def upgraded_record_regret(pickled: dict[str, Any]) -> dict[str, Any]:
    kept = {key: value for key, value in pickled.items() if key not in ("_places", "_meters")}
    inner = kept["env"].unwrapped
    games = [each.unwrapped for each in getattr(inner, "envs", [inner])]
    sums = [game.stored_regrets[at] for game, at in zip(games, pickled["_places"], strict=True)]
    return {"version": 1, "sums": np.sum(sums, axis=0).tolist(), "attributes": kept}
