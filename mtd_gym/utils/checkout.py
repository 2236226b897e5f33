"""Finds agents/ and experiments/ where a checkout lacks the symbolic links to them.

They lie beside this package, and a wheel has them inside it. The source distribution has no links,
and neither has a clone on Windows by default.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


class _Siblings:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name in ("mtd_gym.agents", "mtd_gym.experiments"):
            return PathFinder.find_spec(name, [str(_PACKAGE.parent)])
        return None


def find_siblings() -> None:
    if not (_PACKAGE / "agents").is_dir():
        sys.meta_path.insert(0, _Siblings())
