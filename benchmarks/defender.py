"""The live defender's first migrations, and its gap where attack times have a hard start.

Its settings were tuned on seeds from 100 up. It exits with 1 if a target is missed.
"""

import argparse
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
from trials import report

from mtd_gym import Scenario, random_scenario
from mtd_gym.agents import ModelBased, RecordRegret, split_gap

# Each family's size, and the most mean regret that is allowed after 200 and 1,000 migrations.
FAMILIES = {"paper-a": (10, 0.12, 0.04), "timing": (8, 0.51, 0.12), "mixed": (5, 0.67, 0.19)}
HARD = ("deterministic", "uniform", "empirical")


def hard_start(seed: int) -> Scenario:
    rng, law = np.random.default_rng(seed), HARD[seed % 3]
    keys = {
        "deterministic": lambda start: {"value": start},
        "uniform": lambda start: {"low": start, "high": start + rng.uniform(0.5, 2)},
        "empirical": lambda start: {"samples": start + rng.exponential(1, 4)},
    }[law]
    times = [{"distribution": law, **keys(start)} for start in rng.uniform(0.5, 3, 5)]
    costs = rng.uniform(0.02, 0.4, (5, 5))
    return Scenario.load(
        {"configurations": [{"attack_time": t} for t in times], "migration_cost": costs}
    )


def trial(family: str, scenario: Scenario, seed: int, steps: int) -> dict:
    env = RecordRegret(gym.make("MTD-v0", scenario=scenario, outcomes="sampled"))
    game, defender = env.unwrapped, ModelBased(scenario.n, seed=seed)
    config, row = env.reset(seed=seed + 2**32)[1]["config"], {"family": family, "seed": seed}
    for step in range(1, steps + 1):
        p, tau = defender.decide(config)
        info = env.step(game.encode_action(p, tau))[4]
        defender.observe(config, p, tau, info)
        config = info["config"]
        if step in (200, 1000):
            row[f"regret_{step}"] = f"{env.regret:.6g}"
    blind = split_gap(scenario, lambda _: np.ones(scenario.n + 1)).gap
    return row | {"gap": f"{split_gap(scenario, defender.policy).gap:.6g}", "blind": f"{blind:.6g}"}


def table(trials: list[dict]) -> tuple[str, list[str]]:
    """The tables of the manual, and the targets that are missed."""
    lines = ["| draws | regret after 200 | after 1,000 | gap of blind uniform moves |"]
    lines, missed = [*lines, "| --- | ---: | ---: | ---: |"], []
    for family, (n, *limits) in FAMILIES.items():
        own = [t for t in trials if t["family"] == family]
        means = [
            np.mean([float(t[k]) for t in own]) for k in ("regret_200", "regret_1000", "blind")
        ]
        lines.append(f"| `{family}`, n = {n} | " + " | ".join(f"{m:.1%}" for m in means) + " |")
        missed += [family] * bool((np.array(means[:2]) > limits).any())
    gaps = ", ".join(f"{float(t['gap']):.1%}" for t in trials if t["family"] == "hard start")
    lines += ["", f"Gaps after 5,000 migrations, on draws with a hard earliest moment: {gaps}."]
    return "\n".join(lines) + "\n", missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--out", type=Path, help="a CSV file for every run")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    trials = [
        trial(family, random_scenario(family, seed=seed, n=n), seed, 1000)
        for family, (n, *_) in FAMILIES.items()
        for seed in range(args.first, args.first + 20)
    ]
    trials += [
        trial("hard start", hard_start(s), s, 5000) for s in range(args.first, args.first + 9)
    ]
    return report(trials, table, args.out)


if __name__ == "__main__":
    sys.exit(main())
