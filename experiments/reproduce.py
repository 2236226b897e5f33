"""The three panels of the paper's figure 2."""

import itertools
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import special
from tqdm import tqdm

from mtd_gym import InputError, Scenario, evaluate, random_scenario
from mtd_gym.agents import proportional_sampling, random_sampling, solve
from mtd_gym.agents.vi import value_iteration
from mtd_gym.experiments.formatting import csv_table, plain_table
from mtd_gym.files.writing import write_atomically, write_json
from mtd_gym.utils import pictures

VERSION = 1
PANELS: dict[str, tuple[str, str, tuple[float, ...]]] = {
    "a": ("n", "number of configurations", (5, 10, 15, 20, 25, 30)),
    "b": ("nu", "centre of the mean attack times, ν", (0.5, 1, 1.5, 2, 2.5)),
    "c": ("spread", "half-width of the migration costs", (0, 0.5, 1, 1.5)),
}
_PLANNERS: dict[str, Any] = {
    "value_iteration": value_iteration,  # its default tolerance is the paper's ω
    "random_sampling": random_sampling,
    "proportional_sampling": proportional_sampling,
    "optimal": solve,
}


class Figure2Point(NamedTuple):
    panel: str
    x: float
    policy: str
    mean: float  # under the w that the planner was given
    low: float
    high: float
    exact_mean: float  # of the same policies under the exact w


def measure(panel: str, x: float, draws: int, samples: int | None, seed: int) -> list[Figure2Point]:
    """Cross `draws` sets of attack times with `draws` migration matrices."""
    argument, _, xs = PANELS[panel]
    rng = np.random.default_rng([seed, ord(panel), xs.index(x)])
    setting: dict[str, Any] = {argument: x}
    drawn = [
        random_scenario(f"paper-{panel}", seed=int(draw), **setting).to_dict()
        for draw in rng.integers(2**32, size=draws)
    ]
    costs = np.empty((len(_PLANNERS), 2, draws, draws))
    for row, column in itertools.product(range(draws), repeat=2):
        document = drawn[row] | {"migration_cost": drawn[column]["migration_cost"]}
        if column == 0 and samples:
            estimated = [_estimate(entry, samples, rng) for entry in document["configurations"]]
        exact = Scenario(document)
        given = Scenario(document | {"configurations": estimated}) if samples else exact
        for k, planner in enumerate(_PLANNERS.values()):
            solution = planner(given)
            costs[k, :, row, column] = solution.cost, evaluate(exact, solution).cost
    return [
        Figure2Point(panel, x, policy, *_mean_and_interval(table), float(exact_table.mean()))
        for policy, (table, exact_table) in zip(_PLANNERS, costs, strict=True)
    ]


def _estimate(entry: dict[str, Any], samples: int, rng: np.random.Generator) -> dict[str, Any]:
    times = rng.exponential(entry["attack_time"]["mean"], samples)
    return {"attack_time": {"distribution": "empirical", "samples": times}}


def _mean_and_interval(table: np.ndarray) -> tuple[float, float, float]:
    """Trials share rows and columns, so the error comes from those means, not from all cells."""
    draws = len(table)
    variance = (table.mean(axis=0).var(ddof=1) + table.mean(axis=1).var(ddof=1)) / draws
    mean, margin = float(table.mean()), float(special.stdtrit(draws - 1, 0.975) * variance**0.5)
    return mean, mean - margin, mean + margin


def reproduce(folder: Path, draws: int, samples: int | None, seed: int) -> str:
    """Write the figure and its CSV. Returns the means as a table."""
    settings = {"version": VERSION, "draws": draws, "samples": samples, "seed": seed}
    _claim(folder, settings)
    places = [(panel, x) for panel, (_, _, xs) in PANELS.items() for x in xs]
    points = tqdm(places, unit="point", disable=None)
    groups = [measure(panel, x, draws, samples, seed) for panel, x in points]
    points = [point for group in groups for point in group]
    write_json(folder / "figure2.json", settings)
    write_atomically(folder / "figure2.csv", csv_table([Figure2Point._fields, *points]))
    with pictures.style():
        figure = _figure(points)
        for kind in ("png", "pdf"):
            pictures.save(figure, folder / f"figure2.{kind}")
    rows = [[g[0].panel, f"{g[0].x:g}", *(f"{point.mean:.4f}" for point in g)] for g in groups]
    return plain_table([["panel", "x", *_PLANNERS], *rows], range(1, 6))


def _claim(folder: Path, settings: dict[str, Any]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.glob("figure2.*")):
        try:
            stored = json.loads((folder / "figure2.json").read_bytes())
        except (OSError, ValueError):
            stored = None
        if stored != settings:
            raise InputError(
                f"{folder} has a figure made with other settings; choose another --out"
            )


def _figure(points: list[Figure2Point]) -> Figure:
    figure = Figure((10.5, 3.6), layout="constrained")
    looks = {
        "value_iteration": ("C0", "o", "-"),
        "random_sampling": ("C1", "s", "-"),
        "proportional_sampling": ("C2", "x", "--"),
    }
    for axes, (panel, (_, label, xs)) in zip(figure.subplots(1, 3), PANELS.items(), strict=True):
        for policy, (colour, marker, line) in looks.items():
            chosen = [p for p in points if (p.panel, p.policy) == (panel, policy)]
            mean, low, high = np.array([(p.mean, p.low, p.high) for p in chosen]).T
            axes.plot(xs, mean, line, color=colour, marker=marker, label=policy.replace("_", " "))
            axes.fill_between(xs, low, high, color=colour, alpha=0.15, linewidth=0)
        axes.set(title=f"({panel})", xlabel=label, ylabel="time-average cost", xticks=xs)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
