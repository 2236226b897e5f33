"""A figure of what each period costs in each state, with the agents' periods marked."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from mtd_gym import Scenario
from mtd_gym.agents.solver import optimum
from mtd_gym.agents.solver.problem import SolverProblem
from mtd_gym.game.costs import policy_outcomes
from mtd_gym.game.markov import relative_values, stationary
from mtd_gym.utils.pictures import shorten

_CURVE_POINTS = 200
_MAX_COLUMNS = 6
_MAX_NAME_LENGTH = 22  # of a configuration, in a panel's title
_AGENT_MARKERS = "osD^v"


class PeriodCosts:
    """The extra cost per unit time of a period with its best p, if all later play is optimal.

    For a period τ with cost c in state i, that is (c + p·h* − h*_i) / τ − ρ*. Here ρ* and h* are
    the cost rate and the relative values of the optimal policy.

    Attributes:
        optimal_policy: The optimal policy over continuous periods.
        optimal_rate: Its cost rate ρ*.
    """

    def __init__(self, scenario: Scenario) -> None:
        policy = optimum(scenario, grid=False).policy
        costs = policy_outcomes(scenario, policy.transitions, policy.periods)["cost"]
        self.optimal_policy = policy
        self.optimal_rate, h = relative_values(policy.transitions, costs, policy.periods)
        self._problem = SolverProblem(scenario)
        self._inner = self._problem.inner(scenario.migration_cost + h - h[:, None])

    def __call__(self, periods: np.ndarray) -> np.ndarray:
        """The extra cost of each period, as a share of ρ*, or as it is if ρ* is 0.

        Args:
            periods: A row of periods for each state, with shape (n, k). The result has that shape.
        """
        excess = self._problem.optima(self._inner, periods) / periods - self.optimal_rate
        unit = self.optimal_rate if self.optimal_rate else 1.0
        return np.maximum(excess, 0.0) / unit


def period_figure(scenario: Scenario, agents: Mapping[str, ArrayLike], most: int = 36) -> Figure:
    """Draw the `PeriodCosts` of each state in a panel, with a mark at each agent's period.

    Args:
        scenario: The scenario that the agents play.
        agents: For each label in the legend, the agent's period in each state, with shape (n,).
        most: The most panels to draw. If there are more states, it shows those that lose most.
    """
    period_costs = PeriodCosts(scenario)
    best = period_costs.optimal_policy
    # The marks have a row for each state. Each agent has a column, and the optimum has the last.
    marked_periods = np.column_stack([*agents.values(), best.periods])
    marked_periods = np.clip(marked_periods, scenario.min_period, scenario.max_period)
    grid = np.tile(scenario.log_periods(_CURVE_POINTS), (scenario.n, 1))
    curve_periods = np.sort(np.hstack([grid, marked_periods]), axis=1)
    curve_costs = period_costs(curve_periods)
    marked_costs = period_costs(marked_periods)

    # A state's weight is its dearest mark, times how often the optimal policy visits it.
    weights = stationary(best.transitions) * marked_costs.max(axis=1)
    states = np.sort(np.argsort(-weights, kind="stable")[:most])
    y_limit = max(1.0, 2 * marked_costs[states].max())

    figure, panels, columns = _figure_with_panels(len(states))
    for axes, state in zip(panels, states, strict=True):
        axes.plot(curve_periods[state], curve_costs[state], color="0.35", linewidth=1.2)
        marks = _draw_marks(axes, marked_periods[state], marked_costs[state])
        axes.set_title(f"after {shorten(scenario.names[state], _MAX_NAME_LENGTH)}", fontsize=9)
        _format_axes(axes, y_limit, is_share=period_costs.optimal_rate > 0)

    # The marks look alike in all panels, so the last panel's serve for the legend.
    labels = ["the best period", *agents]
    figure.legend(marks, labels, loc="outside lower center", ncols=min(len(labels), 3), title=" ")
    for axes in panels[-columns:]:  # the lowest panel of each column
        axes.set_xlabel("period")
    figure.supylabel("extra cost per unit time", fontsize=9)
    title = f"{shorten(scenario.name)}: each period with its best p, if all later play is optimal"
    if len(states) < scenario.n:
        title += f"\n(the {len(states)} of {scenario.n} states that lose most)"
    figure.suptitle(title)
    return figure


def _figure_with_panels(count: int) -> tuple[Figure, list[Axes], int]:
    """A figure, its ``count`` panels row by row, and the number of columns that they fill."""
    rows = math.ceil(count / _MAX_COLUMNS)
    columns = math.ceil(count / rows)
    width = max(2.2 * columns + 0.8, 7.5)  # in inches
    height = 1.8 * rows + 1.5
    figure = Figure((width, height), layout="constrained")
    panels = list(figure.subplots(rows, columns, sharey=True, squeeze=False).ravel())
    for unused in panels[count:]:
        unused.remove()
    return figure, panels[:count], columns


def _draw_marks(axes: Axes, periods: np.ndarray, costs: np.ndarray) -> list[Line2D]:
    """Mark the best period, which is the last of ``periods``, and then each agent's."""
    marks = axes.plot(periods[-1], 0, "k*", markersize=11, clip_on=False)
    for agent, marker in zip(range(len(periods) - 1), itertools.cycle(_AGENT_MARKERS)):
        marks += axes.plot(
            periods[agent],
            costs[agent],
            marker,
            color=f"C{agent}",
            fillstyle="none",
            markeredgewidth=1.6,
            clip_on=False,
        )
    return marks


def _format_axes(axes: Axes, y_limit: float, is_share: bool) -> None:
    """Give a panel log scales, with costs from 0 to ``y_limit``, in percent if they are shares."""
    axes.set_xscale("log")
    decades = np.ptp(np.log10(axes.get_xlim()))
    ticks_in_a_decade = (1, 2, 5) if decades < 2 else (1,)
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=ticks_in_a_decade))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yscale("symlog", linthresh=0.01, linscale=0.5)
    axes.minorticks_off()  # they would take most of the time to draw
    axes.set_ylim(0, y_limit)
    axes.yaxis.set_major_formatter(lambda y, _: f"{100 * y:,.6g}%" if is_share else f"{y:g}")
    axes.grid(axis="y", color="0.92")
