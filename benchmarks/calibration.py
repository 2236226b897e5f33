"""How well `likely_cost` and `hedge` do on simulated systems whose truth is known.

The estimator was tuned on seeds from 1,000 up. It exits with 1 if a target is missed.
"""

import argparse
import itertools
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import stats
from trials import report

from mtd_gym import Scenario, evaluate
from mtd_gym.agents import hedge, solve
from mtd_gym.agents.advice.hedging import costs_in, judging, summary

LAWS = {"smooth": ("weibull", "lognormal"), "odd": ("hard start", "two modes", "uniform")}
SETTINGS = list(itertools.product(LAWS, (3, 8), (10, 30, 100)))
LEVELS = (np.arange(4000) + 0.5) / 4000


def quantiles(law: str, rng: np.random.Generator) -> np.ndarray:
    scale = rng.uniform(15, 60)
    if law == "weibull":
        return scale * (-np.log1p(-LEVELS)) ** (1 / rng.uniform(0.8, 2.5))
    if law == "lognormal":
        return scale * np.exp(rng.uniform(0.4, 1.2) * stats.norm.ppf(LEVELS))
    start = rng.uniform(0.2, 0.8)
    if law == "hard start":
        return scale * (start - (1 - start) * np.log1p(-LEVELS))
    if law == "uniform":
        return scale * (start + 2 * (1 - start) * LEVELS)
    modes = np.where(rng.random(len(LEVELS)) < rng.uniform(0.2, 0.5), 0.25, 1.5)
    return scale * modes * np.exp(0.25 * stats.norm.ppf(LEVELS))


def system(truth: str, n: int, attacks: int, seed: int) -> tuple[Scenario, Scenario]:
    """The real system, and the scenario that its log gives. Watching stops at U(30, 150)."""
    rng = np.random.default_rng([seed, n, attacks, truth == "odd"])
    laws, logs = [quantiles(rng.choice(LAWS[truth]), rng) for _ in range(n)], []
    for law in laws:
        took, stopped = np.ones(1), np.zeros(1)
        while (took > stopped).all():  # a log in which nothing finished is refused
            took, stopped = rng.choice(law, attacks), rng.uniform(30, 150, attacks)
        logs.append([f"{b}+" if a > b else a for a, b in zip(took, stopped, strict=True)])
    costs, rates = rng.uniform(10, 90, (n, n)), rng.uniform(10, 50, n)
    real, logged = (
        Scenario.load(
            {
                "period": {"min": 1, "max": 72, "step": 1},
                "migration_cost": costs,
                "configurations": [
                    {"attack_time": {"distribution": "empirical", "samples": each}, "loss_rate": r}
                    for each, r in zip(samples, rates, strict=True)
                ],
            }
        )
        for samples in (laws, logs)
    )
    return real, logged


def trial(case: tuple[str, int, int, int]) -> dict:
    warnings.simplefilter("ignore")
    real, logged = system(*case)
    plain, plausible = (
        solve(logged),
        judging(logged, seed=0),
    )  # the draws of `likely_cost`, made once
    costs = {"optimum": solve(real).cost, "printed": plain.cost}
    for name, policy in (("plain", plain.policy), ("hedged", hedge(logged).policy)):
        costs[f"{name}_real"] = evaluate(real, policy).cost
        costs |= {f"{name}_{k}": v for k, v in vars(summary(costs_in(plausible, policy))).items()}
    labels = dict(zip(("truth", "n", "attacks", "seed"), case, strict=True))
    return labels | {key: f"{value:.6g}" for key, value in costs.items()}


def table(trials: list[dict]) -> tuple[str, list[str]]:
    """The table of the manual, and the targets that are missed."""
    lines = [
        "| truth | n | attacks | real over printed | range covers | error of the likely cost "
        "| high over low | median gap | mean gap |",
        "| --- |" + " ---: |" * 8,
    ]
    missed, coverage = [], []
    for setting in SETTINGS:
        own = [t for t in trials if (t["truth"], int(t["n"]), int(t["attacks"])) == setting]
        real, cost, low, high = (
            np.array([[float(t[f"{name}_{key}"]) for t in own] for name in ("plain", "hedged")])
            for key in ("real", "cost", "low", "high")
        )
        best, printed = (np.array([float(t[key]) for t in own]) for key in ("optimum", "printed"))
        covers = ((low <= real) & (real <= high)).mean(axis=1)
        error, width = np.median(cost / real - 1, axis=1), np.median(high / low, axis=1)
        median, mean = np.median(real / best - 1, axis=1), np.mean(real / best - 1, axis=1)
        shown = [(covers, ".0%"), (error, "+.1%"), (width, ".2f"), (median, ".1%"), (mean, ".1%")]
        cells = [", ".join(f"{value:{form}}" for value in pair) for pair, form in shown]
        over = f"{np.median(real[0] / printed - 1):+.0%}"
        lines.append("| " + " | ".join([*map(str, setting), over, *cells]) + " |")
        met = {
            "coverage": covers.min() >= 0.7,
            "error": abs(error).max() <= 0.1,
            "width": setting[2] < 100 or width.max() <= 1.4,
            "gain": setting[::2] != ("smooth", 10) or median[1] <= median[0] * 2 / 3,
            "harm": mean[1] <= mean[0] + 0.02,
        }
        missed += [f"{target} at {setting}" for target in met if not met[target]]
        coverage.append(covers)
    overall = np.mean(coverage, axis=0)
    lines.append(f"| all | | | | {overall[0]:.0%}, {overall[1]:.0%} | | | | |")
    return "\n".join(lines) + "\n", missed + ["overall coverage"] * bool(overall.min() < 0.8)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=100, help="for each setting")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--out", type=Path, help="a CSV file for every system's costs")
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.systems)
    with ProcessPoolExecutor() as pool:
        trials = list(pool.map(trial, [(*setting, seed) for setting in SETTINGS for seed in seeds]))
    return report(trials, table, args.out)


if __name__ == "__main__":
    sys.exit(main())
