"""The report's line charts: the gap against training steps, and against training scenarios."""

import math
from typing import Literal

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mtd_gym.experiments.report.panels import (
    HIDDEN_FOOTNOTE,
    HIDDEN_MARK,
    AgentLabels,
    finite_or_nan,
    panel_grid,
)
from mtd_gym.experiments.report.statistics import Summary, group_runs, interquartile_mean
from mtd_gym.experiments.results import Results, RunRecord
from mtd_gym.utils.pictures import shorten

# The label and the line style of each baseline.
_BASELINES = {"rs": ("random sampling", ":"), "ps": ("proportional sampling", "--")}
_SMALLEST_GAP = 1e-4  # the solver's tolerance; the gap axis is linear below it


def learning_curves_figure(
    results: Results, labels: AgentLabels, measure: Literal["gap", "regret"]
) -> Figure:
    """A panel for each scenario, with each learner's gap or regret against its training steps.

    A line is the interquartile mean over seeds, and its band runs from the best seed to the worst.
    The baselines' gaps are horizontal lines.
    """
    scenarios = results.scenarios
    height = 3.0 if len(scenarios) > 1 else 4.0
    figure, panels = panel_grid(len(scenarios), width=3.8, height=height)
    trained = [run for run in results.runs if run.curve and run.curve[-1].steps]
    trained_by_scenario = group_runs(trained, "scenario")
    learners = list(group_runs(trained, "agent"))
    palette = matplotlib.colormaps["tab10" if len(learners) <= 10 else "tab20"]

    legend: dict[str, Line2D] = {}
    for axes, (name, reference) in zip(panels, scenarios.items(), strict=True):
        for agent, runs in group_runs(trained_by_scenario.get(name, []), "agent").items():
            steps, curves = _curves_at_common_steps(runs, measure)
            if len(steps):
                colour = palette(learners.index(agent) % palette.N)
                legend[labels.by_agent[agent]] = _draw_seeds(axes, steps, curves, colour)
        for baseline, gap in reference.baseline_gaps.items():
            label, line_style = _BASELINES[baseline]
            level = float(finite_or_nan(gap))
            legend[label] = axes.axhline(level, color="0.3", linestyle=line_style, linewidth=1)
        axes.set(title=shorten(name), xlabel="migrations in training", ylabel=measure)
        has_curves = bool(axes.collections)  # the band around a curve is a collection
        _make_logarithmic(axes, has_curves)

    columns = _legend_columns(list(legend), figure.get_figwidth())
    extra_rows = (len(legend) - 1) // columns
    figure.set_figheight(figure.get_figheight() + 0.2 * extra_rows)
    figure.legend(
        legend.values(), legend, loc="outside lower center", ncols=columns, title=labels.footnotes
    )
    return figure


def _curves_at_common_steps(
    runs: list[RunRecord], measure: Literal["gap", "regret"]
) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate each seed's curve at all steps at which any seed was scored.

    Returns:
        The steps, with shape (points,), and the curves, with shape (seeds, points). Step 0 is left
        out, since it has no place on a logarithmic axis. So is a seed that lacks the measure.
    """
    curves = []
    for run in runs:
        points = [(point.steps, getattr(point, measure)) for point in run.curve]
        known = [(step, value) for step, value in points if value is not None]
        if known:
            curves.append(np.array(known).T)
    steps = np.unique([step for own_steps, _ in curves for step in own_steps if step > 0])
    return steps, np.array([np.interp(steps, own_steps, values) for own_steps, values in curves])


def _draw_seeds(
    axes: Axes, steps: np.ndarray, curves: np.ndarray, colour: tuple[float, float, float, float]
) -> Line2D:
    """Draw the interquartile mean of curves with shape (seeds, points), and a band around all."""
    # An infinite gap draws nothing, but its steps must still span the axis.
    axes.update_datalim(np.column_stack([steps, steps]), updatey=False)
    mean = finite_or_nan(interquartile_mean(curves))
    (line,) = axes.plot(steps, mean, color=colour, marker="o", markevery=[-1])
    best = finite_or_nan(curves.min(axis=0))
    worst = finite_or_nan(curves.max(axis=0))
    axes.fill_between(steps, best, worst, color=colour, alpha=0.2, linewidth=0)
    return line


def _legend_columns(labels: list[str], inches: float) -> int:
    """The number of columns with which a legend fits into a figure of this width."""
    widths = [0.6 + 0.07 * len(label) for label in labels]  # a sample of the line, and the text
    if sum(widths) < inches:
        return len(labels)
    return max(1, int(inches / max(widths)))


def _make_logarithmic(axes: Axes, has_curves: bool) -> None:
    """Make both axes logarithmic, with gaps as percentages. Call this after drawing the data."""
    lowest, highest = finite_or_nan(axes.dataLim.intervaly)
    if has_curves:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        axes.set_xticks([])

    axes.set_yscale("symlog", linthresh=_SMALLEST_GAP, linscale=0.3)
    bottom = lowest / 2 if lowest > 2 * _SMALLEST_GAP else 0.0
    top = highest * 1.5 if highest > _SMALLEST_GAP else 0.01
    axes.set_ylim(bottom, top)
    ticks = [digit * 10.0**exponent for exponent in range(-4, 5) for digit in (1, 3)]
    axes.yaxis.set_major_locator(ticker.FixedLocator([0.0, *ticks]))
    axes.yaxis.set_major_formatter(lambda gap, _: f"{100 * gap:,.8g}%")
    axes.grid(axis="y", color="0.92")


def training_set_figure(results: Results, summaries: list[Summary]) -> Figure:
    """The held-out gap against the number of training scenarios, for each family and learner.

    A dashed line shows the gap on the training scenarios themselves.
    """
    series = _series_by_training_set_size(results, summaries)
    sizes = sorted({size for by_size in series.values() for size in by_size if size < math.inf})
    unlimited_x = 10 * max(sizes, default=1)  # where training on ever new scenarios is drawn

    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    footnote = None
    for k, ((family, agent), by_size) in enumerate(series.items()):
        x = [min(size, unlimited_x) for size in sorted(by_size)]
        shown = [by_size[size] for size in sorted(by_size)]
        name = f"{shorten(agent)} on {shorten(family)}"
        if any(summary.used_hidden_scenario for summary in shown):
            name += HIDDEN_MARK
            footnote = f"{HIDDEN_MARK} {HIDDEN_FOOTNOTE}"
        _draw_training_sets(axes, x, shown, name, colour=f"C{k}")
    _make_logarithmic(axes, has_curves=True)
    axes.set_xticks([*sizes, unlimited_x], [*(f"{size:,}" for size in sizes), "ever new"])
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.set(xlabel="training scenarios", ylabel="mean gap (logarithmic)")
    figure.legend(loc="outside lower center", title=footnote)
    return figure


def _series_by_training_set_size(
    results: Results, summaries: list[Summary]
) -> dict[tuple[str, str], dict[float, Summary]]:
    """For each family and learner, its summaries by the number of training scenarios.

    That number is infinite for training on ever new scenarios. A learner that has only such a
    summary is left out.
    """
    series: dict[tuple[str, str], dict[float, Summary]] = {}
    for summary in summaries:
        if summary.scenario is None or not summary.steps:
            continue
        size = results.scenarios[summary.scenario].definition.get("num_scenarios")
        # A family with 100 training scenarios has "-of100" in its name. All sizes share a line.
        family = summary.scenario.replace(f"-of{size}", "")
        series.setdefault((family, summary.agent), {})[size or math.inf] = summary
    return {key: by_size for key, by_size in series.items() if min(by_size) < math.inf}


def _draw_training_sets(
    axes: Axes, x: list[float], summaries: list[Summary], name: str, colour: str
) -> None:
    """Draw one learner's held-out gaps with their intervals, and its gaps on the training sets."""
    held_out = finite_or_nan([summary.gap for summary in summaries])
    axes.plot(x, held_out, label=f"{name}: held out", color=colour, marker="o")
    # In a float array, None becomes NaN.
    low = np.array([summary.gap_low for summary in summaries], float)
    high = np.array([summary.gap_high for summary in summaries], float)
    axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    training = finite_or_nan(np.array([summary.training_gap for summary in summaries], float))
    label = f"{name}: training set"
    axes.plot(x, training, "--", label=label, fillstyle="none", color=colour, marker="o")
