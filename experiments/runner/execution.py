"""Carries out one run and scores it. Nothing here touches the disk, so it can run anywhere."""

import platform
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import mtd_gym
from mtd_gym import generators
from mtd_gym.agents.interface import ATTACK_TIMES, Task, installed_versions
from mtd_gym.experiments.results import Point, RunRecord
from mtd_gym.experiments.runner.scores import Scorer
from mtd_gym.experiments.runner.suite import Agent, Run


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


def execute(run: Run, on_progress: Callable[[int], object]) -> Finished | Failed:
    try:
        return _execute(run, on_progress)
    except (Exception, SystemExit) as error:  # one run's fault must not stop the others
        return Failed(f"{type(error).__name__}: {error}", traceback.format_exc())


def _execute(run: Run, on_progress: Callable[[int], object]) -> Finished:
    scenario, agent, code = run.scenario, run.agent, versions(run.agent)
    scorer = Scorer(run)
    meter = scorer.meter
    curve: dict[int, Point] = {}

    def regret() -> float | None:
        return meter.regret if meter.steps else None

    def report(steps: int, actor: Any) -> None:
        with generators.preserved(actor):
            curve[int(steps)] = Point(int(steps), scorer.rough_gap(actor), regret())
        on_progress(int(steps))

    started = time.perf_counter()
    task = Task(scenario, run.seed, agent.settings, report, scorer)
    actor, model = agent.kind.play(task)
    seconds, steps, final_regret = time.perf_counter() - started, meter.steps, regret()
    scores = scorer.scores(actor)
    if agent.kind.learns:
        last = max([steps, *curve])  # it may have reported steps that it took elsewhere
        curve[last] = Point(last, scores["gap"], final_regret)
    told = agent.kind.told(agent.settings, not scenario.attacks.is_identity)
    if scorer.finds_exposure(actor) and ATTACK_TIMES not in told:
        told.append(ATTACK_TIMES)
    record = RunRecord(
        scenario=scenario.name,
        agent=agent.name,
        seed=run.seed,
        steps=steps,
        **scores,
        regret=final_regret,
        curve=[curve[at] for at in sorted(curve)],
        seconds=seconds,
        algorithm=agent.algorithm,
        settings=agent.settings,
        told=told,
        versions=code,
    )
    return Finished(record, model)
