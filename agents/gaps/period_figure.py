"""What each period costs in each state, as a picture."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from mtd_gym import Scenario
from mtd_gym.agents.solver import optimum
from mtd_gym.agents.solver.problem import Problem
from mtd_gym.game.costs import policy_outcomes
from mtd_gym.game.markov import relative_values, stationary
from mtd_gym.utils.pictures import shorten

_PERIODS = 200


class PeriodCosts:
    """What a period with its best p gives up per unit time, if all later play is optimal.

    That is (c + p·h* − h*_i) / τ − ρ*, here as a share of ρ*.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.best = best = optimum(scenario, grid=False).policy
        costs = policy_outcomes(scenario, best.transitions, best.periods)["cost"]
        self.rate, h = relative_values(best.transitions, costs, best.periods)
        self._problem = Problem(scenario)
        self._inner = self._problem.inner(scenario.migration_cost + h - h[:, None])

    def __call__(self, periods: np.ndarray) -> np.ndarray:
        """For a row of periods in each state."""
        excess = self._problem.optima(self._inner, periods) / periods - self.rate
        return np.maximum(excess, 0.0) / (self.rate or 1.0)


def period_figure(scenario: Scenario, agents: Mapping[str, Any], most: int = 36) -> Figure:
    """A panel for each state, up to `most` of them, with a mark at each agent's period."""
    costs, bounds = PeriodCosts(scenario), (scenario.min_period, scenario.max_period)
    marked = np.clip(np.column_stack([*agents.values(), costs.best.periods]), *bounds)
    grid = np.tile(scenario.log_periods(_PERIODS), (scenario.n, 1))
    periods = np.sort(np.hstack([grid, marked]), axis=1)
    curves, at_marks = costs(periods), costs(marked)
    visits = stationary(costs.best.transitions)
    states = np.sort(np.argsort(-visits * at_marks.max(axis=1), kind="stable")[:most])

    rows = math.ceil(len(states) / 6)
    columns = math.ceil(len(states) / rows)
    figure = Figure((max(2.2 * columns + 0.8, 7.5), 1.8 * rows + 1.5), layout="constrained")
    panels: Any = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes, i in zip(panels, states, strict=False):
        axes.plot(periods[i], curves[i], color="0.35", linewidth=1.2)
        marks = axes.plot(marked[i, -1], 0, "k*", markersize=11, clip_on=False)
        for k, shape in zip(range(len(agents)), itertools.cycle("osD^v")):
            style = {"color": f"C{k}", "fillstyle": "none", "markeredgewidth": 1.6}
            marks += axes.plot(marked[i, k], at_marks[i, k], shape, clip_on=False, **style)
        axes.set_title(f"after {shorten(scenario.names[i], 22)}", fontsize=9)
        _label(axes, max(1.0, 2 * at_marks[states].max()), is_share=costs.rate > 0)
    for axes in panels[len(states) :]:
        axes.remove()

    labels = ["the best period", *agents]
    figure.legend(marks, labels, loc="outside lower center", ncols=min(len(labels), 3), title=" ")
    for axes in panels[len(states) - columns : len(states)]:
        axes.set_xlabel("period")
    figure.supylabel("extra cost per unit time", fontsize=9)
    part = f"\n(the {len(states)} of {scenario.n} states that lose most)"
    title = f"{shorten(scenario.name)}: each period with its best p, if all later play is optimal"
    figure.suptitle(title + part if len(states) < scenario.n else title)
    return figure


def _label(axes: Any, top: float, is_share: bool) -> None:
    axes.set_xscale("log")
    decades = np.ptp(np.log10(axes.get_xlim()))
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 2 else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yscale("symlog", linthresh=0.01, linscale=0.5)
    axes.minorticks_off()  # they would take most of the time to draw
    axes.set_ylim(0, top)
    axes.yaxis.set_major_formatter(lambda y, _: f"{100 * y:,.6g}%" if is_share else f"{y:g}")
    axes.grid(axis="y", color="0.92")
