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
from mtd_gym.agents.gaps.period_figure import period_figure
from mtd_gym.agents.registry.interface import ATTACK_TIMES, CHOICES
from mtd_gym.experiments.formatting import EXPOSURE_NOTE, percent
from mtd_gym.experiments.plotting import draw_policy
from mtd_gym.experiments.report.causes import tabulated_learners
from mtd_gym.experiments.report.notes import CHOICES_NOTE, agents_told
from mtd_gym.experiments.report.statistics import Summary, grouped, interquartile_mean
from mtd_gym.experiments.report.tables import ALL
from mtd_gym.experiments.results import Reference, Results, RunRecord
from mtd_gym.utils.pictures import shorten

_BASELINES = {"rs": ("random sampling", ":"), "ps": ("proportional sampling", "--")}
_SMALLEST_GAP = 1e-4  # the solver's tolerance; the gap axis is linear below it


def all_figures(results: Results, summaries: list[Summary]) -> Iterator[tuple[tuple, Figure]]:
    labels = {name: shorten(name, 32) for name in grouped(results.runs, "agent")}
    footnotes = []
    for mark, knowledge, text in (
        ("*", ATTACK_TIMES, EXPOSURE_NOTE),
        ("†", CHOICES, f"It {CHOICES_NOTE}."),
    ):
        if marked := agents_told(results, knowledge):
            labels |= {name: labels[name] + mark for name in marked}
            footnotes.append(f"{mark} {text}")
    note = "\n".join(footnotes)
    if results.scenarios:
        yield ("curves",), _curves(results, labels, note, "gap")
    if any(run.regret is not None for run in results.runs):
        yield ("regret",), _curves(results, labels, note, "regret")
    if summaries:
        yield ("gaps",), _gaps(summaries, labels, note)
    for name, runs in grouped(results.runs, "scenario").items():
        if not results.scenarios[name].is_family:
            yield ("policies", name), _policies(results.scenarios[name], runs, labels)
        if learners := tabulated_learners(runs):
            marks = {labels[agent]: _median(own).periods for agent, own in learners.items()}
            scenario = Scenario(results.scenarios[name].definition)
            yield ("periods", name), period_figure(scenario, marks, most=12)
    if any(s.training_gap is not None for s in summaries):
        yield ("training-set",), training_set_figure(results, summaries)


def _median(runs: list[RunRecord]) -> RunRecord:
    return sorted(runs, key=lambda run: run.gap)[len(runs) // 2]


def _panels(count: int, width: float, height: float) -> tuple[Figure, list[Any]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    layout = ConstrainedLayoutEngine(hspace=0.07, wspace=0.04)
    figure = Figure((max(width * columns, 7), height * rows + 0.7), layout=layout)
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _finite(values: Any) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def _curves(results: Results, labels: dict[str, str], note: str, measure: str) -> Figure:
    scenarios = results.scenarios
    figure, panels = _panels(len(scenarios), 3.8, 3.0 if len(scenarios) > 1 else 4.0)
    trained = [run for run in results.runs if run.curve and run.curve[-1].steps]
    learners = list(grouped(trained, "agent"))
    palette = matplotlib.colormaps["tab10" if len(learners) <= 10 else "tab20"]
    legend = {}
    for axes, (name, reference) in zip(panels, scenarios.items(), strict=True):
        for agent, runs in grouped(grouped(trained, "scenario").get(name, []), "agent").items():
            colour = palette(learners.index(agent) % palette.N)
            steps, gaps = _aligned(runs, measure)
            if not len(steps):
                continue
            # An infinite gap draws nothing, but its steps must still span the axis.
            axes.update_datalim(np.column_stack([steps, steps]), updatey=False)
            (legend[labels[agent]],) = axes.plot(
                steps, _finite(interquartile_mean(gaps)), color=colour, marker="o", markevery=[-1]
            )
            spread = _finite(gaps.min(axis=0)), _finite(gaps.max(axis=0))
            axes.fill_between(steps, *spread, color=colour, alpha=0.2, linewidth=0)
        for key, gap in reference.baseline_gaps.items():
            (label, line), gap = _BASELINES[key], float(_finite(gap))
            legend[label] = axes.axhline(gap, color="0.3", linestyle=line, linewidth=1)
        axes.set(title=shorten(name), xlabel="migrations in training", ylabel=measure)
        _logarithmic(axes, bool(axes.collections))
    columns = _legend_columns(list(legend), figure.get_figwidth())
    figure.set_figheight(figure.get_figheight() + 0.2 * ((len(legend) - 1) // columns))
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=columns, title=note)
    return figure


def _legend_columns(labels: list[str], inches: float) -> int:
    widths = [0.6 + 0.07 * len(label) for label in labels]
    return len(labels) if sum(widths) < inches else max(1, int(inches / max(widths)))


def _aligned(runs: list[RunRecord], measure: str) -> tuple[np.ndarray, np.ndarray]:
    """Each seed's curve at the same steps. Step 0 has no place on a logarithmic axis."""
    points = [[(point.steps, getattr(point, measure)) for point in run.curve] for run in runs]
    known = [[point for point in each if point[1] is not None] for each in points]
    curves = [np.array(each).T for each in known if each]
    steps = np.unique(np.concatenate([[0], *(curve[0] for curve in curves)]))[1:]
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
    axes.yaxis.set_major_formatter(lambda gap, _: f"{100 * gap:,.8g}%")
    axes.grid(axis="y", color="0.92")


def _gaps(summaries: list[Summary], labels: dict[str, str], note: str) -> Figure:
    """Each panel has a linear axis of its own, so that both ends of each colour can be read off."""
    scenarios = list(dict.fromkeys(s.scenario for s in summaries))
    most = max(sum(s.scenario == scenario for s in summaries) for scenario in scenarios)
    figure, panels = _panels(len(scenarios), 3.8 + (most > 8), 0.9 + 0.26 * most)
    for axes, scenario in zip(panels, scenarios, strict=True):
        shown = [s for s in summaries if s.scenario == scenario]
        rows, gaps = np.arange(len(shown)), np.maximum(_finite([s.gap for s in shown]), 0)
        where = np.clip(_finite(np.array([s.where for s in shown], float)), 0, gaps)
        unsplit = np.where([s.where is None for s in shown], gaps, np.nan)
        bars = {
            "where": axes.barh(rows, where, color="#4477aa"),
            "when": axes.barh(rows, gaps - where, left=where, color="C1"),
            "scored by play": axes.barh(rows, unsplit, color="0.7"),
        }
        for row, s in enumerate(shown):
            if s.gap_low is not None:
                axes.plot([s.gap_low, s.gap_high], [row, row], "k|-", linewidth=1)
            axes.annotate(percent(s.gap), (_end(s), row), (4, -3), textcoords="offset points")
        axes.set_yticks(rows, [labels[s.agent] for s in shown])
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(lambda gap, _: f"{100 * gap:,.6g}%")
        axes.grid(axis="x", color="0.9")
        measure = "regret" if all(s.score == "regret" for s in shown) else "gap"
        axes.set(title=shorten(scenario or ALL), xlabel=measure, axisbelow=True)
        axes.set(xlim=(0, 1.3 * max(0.001, *map(_end, shown))), ylim=(most - 0.4, -0.6))
    if all(s.score == "exact" for s in summaries):
        del bars["scored by play"]
    title = "\n".join(filter(None, ["Each panel has its own scale." * (len(panels) > 1), note]))
    figure.legend(bars.values(), bars, loc="outside lower center", ncols=3, title=title)
    return figure


def _end(summary: Summary) -> float:
    return max(summary.gap, summary.gap_high or 0.0, 0.0) if math.isfinite(summary.gap) else 0.0


def training_set_figure(results: Results, summaries: list[Summary]) -> Figure:
    """The held-out gap against the number of training scenarios, for each family and learner."""
    lines: dict[tuple[str, str], dict[float, Summary]] = {}
    for s in summaries:
        size = results.scenarios[s.scenario or ""].definition.get("num_scenarios")
        if s.steps:
            family = (s.scenario or "").replace(f"-of{size}", "")
            lines.setdefault((family, s.agent), {})[size or math.inf] = s
    lines = {key: line for key, line in lines.items() if min(line) < math.inf}
    sizes = sorted({size for line in lines.values() for size in line if size < math.inf})
    endless = 10 * max(sizes, default=1)
    figure = Figure((7, 4.2), layout="constrained")
    axes: Any = figure.subplots()
    for k, ((family, agent), line) in enumerate(lines.items()):
        x, shown = (
            [min(size, endless) for size in sorted(line)],
            [line[size] for size in sorted(line)],
        )
        name, style = f"{shorten(agent)} on {shorten(family)}", {"color": f"C{k}", "marker": "o"}
        axes.plot(x, _finite([s.gap for s in shown]), label=f"{name}: held out", **style)
        ends = np.array([[s.gap_low, s.gap_high] for s in shown], float).T
        axes.fill_between(x, *ends, color=f"C{k}", alpha=0.2, linewidth=0)
        trained = _finite(np.array([s.training_gap for s in shown], float))
        axes.plot(x, trained, "--", label=f"{name}: training set", fillstyle="none", **style)
    _logarithmic(axes, has_curves=True)
    axes.set_xticks([*sizes, endless], [*(f"{size:,}" for size in sizes), "ever new"])
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.set(xlabel="training scenarios", ylabel="mean gap (logarithmic)")
    figure.legend(loc="outside lower center")
    return figure


def _policies(reference: Reference, runs: list[RunRecord], labels: dict[str, str]) -> Figure:
    """The optimum beside each learner's median seed, or beside the planners if none learned."""
    scenario = Scenario(reference.definition)
    shown: dict[str, Any] = {"optimal": reference}
    runs = [run for run in runs if run.transitions is not None]
    for agent, group in grouped([run for run in runs if run.curve] or runs, "agent").items():
        run = _median(group)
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
