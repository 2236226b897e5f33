"""The file in which `GapCallback` keeps the best model, also across interrupted runs."""

import hashlib
import itertools
import json
import math
from pathlib import Path

from stable_baselines3.common.base_class import BaseAlgorithm

from mtd_gym import Scenario
from mtd_gym.interop import model_files
from mtd_gym.utils.errors import warn


class BestModelFile:
    """A saved model that only a better one may replace.

    A note in the file gives the model's exact cost rate, and a digest of its scenario. So a later
    run can compare its own model with the saved one without loading it. A file that has no note, is
    for another scenario or is from another run is renamed before the first save, since it may hold
    the user's only copy of a good model.

    Args:
        path: Where to save, as a stable-baselines3 model's ``save`` takes it.
        scenario: The scenario on which models are compared.
        is_resumed: Whether this run continues an earlier one. A new run does not compete with the
            saved model, or else another run's model could pass for its result.
    """

    def __init__(self, path: Path, scenario: Scenario, is_resumed: bool) -> None:
        self._path = path
        self._file = model_files.saved_file(path)
        self._digest = _digest_of(scenario)
        self._saved_cost = math.inf
        self._reason_to_rename: str | None = None
        if not self._file.is_file() or self._file.stat().st_size == 0:
            return

        note = model_files.read_note(self._file)
        cost = note.get("cost")
        if not isinstance(cost, float) or not math.isfinite(cost):
            self._reason_to_rename = "has no record of its score"
        elif note.get("scenario") != self._digest:
            self._reason_to_rename = "holds a model for another scenario"
        elif not is_resumed:
            self._reason_to_rename = "holds the model of an earlier run"
        else:
            self._saved_cost = cost

    def save_if_better(self, model: BaseAlgorithm, cost: float) -> None:
        """Save a model whose exact cost rate is ``cost``, unless the saved one costs no more."""
        if cost >= self._saved_cost:
            return
        if self._reason_to_rename is not None:
            renamed = self._file.rename(_unused_name(self._file))
            warn(
                f"{self._file} {self._reason_to_rename}, so it was renamed to {renamed.name}; "
                "give each run its own save_best"
            )
            self._reason_to_rename = None
        model.save(self._path)
        model_files.add_note(self._file, {"scenario": self._digest, "cost": cost})
        self._saved_cost = cost


def _digest_of(scenario: Scenario) -> str:
    """A hash of the scenario. A distribution of the user's own counts by its CDF on the grid."""
    text = json.dumps(
        scenario.to_dict(),
        default=lambda distribution: distribution.cdf(scenario.period_grid).tolist(),
    )
    return hashlib.sha256(text.encode()).hexdigest()


def _unused_name(file: Path) -> Path:
    """For ``best.zip``, the first of ``best.1.zip``, ``best.2.zip``, ... that does not exist."""
    candidates = (file.with_stem(f"{file.stem}.{number}") for number in itertools.count(1))
    return next(candidate for candidate in candidates if not candidate.exists())
