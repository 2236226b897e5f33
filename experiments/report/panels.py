"""What the report's figures share: a grid of panels, the agents' labels, and infinite gaps."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from numpy.typing import ArrayLike

from mtd_gym.agents.registry.interface import ATTACK_TIMES, CHOICES
from mtd_gym.experiments.formatting import EXPOSURE_NOTE
from mtd_gym.experiments.report.notes import CHOICES_NOTE, agents_told, agents_using_hidden_scenario
from mtd_gym.experiments.report.statistics import group_runs
from mtd_gym.experiments.results import Results
from mtd_gym.utils.pictures import shorten

HIDDEN_MARK = "‡"
HIDDEN_FOOTNOTE = "Where the scenario is hidden, the agent used it nonetheless."


class AgentLabels(NamedTuple):
    """How the figures name the agents.

    Attributes:
        by_agent: Each agent's shortened name, with a mark for each advantage that it was given.
        footnotes: A line that explains each mark in use. It is empty if there are no marks.
    """

    by_agent: dict[str, str]
    footnotes: str


def label_agents(results: Results) -> AgentLabels:
    """Label all agents, and mark those that were told more than the outcomes of their steps."""
    labels = {agent: shorten(agent, 32) for agent in group_runs(results.runs, "agent")}
    advantages = [
        ("*", EXPOSURE_NOTE, agents_told(results, ATTACK_TIMES)),
        ("†", f"It {CHOICES_NOTE}.", agents_told(results, CHOICES)),
        (HIDDEN_MARK, HIDDEN_FOOTNOTE, agents_using_hidden_scenario(results)),
    ]
    footnotes = []
    for mark, footnote, marked in advantages:
        for agent in marked:
            labels[agent] += mark
        if marked:
            footnotes.append(f"{mark} {footnote}")
    return AgentLabels(labels, "\n".join(footnotes))


def panel_grid(count: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, up to three in a row. The sizes are a panel's, in inches."""
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    size = (max(width * columns, 7), height * rows + 0.7)  # with room for the legend
    figure = Figure(size, layout=ConstrainedLayoutEngine(hspace=0.07, wspace=0.04))
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def finite_or_nan(values: ArrayLike) -> np.ndarray:
    """The values with NaN, which Matplotlib skips, in place of infinities.

    A gap is infinite where the optimal cost is zero.
    """
    return np.where(np.isfinite(values), values, np.nan)
