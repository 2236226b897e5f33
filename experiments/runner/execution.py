"""Carries out one run and scores it. Nothing here touches the disk, so it can run anywhere."""

import platform
import time
import traceback
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import mtd_gym
from mtd_gym.agents.registry.interface import ATTACK_TIMES, EVERYTHING, Task, installed_versions
from mtd_gym.experiments.results import CurvePoint, RunRecord
from mtd_gym.experiments.runner.families import Entry
from mtd_gym.experiments.runner.scores import Scorer
from mtd_gym.experiments.runner.suite import Agent, Run
from mtd_gym.interop import generators
from mtd_gym.scoring.agent_under_test import AgentUnderTest
from mtd_gym.scoring.protocols import is_native
from mtd_gym.utils.errors import DoubtWarning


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
    encoding, curve = agent.kind.encoding(agent.settings), dict[int, CurvePoint]()
    scorer = Scorer(run)

    def report(steps: int, actor: Any) -> None:
        # Ours keep their own generators safe, and finding those in a model takes long.
        with generators.preserved(None if is_native(actor) else actor):
            curve[int(steps)] = CurvePoint(int(steps), scorer.rough_gap(actor), scorer.regret)
        on_progress(int(steps))

    started = time.perf_counter()
    played = agent.kind.play(Task(run.target, run.seed, agent.settings, report, scorer))
    seconds, steps, final_regret = time.perf_counter() - started, scorer.steps, scorer.regret
    steps = steps or played.steps or 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", DoubtWarning)
        scores = scorer.scores(played.actor)
        is_exposed = AgentUnderTest(played.actor, encoding).encoding == "exposure"
    scores["notes"] = list(dict.fromkeys([*(str(each.message) for each in caught), *played.notes]))
    if agent.kind.learns:
        last = max([steps, *curve])  # it may have reported steps that it took elsewhere
        curve[last] = CurvePoint(last, scores["gap"], final_regret)
    if isinstance(scenario, Entry):
        is_shown = scenario.family.observe == "scenario"
        told = [EVERYTHING] if is_shown and agent.kind.learns else agent.kind.told(agent.settings)
    else:
        told = agent.kind.told(agent.settings, not scenario.attacks.is_identity)
    if is_exposed and not {ATTACK_TIMES, EVERYTHING} & set(told):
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
    return Finished(record, played.model)
