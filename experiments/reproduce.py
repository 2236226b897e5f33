"""Reproduces the three panels of the paper's figure 2, for ``mtd-gym reproduce``.

Each panel varies one argument of `random_scenario`. At each of its values, the planners solve many
random scenarios, and the figure shows their mean costs. docs/model.md describes the method.

The *exposure* w(τ) is the expected loss from an attack in a period of length τ. The paper's
planners estimate it from samples of the attack times. Ours do so only if `samples` is set.
"""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import special
from tqdm import tqdm

from mtd_gym import InputError, Scenario, evaluate, random_scenario
from mtd_gym.agents import Solution, proportional_sampling, random_sampling, solve
from mtd_gym.agents.vi import value_iteration
from mtd_gym.experiments.formatting import csv_table, plain_table
from mtd_gym.files.writing import naming_failed_write, write_atomically, write_json
from mtd_gym.utils import pictures

VERSION = 1  # of the format of figure2.json


class Figure2Panel(NamedTuple):
    """The x axis of one panel.

    Attributes:
        argument: The argument of `random_scenario` that the panel varies.
        label: The label of the axis.
        xs: The values that the argument takes.
    """

    argument: str
    label: str
    xs: tuple[float, ...]


PANELS = {
    "a": Figure2Panel("n", "number of configurations", (5, 10, 15, 20, 25, 30)),
    "b": Figure2Panel("nu", "centre of the mean attack times, ν", (0.5, 1, 1.5, 2, 2.5)),
    "c": Figure2Panel("spread", "half-width of the migration costs", (0, 0.5, 1, 1.5)),
}
_PLANNERS: dict[str, Callable[[Scenario], Solution]] = {
    "value_iteration": value_iteration,  # by default it stops at the paper's tolerance, ω
    "random_sampling": random_sampling,
    "proportional_sampling": proportional_sampling,
    "optimal": solve,
}
# The colour, the marker and the line style of each planner that is drawn.
_LINE_STYLES = {
    "value_iteration": ("C0", "o", "-"),
    "random_sampling": ("C1", "s", "-"),
    "proportional_sampling": ("C2", "x", "--"),
}


class Figure2Point(NamedTuple):
    """One planner's mean cost rate at one x of a panel. The fields are figure2.csv's columns.

    Attributes:
        panel: "a", "b" or "c".
        x: The value of the panel's argument.
        policy: The name of the planner.
        mean: The mean cost rate, under the exposure w that the planner was given.
        low: The lower end of the mean's 95% interval.
        high: The upper end.
        exact_mean: The mean cost rate of the same policies under the exact w.
    """

    panel: str
    x: float
    policy: str
    mean: float
    low: float
    high: float
    exact_mean: float


def reproduce(folder: Path, draws: int, samples: int | None, seed: int) -> str:
    """Measure all points, and write figure2.png, .pdf, .csv and .json into a folder.

    The other arguments are those of `measure`.

    Returns:
        The mean costs, as a table for the terminal.
    """
    settings = {"version": VERSION, "draws": draws, "samples": samples, "seed": seed}
    _prepare_folder(folder, settings)

    positions = [(panel, x) for panel in PANELS for x in PANELS[panel].xs]
    points = []
    rows = [["panel", "x", *_PLANNERS]]
    for panel, x in tqdm(positions, unit="point", disable=None):
        measured = measure(panel, x, draws, samples, seed)
        points += measured
        rows.append([panel, f"{x:g}", *(f"{point.mean:.4f}" for point in measured)])

    write_json(folder / "figure2.json", settings)
    write_atomically(folder / "figure2.csv", csv_table([Figure2Point._fields, *points]))
    with pictures.style():
        figure = _draw_figure(points)
        pictures.save(figure, folder / "figure2.png")
        pictures.save(figure, folder / "figure2.pdf")
    return plain_table(rows, numeric=range(1, 6))


def measure(panel: str, x: float, draws: int, samples: int | None, seed: int) -> list[Figure2Point]:
    """Measure every planner's mean cost rate at one x of a panel.

    Args:
        panel: "a", "b" or "c".
        x: One of that panel's `xs`.
        draws: The number of sets of attack times, and of migration matrices. Each set is tried with
            each matrix, so there are draws × draws trials.
        samples: The number of attack times for each configuration from which the planners estimate
            the exposure w. With None they are given the exact w.
        seed: Seeds the scenarios and the samples.

    Returns:
        A point for each planner.
    """
    rng = np.random.default_rng([seed, ord(panel), PANELS[panel].xs.index(x)])
    arguments: dict[str, Any] = {PANELS[panel].argument: x}
    documents = [
        random_scenario(f"paper-{panel}", seed=int(scenario_seed), **arguments).to_dict()
        for scenario_seed in rng.integers(2**32, size=draws)
    ]

    # In these tables, a row has one set of attack times and a column has one migration matrix.
    planned_costs = {name: np.empty((draws, draws)) for name in _PLANNERS}
    exact_costs = {name: np.empty((draws, draws)) for name in _PLANNERS}
    for row in range(draws):
        if samples:
            sampled_configurations = [
                {"attack_time": _sampled_attack_time(entry["attack_time"]["mean"], samples, rng)}
                for entry in documents[row]["configurations"]
            ]
        for column in range(draws):
            document = documents[row] | {"migration_cost": documents[column]["migration_cost"]}
            exact = Scenario(document)
            given = exact
            if samples:
                given = Scenario(document | {"configurations": sampled_configurations})
            for name, planner in _PLANNERS.items():
                solution = planner(given)
                planned_costs[name][row, column] = solution.cost
                exact_costs[name][row, column] = evaluate(exact, solution).cost

    points = []
    for name in _PLANNERS:
        mean, low, high = _mean_and_interval(planned_costs[name])
        exact_mean = float(exact_costs[name].mean())
        points.append(Figure2Point(panel, x, name, mean, low, high, exact_mean))
    return points


def _sampled_attack_time(mean: float, samples: int, rng: np.random.Generator) -> dict[str, object]:
    """A scenario's entry for an attack time that is known only by draws from an exponential."""
    return {"distribution": "empirical", "samples": rng.exponential(mean, samples)}


def _mean_and_interval(costs: np.ndarray) -> tuple[float, float, float]:
    """The mean of costs with shape (draws, draws), and the two ends of its 95% t interval.

    Trials in one row or column share a draw, and are not independent. So the error comes from the
    row means and the column means, and not from all cells.
    """
    draws = len(costs)
    variance = (costs.mean(axis=0).var(ddof=1) + costs.mean(axis=1).var(ddof=1)) / draws
    t_quantile = special.stdtrit(draws - 1, 0.975)
    margin = float(t_quantile * variance**0.5)
    mean = float(costs.mean())
    return mean, mean - margin, mean + margin


def _prepare_folder(folder: Path, settings: Mapping[str, int | None]) -> None:
    """Make the output folder, and refuse to overwrite a figure that has other settings."""
    with naming_failed_write(folder):
        folder.mkdir(parents=True, exist_ok=True)
    if not any(folder.glob("figure2.*")):
        return
    try:
        stored = json.loads((folder / "figure2.json").read_bytes())
    except (OSError, ValueError):
        stored = None
    if stored != settings:
        raise InputError(f"{folder} has a figure made with other settings; choose another --out")


def _draw_figure(points: list[Figure2Point]) -> Figure:
    figure = Figure((10.5, 3.6), layout="constrained")
    for axes, (name, panel) in zip(figure.subplots(1, 3), PANELS.items(), strict=True):
        for policy, (colour, marker, line_style) in _LINE_STYLES.items():
            curve = [point for point in points if point.panel == name and point.policy == policy]
            means = [point.mean for point in curve]
            lows = [point.low for point in curve]
            highs = [point.high for point in curve]
            label = policy.replace("_", " ")
            axes.plot(panel.xs, means, line_style, color=colour, marker=marker, label=label)
            axes.fill_between(panel.xs, lows, highs, color=colour, alpha=0.15, linewidth=0)
        axes.set(title=f"({name})", xlabel=panel.label, ylabel="time-average cost", xticks=panel.xs)
    handles, labels = axes.get_legend_handles_labels()  # the same in every panel
    figure.legend(handles, labels, loc="outside lower center", ncols=3)
    return figure
