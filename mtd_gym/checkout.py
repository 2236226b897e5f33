"""In a checkout, agents/ and experiments/ lie beside this package; a wheel has them inside it."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_PACKAGE = Path(__file__).parent


class _Siblings:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name in ("mtd_gym.agents", "mtd_gym.experiments"):
            return PathFinder.find_spec(name, [str(_PACKAGE.parent)])
        return None


def find_siblings() -> None:
    if not (_PACKAGE / "agents").is_dir():
        sys.meta_path.insert(0, _Siblings())
