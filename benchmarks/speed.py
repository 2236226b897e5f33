"""The speed targets, each as a ratio to a peer that is measured in the same run.

Run it on an idle machine. It exits with 1 if a target is missed.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import gymnasium as gym

from mtd_gym import Scenario, random_scenario
from mtd_gym.agents import solve

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from oracles import occupancy_lp

PEAK_MEMORY = """
import mtd_gym.agents
mtd_gym.agents.solve(mtd_gym.random_scenario(n=1000, seed=0), grid=True)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def fastest(*functions: Callable[[], object], repeats: int = 7) -> list[float]:
    """Each function's best time. They take turns, so that drift in the machine hits all alike."""
    rounds = [[seconds(function) for function in functions] for _ in range(repeats + 1)]
    return [min(times) for times in zip(*rounds[1:], strict=True)]


def stepping(env: gym.Env | gym.vector.VectorEnv, steps: int) -> Callable[[], None]:
    """Steps with random actions, drawn beforehand, resets included."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(100)]

    def run() -> None:
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(actions[step % 100])
            if isinstance(env, gym.Env) and (terminated or truncated):
                env.reset()

    return run


def process(*command: str) -> Callable[[], object]:
    return partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)


def main() -> int:
    missed = []

    def row(what: str, measured: str, value: float, sign: str, target: float, unit: str) -> None:
        met = value >= target if sign == "≥" else value <= target
        missed.extend([] if met else [what])
        shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        verdict = "" if met else " (missed)"
        print(f"| {what} | {measured} | {shown} {unit}{verdict} | {sign} {target:,} {unit} |")

    print("| what | measured | result | target |\n| --- | --- | ---: | ---: |")
    scenario = Scenario.load("paper-30")
    grid, continuous = fastest(partial(solve, scenario, grid=True), partial(solve, scenario))
    lp = seconds(partial(occupancy_lp, scenario, options={}))
    measured = f"{lp:.1f} s, {1e3 * grid:.2f} ms"
    row("LP time over grid solve, `paper-30`", measured, lp / grid, "≥", 2000, "×")
    measured = f"{1e3 * continuous:.2f} ms, {1e3 * grid:.2f} ms"
    row("continuous over grid solve, `paper-30`", measured, continuous / grid, "≤", 20, "×")

    sizes = (random_scenario(n=n, seed=0) for n in (1000, 100))
    large, small = fastest(*(partial(solve, each, grid=True) for each in sizes))
    measured = f"{1e3 * large:.0f} ms, {1e3 * small:.2f} ms"
    row("grid solve, n = 1,000 over n = 100", measured, large / small, "≤", 150, "×")
    peak = int(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY])) * 1024 / 1e6
    row("peak memory, n = 1,000", "whole process", peak, "≤", 500, "MB")

    ours, peer = fastest(*(stepping(gym.make(name), 20_000) for name in ("MTD-v0", "Pendulum-v1")))
    measured = f"{20_000 / ours:,.0f}, {20_000 / peer:,.0f}"
    row("steps per second over `Pendulum-v1`", measured, peer / ours, "≥", 1, "×")
    vectors = (gym.make_vec(name, 1024) for name in ("MTD-v0", "CartPole-v1"))
    ours, peer = fastest(*(stepping(env, 2000) for env in vectors))
    measured = f"{2.048 / ours:.1f} million, {2.048 / peer:.1f} million"
    row("the same for 1,024 environments, over `CartPole-v1`", measured, peer / ours, "≥", 0.5, "×")

    ours, peer = fastest(
        process(str(Path(sys.executable).with_name("mtd-gym")), "solve", "paper-10"),
        process(sys.executable, "-c", "import gymnasium, scipy.special"),
    )
    what = "`mtd-gym solve paper-10` over importing Gymnasium and `scipy.special`"
    row(what, f"{ours:.2f} s, {peer:.2f} s", ours / peer, "≤", 3, "×")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
