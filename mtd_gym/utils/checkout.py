"""Makes ``mtd_gym.agents`` and ``mtd_gym.experiments`` importable without symbolic links.

In the repository, agents/ and experiments/ lie beside mtd_gym/, which has a symbolic link to each.
A wheel has both folders inside the package. The source distribution has no links, and neither has a
clone on Windows by default, so there Python must be told where to look.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_PACKAGE_FOLDER = Path(__file__).parent.parent
_SIBLING_PACKAGES = ("mtd_gym.agents", "mtd_gym.experiments")


class _SiblingFinder:
    """An import hook that looks for the two subpackages in the folder above mtd_gym/."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """Locate one of the two subpackages. None leaves any other module to the usual finders."""
        if name in _SIBLING_PACKAGES:
            return PathFinder.find_spec(name, [str(_PACKAGE_FOLDER.parent)])
        return None


def find_siblings() -> None:
    """Install the import hook, unless mtd_gym/ already has agents/ as a folder or a link."""
    if not (_PACKAGE_FOLDER / "agents").is_dir():
        sys.meta_path.insert(0, _SiblingFinder())
