"""Carries out one run and scores it. Nothing here touches the disk, so it can run anywhere."""

import platform
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import mtd_gym
from mtd_gym import Policy, evaluate, evaluate_sampling
from mtd_gym.agents import solve
from mtd_gym.agents.custom import Custom
from mtd_gym.agents.diagnosis import share_of, split_against
from mtd_gym.agents.interface import Task, installed_versions
from mtd_gym.experiments.results import Point, RunRecord, Simulated
from mtd_gym.experiments.runner.suite import Agent, Run

# Runs seed process-wide generators, so the threads of a Dask worker must take turns.
_ONE_AT_A_TIME = threading.Lock()


class Finished(NamedTuple):
    record: RunRecord
    model: bytes | None


class Failed(NamedTuple):
    error: str
    details: str = ""


def versions(agent: Agent) -> dict[str, str]:
    found = {"python": platform.python_version(), "mtd-gym": mtd_gym.__version__}
    return (
        found | installed_versions("gymnasium", "numba", "numpy", "scipy") | agent.kind.versions()
    )


def execute(run: Run, on_progress: Callable[[int], object] | None = None) -> Finished | Failed:
    try:
        with _ONE_AT_A_TIME:
            return _execute(run, on_progress)
    except (Exception, SystemExit) as error:  # one run's fault must not stop the others
        return Failed(f"{type(error).__name__}: {error}", traceback.format_exc())


def _execute(run: Run, on_progress: Callable[[int], object] | None) -> Finished:
    scenario, agent = run.scenario, run.agent
    optimum = solve(scenario).cost
    encoding = agent.kind.encoding(agent.settings)
    curve: dict[int, float] = {}

    def report(steps: int, actor: Any) -> None:
        cost = evaluate(scenario, actor, encoding=encoding).cost
        curve[int(steps)] = share_of(cost - optimum, optimum)
        if on_progress is not None:
            on_progress(int(steps))

    started = time.perf_counter()
    actor, steps, model = agent.kind.play(Task(scenario, run.seed, agent.settings, report))
    seconds = time.perf_counter() - started
    policy = Policy.from_agent(scenario, actor, encoding=encoding)
    gap = split_against(optimum, scenario, policy)
    if agent.kind.learns:
        curve[steps] = gap.gap
    record = RunRecord(
        scenario=scenario.name,
        agent=agent.name,
        seed=run.seed,
        steps=steps,
        **vars(gap),
        sampling=_sampling(run, actor, encoding, optimum),
        transitions=policy.transitions.tolist(),
        periods=policy.periods.tolist(),
        curve=[Point(at, curve[at]) for at in sorted(curve)],
        seconds=seconds,
        algorithm=agent.algorithm,
        settings=agent.settings,
        versions=versions(agent),
    )
    return Finished(record, model)


def _sampling(run: Run, actor: Any, encoding: str, optimum: float) -> Simulated | None:
    if not hasattr(actor, "predict") or isinstance(getattr(actor, "policy", actor), Policy):
        return None
    try:
        estimate = evaluate_sampling(run.scenario, actor, encoding=encoding)
    except Exception:
        if isinstance(
            run.agent.kind, Custom
        ):  # its predict may not take batches; the exact score stands
            return None
        raise
    gaps = (share_of(cost - optimum, optimum) for cost in vars(estimate).values())
    return Simulated(estimate.cost, *gaps)
