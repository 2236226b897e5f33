"""What exists only so that pickles and specs from earlier releases keep working."""

import pkgutil
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# For each module that is gone, where the names that were stored from it lie now.
_MOVED: dict[str, dict[str, str]] = {
    "dynamics": {"Dynamics": "game.dynamics:Dynamics"},
    "streams": {"Streams": "env.streams:Streams"},
    "timeline": {"Timeline": "env.display:Display"},
    "agents.diagnosis": {"Gap": "agents:Gap"},
    "agents.generalisation": {"HeldOut": "agents:HeldOut"},
    "agents.exploitability": {
        "AttackerGap": "agents:AttackerGap",
        "optimal_attacker": "agents:optimal_attacker",
    },
    "agents.regret": {
        name: f"agents.gaps.regret:{name}"
        for name in ("RecordRegret", "VectorRecordRegret", "Meter", "_FamilyMeter")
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
            setattr(module, name, pkgutil.resolve_name(f"mtd_gym.{place}"))


def register_moved_modules() -> None:
    sys.meta_path.insert(0, _MovedModules())
