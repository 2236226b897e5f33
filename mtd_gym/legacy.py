"""What exists only so that files from earlier releases keep working."""

import sys
from types import ModuleType

from mtd_gym.env.display import Display
from mtd_gym.env.streams import Streams
from mtd_gym.game.dynamics import Dynamics

# Pickled environments name these classes by the paths that they had in 0.1.0.
_MOVED: dict[str, dict[str, type]] = {
    "mtd_gym.dynamics": {"Dynamics": Dynamics},
    "mtd_gym.streams": {"Streams": Streams},
    "mtd_gym.timeline": {"Timeline": Display},
}


def register_moved_modules() -> None:
    for path, classes in _MOVED.items():
        sys.modules[path] = ModuleType(path)
        vars(sys.modules[path]).update(classes)
