"""Search a learner's settings, on a seed and on held-out scenarios that no report uses.

It is a coordinate search: each setting in turn moves along its ladder while that lowers the
geometric mean of the exact gaps, or for `ppo-recurrent` the regret. Every run goes into
benchmarks/results/tuning-AGENT.csv, and a run that is there already is not repeated. Copy the
result into agents/registry/learners.yaml.
"""

import argparse
import csv
import json
import statistics
import time
from pathlib import Path
from typing import Any

from mtd_gym import Scenario, random_scenario
from mtd_gym.agents import split_gap
from mtd_gym.agents.gaps.held_out import scores_on
from mtd_gym.agents.rl import Learner, train
from mtd_gym.env.family.definition import Family
from mtd_gym.scoring.agent_under_test import AgentUnderTest

SEED = 100
SCENARIO_SEEDS = range(5000, 5100)  # in a family
WORTH_A_MOVE = 0.97  # a smaller gain may well be luck
HOPELESS = 1.1  # the other scenarios are skipped once the first ones are this much worse

# Each setting's ladder, and the value on it where the search begins.
LADDERS: dict[str, dict[str, tuple[list[Any], Any]]] = {
    "ppo": {
        "log_std": ([-2.2, -1.9, -1.6, -1.3, -1.0], -1.6),
        "last_log_std": ([-5, -4.5, -4, -3.5, -3], -4),
        "learning_rate": ([1e-3, 2e-3, 3e-3, 5e-3, 1e-2], 3e-3),
        "width": ([32, 64, 128], 64),
        "rollout": ([2, 4, 8, 16], 8),
    },
    "sac": {
        "first_temperature": ([0.08, 0.15, 0.3, 0.6], 0.3),
        "target_entropy": ([-5, -4, -3, -2.2], -3),
        "learning_rate": ([1e-3, 2e-3, 3e-3, 5e-3], 3e-3),
        "buffer_size": ([2000, 4000, 12_000], 4000),
    },
    "ppo-recurrent": {
        "discount": ([0, 0.99], 0.99),
        "log_std": ([-1.6, -0.9], -0.9),
    },
}
# The budget of a run.
FIXED: dict[str, dict[str, Any]] = {
    "ppo": {"steps": 2_000_000, "envs": 512, "batch_size": 1024, "layers": 1, "epochs": 1},
    "sac": {"steps": 1_280_000, "envs": 1024, "gradient_steps": 4, "batch_size": 256, "width": 128},
    "ppo-recurrent": {"steps": 10_000_000},
}


def targets(agent: str) -> list[Scenario | Family]:
    if agent == "ppo-recurrent":
        return [Family.of({"family": "paper-a", "n": 10, "observe": "outcome"})]
    built_in = [Scenario.load(name) for name in ("paper-30", "timing-8", "paper-10")]
    return [*built_in, random_scenario("timing", n=8, seed=SEED)]


def score(learner: Learner, target: Scenario | Family) -> float:
    if isinstance(target, Scenario):
        return split_gap(target, learner).gap
    return statistics.mean(
        scores_on(AgentUnderTest(learner).bind(target), target, SCENARIO_SEEDS, SEED)
    )


class Trials:
    """The score of each set of settings on each scenario, kept in a file."""

    def __init__(self, agent: str, path: Path) -> None:
        self._agent, self._path = agent, path
        if not path.exists():
            path.write_text("settings,scenario,seed,gap,seconds\n")
        with path.open() as file:
            rows = list(csv.DictReader(file))
        self._gaps = {(row["settings"], row["scenario"]): float(row["gap"]) for row in rows}

    def gap(self, settings: dict[str, Any], scenario: Scenario | Family) -> float:
        key = json.dumps(settings, sort_keys=True), scenario.name
        if key not in self._gaps:
            start = time.process_time()
            learner = train(scenario, self._agent, seed=SEED, **settings)
            seconds = round(time.process_time() - start)
            self._gaps[key] = round(score(learner, scenario), 6)
            with self._path.open("a", newline="") as file:
                row = [*key, SEED, self._gaps[key], seconds]
                csv.writer(file, lineterminator="\n").writerow(row)
        return self._gaps[key]

    def is_better(self, new: dict[str, Any], old: dict[str, Any]) -> bool:
        ratios = []
        for scenario in targets(self._agent):
            ratios.append(self.gap(new, scenario) / self.gap(old, scenario))
            if statistics.geometric_mean(ratios) > HOPELESS:
                return False
        return statistics.geometric_mean(ratios) < WORTH_A_MOVE


def search(agent: str, trials: Trials, sweeps: int) -> dict[str, Any]:
    best = FIXED[agent] | {key: first for key, (_, first) in LADDERS[agent].items()}
    for _ in range(sweeps):
        for key, (ladder, _) in LADDERS[agent].items():
            place = ladder.index(best[key])
            for rungs in (ladder[place + 1 :], ladder[:place][::-1]):
                for value in rungs:
                    if not trials.is_better(best | {key: value}, best):
                        break
                    best = best | {key: value}
                if best[key] != ladder[place]:
                    break
            print(f"{key}: {best[key]}", flush=True)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("agent", choices=LADDERS)
    parser.add_argument("--sweeps", type=int, default=1, help="passes over all settings")
    args = parser.parse_args()
    trials = Trials(args.agent, Path(__file__).parent / "results" / f"tuning-{args.agent}.csv")
    best = search(args.agent, trials, args.sweeps)
    print(best)
    for target in targets(args.agent):
        print(f"{target.name}: {trials.gap(best, target):.2%}")


if __name__ == "__main__":
    main()
