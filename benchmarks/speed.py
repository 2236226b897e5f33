"""The speed limits, each as a ratio to a peer that is measured in the same run.

Run it on an idle machine. A row that misses its limit is measured again, since timings are noisy.
The script exits with 1 if a row misses in every attempt. Rows in seconds have no limit.
"""

import argparse
import compileall
import itertools
import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from calibration import system
from stepping import stepping

from mtd_gym import InputError, Scenario, random_scenario
from mtd_gym.agents import ModelBased, held_out, solve

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from oracles import occupancy_lp

ROOT = Path(__file__).resolve().parent.parent
ATTEMPTS = 3
VARIANTS: dict[str, dict] = {"sampled outcomes": {"outcomes": "sampled"}}
VARIANTS |= {f"`{kind}`": {"attacker": kind} for kind in ("quantal", "mistaken", "observer")}

ONE_SOLVE = """
import pickle, sys, time
from mtd_gym import Scenario, random_scenario
from mtd_gym.agents import solve
given, grid = pickle.load(sys.stdin.buffer), sys.argv[1] == "1"
scenario = random_scenario(**given) if "seed" in given else Scenario.load(given)
solve("paper-5" if grid else "webapp-cve")  # loads the compiled code
start = time.perf_counter()
assert solve(scenario, grid=grid).converged
print(time.perf_counter() - start, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""

FIRST_STEP = """
import time, gymnasium, mtd_gym
start = time.perf_counter()
env = gymnasium.make("MTD-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.perf_counter() - start)
"""


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def fastest(*functions: Callable[[], object], repeats: int = 7) -> list[float]:
    """Each function's best time. They take turns, so that drift in the machine hits all alike."""
    rounds = [[seconds(function) for function in functions] for _ in range(repeats + 1)]
    return [min(times) for times in zip(*rounds[1:], strict=True)]


def process(*command: str) -> Callable[[], object]:
    return partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)


class Row(NamedTuple):
    what: str
    measured: str
    value: float
    sign: str = ""  # empty for a figure with no target
    target: float = 0
    unit: str = "×"

    @property
    def met(self) -> bool:
        return {"≥": self.value >= self.target, "≤": self.value <= self.target, "": True}[self.sign]

    def __str__(self) -> str:
        shown = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        target = f"{self.sign} {self.target:,} {self.unit}" if self.sign else ""
        verdict = "" if self.met else " (missed)"
        return f"| {self.what} | {self.measured} | {shown} {self.unit}{verdict} | {target} |"


def ratio(what: str, above: float, below: float, sign: str, target: float) -> Row:
    times = (f"{each:.3g} s" if each >= 1 else f"{1e3 * each:.3g} ms" for each in (above, below))
    return Row(what, ", ".join(times), above / below, sign, target)


def against_lp(name: str, target: float) -> Row:
    scenario = Scenario.load(name)
    (grid,) = fastest(partial(solve, scenario, grid=True))
    lp = seconds(partial(occupancy_lp, scenario, options={}))
    return ratio(f"LP time over grid solve, `{name}`", lp, grid, "≥", target)


def alone(what: str, scenario: dict, grid: bool, target: float = 0) -> Row:
    """The time of one solve, and the peak memory of a process that does nothing else."""
    command = [sys.executable, "-c", ONE_SOLVE, str(int(grid))]
    output = subprocess.check_output(
        command, input=pickle.dumps(scenario), stderr=subprocess.DEVNULL
    )
    took, peak = map(float, output.split())
    sign = "≤" if target else ""
    return Row(f"peak memory, {what}", f"{took:.2g} s", peak * 1024 / 1e6, sign, target, "MB")


def solver() -> Iterator[Row]:
    yield against_lp("paper-30", 2000)
    scenario = Scenario.load("paper-30")
    times = fastest(partial(solve, scenario), partial(solve, scenario, grid=True))
    yield ratio("continuous over grid solve, `paper-30`", *times, "≤", 20)
    sizes = (random_scenario(n=n, seed=0) for n in (1000, 100))
    times = fastest(*(partial(solve, each, grid=True) for each in sizes))
    yield ratio("grid solve, n = 1,000 over n = 100", *times, "≤", 150)
    yield alone("grid solve, n = 1,000", {"n": 1000, "seed": 0}, True, 500)
    # pip compiled the peer's bytecode when it installed it. A checkout has none of its own where
    # PYTHONDONTWRITEBYTECODE is set, and would compile all its source at every start.
    for package in ("mtd_gym", "mtd_gym/agents", "mtd_gym/experiments"):
        compileall.compile_dir(ROOT / package, quiet=1)
    times = fastest(
        process(str(Path(sys.executable).with_name("mtd-gym")), "solve", "paper-10"),
        process(sys.executable, "-c", "import gymnasium, scipy.special"),
    )
    yield ratio(
        "`mtd-gym solve paper-10` over importing Gymnasium and `scipy.special`", *times, "≤", 3
    )


def shared() -> Iterator[Row]:
    yield against_lp("stack-12", 40)
    # Cheaper moves put the best periods inside their bounds, which is the harder case.
    large = random_scenario("stack", n=125, seed=0).to_dict()
    large["migration_cost"] = np.array(large["migration_cost"]) / 4
    yield alone("certified solve, n = 125 with 60 attacks", large, False)
    many, rng = Scenario.load("stack-27").to_dict(), np.random.default_rng(0)
    parts = sorted({part for entry in many["configurations"] for part in entry["components"]})
    for attacker, count in zip(many["attackers"], (333, 333, 334), strict=True):
        attacker["attacks"] = [
            {
                "name": f"flaw{k}",
                "affects": rng.choice(parts, rng.integers(1, 3), replace=False).tolist(),
                "loss_rate": rng.uniform(0.5, 1.5),
                "attack_time": {"distribution": "exponential", "mean": rng.uniform(1, 4)},
            }
            for k in range(count)
        ]
    yield alone("certified solve, n = 27 with 1,000 attacks", many, False)


def hedging(n: int = 30) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "logged.json")
        path.write_text(json.dumps(system("smooth", n, 10, seed=0)[1].to_dict()))
        command = process(
            str(Path(sys.executable).with_name("mtd-gym")), "solve", str(path), "--hedge"
        )
        took = fastest(command, repeats=2)[0] if n == 30 else seconds(command)
    yield Row(f"`mtd-gym solve --hedge`, n = {n}", "ten attacks each", took, unit="s")


def slow_hedging() -> Iterator[Row]:
    yield from hedging(300)


def slow_lp() -> Iterator[Row]:
    yield against_lp("stack-27", 400)


def with_kinks() -> dict:
    """Ten configurations, whose attack times are a log of 100, uniform and fixed in turn."""
    rng = np.random.default_rng(0)
    times = [
        [
            {"distribution": "empirical", "samples": rng.exponential(2, 100).tolist()},
            {"distribution": "uniform", "low": rng.uniform(0.2, 1), "high": rng.uniform(2, 4)},
            {"distribution": "deterministic", "value": rng.uniform(0.3, 3)},
        ][j % 3]
        for j in range(10)
    ]
    costs = rng.uniform(0, 1, (10, 10)).tolist()
    return {"configurations": [{"attack_time": time} for time in times], "migration_cost": costs}


def environment() -> Iterator[Row]:
    singles = (stepping(gym.make(name), 2000) for name in ("Pendulum-v1", "MTD-v0"))
    times = fastest(*singles, repeats=40)
    yield ratio("2,000 steps, `Pendulum-v1` over `MTD-v0`", *times, "≥", 1.5)
    scenarios = [
        ("`paper-10`", "paper-10", 1),
        ("`mixed` at n = 10", random_scenario("mixed", seed=1), 1),
        ("empirical, uniform and fixed times", with_kinks(), 1),
        ("`paper-30`", "paper-30", 0.6),
    ]
    vectors = [gym.make_vec("MTD-v0", 1024, scenario=each) for _, each, _ in scenarios]
    envs = [gym.make_vec("CartPole-v1", 1024), *vectors]
    peer, *times = fastest(*(stepping(env, 512) for env in envs), repeats=25)
    for (what, _, target), took in zip(scenarios, times, strict=True):
        where = "512 steps of 1,024 environments, `CartPole-v1` over"
        yield ratio(f"{where} {what}", peer, took, "≥", target)


def jax() -> Iterator[Row]:
    command = [ROOT / ".venv-jax/bin/python", ROOT / "benchmarks/jax_speed.py"]
    times = json.loads(subprocess.check_output(command))
    peer = times.pop("Pendulum")
    for what, took in times.items():
        yield ratio(f"JAX, 1,024 environments, gymnax's Pendulum over {what}", peer, took, "≥", 1)


def families() -> Iterator[Row]:
    observed = ("scenario", "outcome")
    envs = [gym.make_vec("MTDFamily-v0", 1024, observe=observe) for observe in observed]
    envs.insert(0, gym.make_vec("CartPole-v1", 1024))
    peer, *times = fastest(*(stepping(env, 804) for env in envs))  # four episodes and their resets
    for observe, took in zip(observed, times, strict=True):
        what = f"1,024 environments, `CartPole-v1` over a family showing the {observe}"
        yield ratio(what, peer, took, "≥", 0.33)
    from stable_baselines3 import PPO

    model = PPO("MultiInputPolicy", gym.make("MTDFamily-v0"), seed=0)
    (took,) = fastest(partial(held_out, model), repeats=2)
    yield Row("`held_out`, an SB3 network on 100 scenarios", "one core", took, unit="s")


def variants() -> Iterator[Row]:
    """Sampled outcomes and the other attackers, on the paper's game and with shared attacks."""
    cases = list(itertools.product(("paper-10", "webapp-cve"), VARIANTS))
    for make, peer_id, steps, limit, size in (
        (gym.make, "Pendulum-v1", 2000, 0.8, "one environment"),
        (partial(gym.make_vec, num_envs=1024), "CartPole-v1", 512, 0.45, "1,024 environments"),
    ):
        envs = [make("MTD-v0", scenario=name, **VARIANTS[variant]) for name, variant in cases]
        runs = [stepping(env, steps) for env in (make(peer_id), *envs)]
        peer, *times = fastest(*runs, repeats=15)
        for (name, variant), took in zip(cases, times, strict=True):
            yield ratio(f"{size}, `{peer_id}` over {variant} on `{name}`", peer, took, "≥", limit)


def first_step() -> Iterator[Row]:
    """The compilation that the first step after an install waits for."""
    with tempfile.TemporaryDirectory() as empty_cache:
        variables = os.environ | {"NUMBA_CACHE_DIR": empty_cache}
        took = float(subprocess.check_output([sys.executable, "-c", FIRST_STEP], env=variables))
    yield Row("making `MTD-v0` and its first step", "nothing compiled yet", took, unit="s")


def defender() -> Iterator[Row]:
    def run(steps: int) -> None:
        env, learner = gym.make("MTD-v0", outcomes="sampled").unwrapped, ModelBased(10)
        config = env.reset(seed=0)[1]["config"]
        for _ in range(steps):
            p, tau = learner.decide(config)
            info = env.step(env.encode_action(p, tau))[4]
            learner.observe(config, p, tau, info)
            config = info["config"]

    (short,) = fastest(partial(run, 10_000), repeats=2)
    yield Row("`model-based`, 10,000 migrations at n = 10", "one core", short, unit="s")
    yield ratio("100,000 migrations over 10,000", seconds(partial(run, 100_000)), short, "≤", 10)


def readers() -> Iterator[Row]:
    rng, count = np.random.default_rng(0), 1_000_000
    hours = rng.exponential(30, count).round(2).astype(str)
    dates = (np.datetime64("2020-01-01") + rng.integers(2000, size=count)).astype(str)
    records = map(",".join, zip(dates, rng.choice(["c0", "c1"], count), hours, strict=True))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")

        def against_loadtxt(what: str, scenario: dict, **options: int) -> Row:
            peer = partial(np.loadtxt, path, delimiter=",", **options)
            times = fastest(partial(Scenario.load, scenario), peer, repeats=3)
            return ratio(f"{what}, over `numpy.loadtxt`", *times, "≤", 4)

        def logged(n: int, **keys: str) -> dict:
            time = {"distribution": "empirical", "samples": path, **keys}
            return {
                "configurations": [{"attack_time": time}] * n,
                "migration_cost": np.ones((n, n)),
            }

        np.savetxt(path, rng.uniform(0, 100, (1000, 1000)), "%.4f", ",")
        scenario = random_scenario(n=1000, seed=0).to_dict() | {"migration_cost": path}
        yield against_loadtxt("reading a 1,000 × 1,000 matrix", scenario)
        path.write_text("\n".join(["hours", *hours]))
        yield against_loadtxt("a log of a million times", logged(1), skiprows=1)
        path.write_text("\n".join(["date,stack,hours", *records]))
        scenario = logged(2, column="hours", name_column="stack")
        yield against_loadtxt("the same with dates and names", scenario, skiprows=1, usecols=2)
        path.write_text("1.5\n" * 5_000_001)
        start = time.perf_counter()
        try:
            Scenario.load(logged(1))
        except InputError:
            yield Row("refusing a log past the limit", "", time.perf_counter() - start, unit="s")
        else:
            raise AssertionError("a log past the limit was read")


def measured(part: Callable[[], Iterator[Row]]) -> list[Row]:
    """A part's rows. Those that miss their limit are replaced by their next attempt."""
    rows = list(part())
    for _ in range(ATTEMPTS - 1):
        if all(row.met for row in rows):
            break
        rows = [old if old.met else new for old, new in zip(rows, part(), strict=True)]
    return rows


def main() -> int:
    usual = solver, shared, hedging, environment, variants, families, first_step, jax
    usual += defender, readers
    parts = {part.__name__: part for part in (*usual, slow_hedging, slow_lp)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)} (default: all but slow_*)")
    names = parser.parse_args().parts or [part.__name__ for part in usual]
    missed = False
    print("| what | measured | result | limit |\n| --- | --- | ---: | ---: |")
    for name in names:
        for row in measured(parts[name]):
            print(row, flush=True)
            missed |= not row.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
