"""The report's figures."""

import math
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from mtd_gym import Scenario
from mtd_gym.experiments.formatting import EXPOSURE_NOTE, percent
from mtd_gym.experiments.plotting import draw_policy, shorten
from mtd_gym.experiments.report.statistics import Summary, grouped, interquartile_mean
from mtd_gym.experiments.report.tables import ALL, exposed_agents
from mtd_gym.experiments.results import Reference, Results, RunRecord

_BASELINES = {"rs": ("random sampling", ":"), "ps": ("proportional sampling", "--")}
_SMALLEST_GAP = 1e-4  # the solver's tolerance; the gap axis is linear below it


def all_figures(results: Results, summaries: list[Summary]) -> Iterator[tuple[tuple, Figure]]:
    exposed = exposed_agents(results)
    labels = {
        name: shorten(name, 32) + ("*" if name in exposed else "")
        for name in grouped(results.runs, "agent")
    }
    note = f"* {EXPOSURE_NOTE}" if exposed else ""
    yield ("curves",), _curves(results, labels, note)
    if summaries:
        yield ("gaps",), _gaps(summaries, labels, note)
    for name, runs in grouped(results.runs, "scenario").items():
        yield ("policies", name), _policies(results.scenarios[name], runs, labels)


def _panels(count: int, width: float, height: float) -> tuple[Figure, list[Any]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    layout = ConstrainedLayoutEngine(hspace=0.07, wspace=0.04)
    figure = Figure((max(width * columns, 7), height * rows + 0.7), layout=layout)
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _finite(values: Any) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def _curves(results: Results, labels: dict[str, str], note: str) -> Figure:
    scenarios = results.scenarios
    figure, panels = _panels(len(scenarios), 3.8, 3.0 if len(scenarios) > 1 else 4.0)
    trained = [run for run in results.runs if run.curve]
    learners = list(grouped(trained, "agent"))
    palette = matplotlib.colormaps["tab10" if len(learners) <= 10 else "tab20"]
    legend = {}
    for axes, (name, reference) in zip(panels, scenarios.items(), strict=True):
        for agent, runs in grouped(grouped(trained, "scenario").get(name, []), "agent").items():
            colour = palette(learners.index(agent) % palette.N)
            steps, gaps = _aligned(runs)
            # An infinite gap draws nothing, but its steps must still span the axis.
            axes.update_datalim(np.column_stack([steps, steps]), updatey=False)
            (legend[labels[agent]],) = axes.plot(
                steps, _finite(interquartile_mean(gaps)), color=colour, marker="o", markevery=[-1]
            )
            spread = _finite(gaps.min(axis=0)), _finite(gaps.max(axis=0))
            axes.fill_between(steps, *spread, color=colour, alpha=0.2, linewidth=0)
        for key, (label, line) in _BASELINES.items():
            gap = _finite(reference.baseline_gaps[key])
            legend[label] = axes.axhline(gap, color="0.3", linestyle=line, linewidth=1)
        axes.set(title=shorten(name), xlabel="training steps", ylabel="exact gap to the optimum")
        _logarithmic(axes, bool(axes.collections))
    columns = _legend_columns(list(legend), figure.get_figwidth())
    figure.set_figheight(figure.get_figheight() + 0.2 * ((len(legend) - 1) // columns))
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=columns, title=note)
    return figure


def _legend_columns(labels: list[str], inches: float) -> int:
    widths = [0.6 + 0.07 * len(label) for label in labels]
    return len(labels) if sum(widths) < inches else max(1, int(inches / max(widths)))


def _aligned(runs: list[RunRecord]) -> tuple[np.ndarray, np.ndarray]:
    """Each seed's curve at the same steps. Step 0 has no place on a logarithmic axis."""
    curves = [np.array([(p.steps, p.gap) for p in run.curve]).T for run in runs]
    steps = np.unique(np.concatenate([curve[0] for curve in curves]))
    steps = steps[steps > 0]
    return steps, np.array([np.interp(steps, *curve) for curve in curves])


def _logarithmic(axes: Any, has_curves: bool) -> None:
    lowest, highest = _finite(axes.dataLim.intervaly)
    if has_curves:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        axes.set_xticks([])
    axes.set_yscale("symlog", linthresh=_SMALLEST_GAP, linscale=0.3)
    axes.set_ylim(
        lowest / 2 if lowest > 2 * _SMALLEST_GAP else 0.0,
        highest * 1.5 if highest > _SMALLEST_GAP else 0.01,
    )
    ticks = [0.0, *(m * 10.0**e for e in range(-4, 5) for m in (1, 3))]
    axes.yaxis.set_major_locator(ticker.FixedLocator(ticks))
    axes.yaxis.set_major_formatter(lambda gap, _: f"{100 * gap:.3g}%")
    axes.grid(axis="y", color="0.92")


def _gaps(summaries: list[Summary], labels: dict[str, str], note: str) -> Figure:
    scenarios = list(dict.fromkeys(s.scenario for s in summaries))
    figure, panels = _panels(len(scenarios), 3.8 + (len(labels) > 8), 0.9 + 0.26 * len(labels))
    for axes, scenario in zip(panels, scenarios, strict=True):
        shown = [s for s in summaries if s.scenario == scenario]
        where, when = _finite([(s.where, s.when) for s in shown]).T
        rows = np.arange(len(shown))
        bars = (
            axes.barh(rows, where, color="#4477aa"),
            axes.barh(rows, when, left=where, color="C1"),
        )
        reach = _SMALLEST_GAP
        for row, s in enumerate(shown):
            if s.gap_low is not None:
                axes.plot([s.gap_low, s.gap_high], [row, row], "k|-", linewidth=1)
            end = max(s.gap, s.gap_high or 0.0) if math.isfinite(s.gap) else 0.0
            axes.annotate(percent(s.gap), (end, row), (4, -3), textcoords="offset points")
            reach = max(reach, end)
        axes.set_yticks(rows, [labels[s.agent] for s in shown])
        axes.set(title=shorten(scenario or ALL), xlabel="exact gap", xlim=(0, 1.3 * reach))
        axes.invert_yaxis()
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4))
        axes.xaxis.set_major_formatter(lambda gap, _: f"{100 * gap:.3g}%")
    figure.legend(bars, ["where", "when"], loc="outside lower center", ncols=2, title=note)
    return figure


def _policies(reference: Reference, runs: list[RunRecord], labels: dict[str, str]) -> Figure:
    """The optimum beside each learner's median seed, or beside the planners if none learned."""
    scenario = Scenario(reference.definition)
    shown: dict[str, Reference | RunRecord] = {"optimal": reference}
    for agent, group in grouped([run for run in runs if run.curve] or runs, "agent").items():
        run = sorted(group, key=lambda run: run.gap)[len(group) // 2]
        shown[f"{labels[agent]}\nseed {run.seed}, gap {percent(run.gap)}"] = run
    columns = min(len(shown), 4)
    rows = math.ceil(len(shown) / columns)
    figure = Figure((3.3 * columns + 0.8, 3.2 * rows + 0.4), layout="constrained")
    grid = figure.add_gridspec(rows, 2 * columns, width_ratios=[2.6, 1] * columns)
    top = max(np.max(policy.transitions) for policy in shown.values())
    longest = max(max(policy.periods) for policy in shown.values())
    for k, (title, policy) in enumerate(shown.items()):
        moves, stays = figure.add_subplot(grid[2 * k]), figure.add_subplot(grid[2 * k + 1])
        image = draw_policy(moves, stays, scenario, policy.transitions, policy.periods, top)
        stays.plot(reference.periods, range(scenario.n), "k.", markersize=4)
        stays.set_xlim(0, 1.08 * longest)
        moves.set_title(title)
        if k % columns:
            moves.set(ylabel="", yticks=[])
    figure.colorbar(image, ax=figure.axes, label="probability of the move", fraction=0.03, pad=0.01)
    figure.suptitle(f"{shorten(scenario.name)} (dots: the optimal periods)")
    return figure
