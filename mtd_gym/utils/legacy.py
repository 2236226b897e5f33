"""Migrations that keep the pickles and Gymnasium specs of earlier releases working.

A pickle names each class by its module and its name, so both must stay importable. To move or
rename a class that a release has pickled:

- If its old module is gone, list the module and the class in `_MOVED`. An import hook then
  recreates that module on demand.
- If its old module remains, keep the old name there, as an import or an alias. Do not list that
  module in `_MOVED`, since the hook comes first and would hide the real one.

tests/test_release_pickles.py loads the pickles of every release.

Up to 0.3.0 an environment pickled its internal objects, whose classes are gone. Those load as
`Stored` objects, which are just attributes. The ``upgraded_`` functions turn them into the plain,
versioned state that ``__getstate__`` writes today.
"""

import pkgutil
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

from mtd_gym.interop.private import GENERATOR_ATTRIBUTE


class Stored:
    """A stand-in for an object whose class is gone. It has only the pickled attributes."""

    def record(self) -> None:
        """Nothing. A family's pickle from 0.3.0 holds a bound method of this name."""


# {old module: {old name: "new module:new name"}}, with all modules relative to mtd_gym. None in
# place of the new name means that the class is gone, and loads as `Stored`.
_MOVED: dict[str, dict[str, str | None]] = {
    "errors": {
        name: f"utils.errors:{name}"
        for name in ("InputError", "WrappedAgentError", "MissingExtraError", "DoubtWarning")
    },
    "calling": {"Caller": "interop.calling:AgentAdapter", "_Form": "interop.calling:_Form"},
    "dynamics": {"Dynamics": None},
    "streams": {"Streams": None},
    "timeline": {"Timeline": None},
    "policy": {"Policy": "scoring.policy:Policy"},
    "evaluation": {name: f"scoring.evaluation:{name}" for name in ("Estimate", "Evaluation")},
    "game.dynamics": {"Dynamics": None},
    "game.attackers": {"BestResponse": None, "Quantal": None, "Mistaken": None, "Observer": None},
    "game.own_attacker": {"Own": None, "Asker": None},
    "env.streams": {"Streams": None},
    "env.display": {"Display": None},
    "family": {},  # a package that is gone needs an entry too, since Python imports it first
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
    """An import hook, both finder and loader, for the modules in `_MOVED`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package == "mtd_gym" and module in _MOVED:
            # As a package, it can have other entries below it, as "family" has.
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None  # Python then makes an ordinary, empty module

    def exec_module(self, module: ModuleType) -> None:
        for name, target in _MOVED[module.__name__.removeprefix("mtd_gym.")].items():
            found = Stored if target is None else pkgutil.resolve_name(f"mtd_gym.{target}")
            setattr(module, name, found)


def register_moved_modules() -> None:
    """Let Python import the modules that old pickles name. ``import mtd_gym`` calls this."""
    sys.meta_path.insert(0, _MovedModules())


def upgraded_env(pickled: dict[str, Any]) -> dict[str, Any]:
    """Upgrade the pickle of a single, vector or two-player environment from 0.3.0 or earlier.

    Args:
        pickled: The old environment's ``__dict__``.

    Returns:
        Version 1 of the state. Under "games" it has the scenario, the rules and the state of each
        sub-environment, and under "attributes" whatever else the environment keeps.
    """
    attributes = dict(pickled)
    dynamics = vars(attributes.pop("_dynamics"))

    # A single environment had one state, which was None before its first reset. A vector had many.
    single_state = attributes.pop("_state", None)
    states = attributes.pop("_states", single_state)
    if states is None:
        states = np.zeros(1, np.int64)
    attributes.setdefault("_started", single_state is not None)

    timelines = [
        *attributes.pop("_timelines", []),
        attributes.pop("_timeline", None),
        attributes.pop("_display", None),
    ]
    batch = {
        "scenario": dynamics["scenario"],
        "rules": {key: dynamics[key] for key in ("sampled", "uniformized", "per_time")},
        "attacker": _upgraded_attacker(vars(dynamics.get("attacker", Stored()))),
        "states": states,
        "timelines": [_upgraded_timeline(vars(each)) for each in timelines if each is not None],
    }
    if "bank" in attributes:  # a family's scenarios
        bank = vars(attributes.pop("bank"))
        view = vars(attributes.pop("_view"))
        batch["family"] = attributes.pop("family").arguments()
        batch |= _upgraded_family_state(bank, view)

    if "_streams" in attributes:
        streams = vars(attributes["_streams"])
        attributes["_streams"] = {
            "generators": streams["_generators"],
            "block": streams["_block"].swapaxes(0, 1).copy(),
            "used": streams["_used"],
        }
    if "np_random" in attributes:  # the two-player environment had it as a plain attribute
        attributes[GENERATOR_ATTRIBUTE] = attributes.pop("np_random")

    # The sums of each RecordRegret lay in the environment, and the wrapper had their index in its
    # "_places". `upgraded_record_regret` finds them here.
    regret_sums = [(meter.given_up, meter.least_cost) for meter in attributes.pop("_watchers", ())]
    if regret_sums:
        attributes["stored_regrets"] = regret_sums
    for unused in ("_n", "_rows", "playing", "pinned"):
        attributes.pop(unused, None)
    return {"version": 1, "games": batch, "attributes": attributes}


def _upgraded_attacker(old: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """An attacker's kind, which its attributes give away, and its fields."""
    if "_copies" in old:
        copies = [adapter.attacker for adapter in old["_copies"]]
        return "custom", {"original": old["_original"].attacker, "copies": copies}
    kind_by_attribute = {"_sharpness": "quantal", "_factors": "mistaken", "_moves": "observer"}
    kind = next((kind for key, kind in kind_by_attribute.items() if key in old), "best-response")
    return kind, {key.removeprefix("_"): value for key, value in old.items()}


def _upgraded_timeline(old: dict[str, Any]) -> dict[str, Any]:
    return {
        "mode": old["_mode"],
        "fps": old["_fps"],
        "start": old["start"],
        "periods": list(old["_history"]),
        "sums": (old["_time"], old["_cost"], old["_weight"]),
    }


def _upgraded_family_state(bank: dict[str, Any], view: dict[str, Any]) -> dict[str, Any]:
    shown = {key: values for key, values in view["_shown"].items() if key != "state"}
    return {
        "seeds": bank["seeds"],
        "scenarios": bank["_scenarios"],
        "last_period": shown if view["_hidden"] else {},
    }


def upgraded_relative_cost(pickled: dict[str, Any]) -> dict[str, Any]:
    """Version 1 of the state of a ``RelativeCost`` wrapper, from its attributes.

    In a family its reward was wrong, so the rest of the episode is paid as if it were a new one.
    """
    attributes = dict(pickled)
    rate = vars(attributes.pop("_rate"))
    attributes["_tick"] = rate["_tick"] or np.inf
    if rate.get("is_per_game"):
        return {"version": 1, "reward": "episode", "learned": {}, "attributes": attributes}
    learned = {"keep": rate["_keep"], "cost": rate["_cost"], "time": rate["_time"]}
    return {"version": 1, "reward": "running", "learned": learned, "attributes": attributes}


def upgraded_record_regret(pickled: dict[str, Any]) -> dict[str, Any]:
    """Version 1 of the state of a ``RecordRegret`` wrapper, from its attributes."""
    attributes = {key: value for key, value in pickled.items() if key not in ("_places", "_meters")}
    inner = attributes["env"].unwrapped
    envs = [env.unwrapped for env in getattr(inner, "envs", [inner])]  # a sync vector has several
    sums = [env.stored_regrets[place] for env, place in zip(envs, pickled["_places"], strict=True)]
    return {"version": 1, "sums": np.sum(sums, axis=0).tolist(), "attributes": attributes}
