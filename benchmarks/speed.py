"""The speed targets, each as a ratio to a peer that is measured in the same run.

Run it on an idle machine. It exits with 1 if a target is missed.
"""

import argparse
import itertools
import json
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
from stepping import Peer, stepping

from mtd_gym import InputError, Scenario, random_scenario
from mtd_gym.agents import ModelBased, held_out, solve

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from oracles import occupancy_lp

ROOT, RELEASE = Path(__file__).resolve().parent.parent, "da532f4"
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
    return Row(
        f"peak memory, {what}", f"{took:.2g} s", peak * 1024 / 1e6, "≤" * bool(target), target, "MB"
    )


def solver() -> Iterator[Row]:
    yield against_lp("paper-30", 2000)
    scenario = Scenario.load("paper-30")
    times = fastest(partial(solve, scenario), partial(solve, scenario, grid=True))
    yield ratio("continuous over grid solve, `paper-30`", *times, "≤", 20)
    sizes = (random_scenario(n=n, seed=0) for n in (1000, 100))
    times = fastest(*(partial(solve, each, grid=True) for each in sizes))
    yield ratio("grid solve, n = 1,000 over n = 100", *times, "≤", 150)
    yield alone("grid solve, n = 1,000", {"n": 1000, "seed": 0}, True, 500)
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
    yield Row(
        f"`mtd-gym solve --hedge`, n = {n}", "ten attacks each", took, "≤" * (n == 30), 5, "s"
    )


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


def release() -> Iterator[Row]:
    """Against the last release, which git unpacks. Both run in processes that take turns."""
    cases: list[tuple[str, str, int, dict, float]] = [
        ("`stack-27`", "MTD-v0", 1024, {"scenario": "stack-27"}, 2),
        ("`stack-27`, sampled", "MTD-v0", 1024, {"scenario": "stack-27", "outcomes": "sampled"}, 2),
    ]
    for count in (1, 1024):
        cases += [
            (f"a family showing the {observe}", "MTDFamily-v0", count, {"observe": observe}, 1)
            for observe in ("scenario", "outcome")
        ]
        cases += [(what, "MTD-v0", count, options, 1) for what, options in VARIANTS.items()]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with Peer(Path(folder)) as old, Peer(ROOT) as new:
            for what, name, count, options, target in cases:
                steps = 402 if count > 1 else 2000
                times = fastest(
                    *(peer.stepping(name, count, options, steps) for peer in (old, new))
                )
                where = f"{count:,} environment{'s' if count > 1 else ''}"
                yield ratio(f"0.3.0 over today, {what}, {where}", *times, "≥", target)
            large = {"scenario": random_scenario("mixed", n=30, seed=1).to_dict()}
            before, now = fastest(*(peer.making(large) for peer in (old, new)))
    measured = f"{1e3 * now:.0f} ms, {1e3 * before:.0f} ms"
    what = "making `mixed` at n = 30, today less 0.3.0"
    yield Row(what, measured, 1e3 * (now - before), "≤", 50, "ms")


def jax() -> Iterator[Row]:
    command = [ROOT / ".venv-jax/bin/python", ROOT / "benchmarks/jax_speed.py"]
    times = json.loads(subprocess.check_output(command))
    peer = times.pop("Pendulum")
    for what, took in times.items():
        yield ratio(f"JAX, 1,024 environments, gymnax's Pendulum over {what}", peer, took, "≥", 1)


def families() -> Iterator[Row]:
    for observe in ("scenario", "outcome"):
        usual = gym.make_vec(
            "MTD-v0", 1024, outcomes="sampled" if observe == "outcome" else "expected"
        )
        drawn = gym.make_vec("MTDFamily-v0", 1024, family="paper-a", observe=observe)
        times = fastest(stepping(usual, 804), stepping(drawn, 804))  # four episodes and resets
        what = f"1,024 environments, `MTD-v0` over `MTDFamily-v0` showing the {observe}"
        yield ratio(what, *times, "≥", 0.333)
    from stable_baselines3 import PPO

    model = PPO("MultiInputPolicy", gym.make("MTDFamily-v0"), seed=0)
    (took,) = fastest(partial(held_out, model), repeats=2)
    yield Row("`held_out`, an SB3 network on 100 scenarios", "one core", took, "≤", 5, "s")


def variants() -> Iterator[Row]:
    """Other outcomes and attackers. A ratio is their speed over that of the default."""
    others = [(what, each, 0.7 if "outcomes" in each else 0.5) for what, each in VARIANTS.items()]
    for name, count in itertools.product(("paper-10", "webapp-cve"), (1, 1024)):
        make = partial(gym.make_vec, num_envs=count) if count > 1 else gym.make
        envs = [make("MTD-v0", scenario=name, **each) for each in [{}, *(o[1] for o in others)]]
        usual, *times = fastest(*(stepping(env, 400 if count > 1 else 4000) for env in envs))
        for (what, _, target), took in zip(others, times, strict=True):
            where = f"`{name}`, {count:,} environment{'s' * (count > 1)}"
            yield ratio(f"the default over {what}, {where}", usual, took, "≥", target)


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
    yield Row("`model-based`, 10,000 migrations at n = 10", "one core", short, "≤", 15, "s")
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
            yield Row("refusing a log past the limit", "", time.perf_counter() - start, "≤", 5, "s")
        else:
            raise AssertionError("a log past the limit was read")


def main() -> int:
    stepping_parts = environment, release, variants, families, jax
    quick = solver, shared, hedging, *stepping_parts, defender, readers
    parts: dict[str, Callable] = {part.__name__: part for part in (*quick, slow_hedging, slow_lp)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)} (default: all but slow_*)")
    missed = False
    print("| what | measured | result | target |\n| --- | --- | ---: | ---: |")
    for name in parser.parse_args().parts or list(parts)[: len(quick)]:
        for row in parts[name]():
            print(row, flush=True)
            missed |= not row.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
