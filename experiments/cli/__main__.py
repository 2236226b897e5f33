"""Runs the ``mtd-gym`` command as ``python -m mtd_gym.experiments.cli``."""

import sys

from mtd_gym.experiments.cli import script

if __name__ == "__main__":
    sys.exit(script())
