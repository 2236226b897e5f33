"""Carries out one run and scores it. Nothing here touches the disk, so it can run anywhere."""

import importlib.metadata
import platform
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import mtd_gym
from mtd_gym import Policy, evaluate, evaluate_sampling
from mtd_gym.agents import custom, proportional_sampling, random_sampling, solve
from mtd_gym.agents.diagnosis import share_of, split_against
from mtd_gym.agents.vi import value_iteration
from mtd_gym.experiments.runner.suite import Agent, Run

_PLANNERS: dict[str, Callable] = {
    "vi": value_iteration,
    "rs": random_sampling,
    "ps": proportional_sampling,
}
# Runs seed process-wide generators, so the threads of a Dask worker must take turns.
_ONE_AT_A_TIME = threading.Lock()


class Finished(NamedTuple):
    record: dict[str, Any]
    model: bytes | None


class Failed(NamedTuple):
    error: str
    details: str = ""


def versions(agent: Agent) -> dict[str, str]:
    found = {"python": platform.python_version(), "mtd-gym": mtd_gym.__version__}
    packages = ["gymnasium", "numba", "numpy", "scipy"]
    for package in packages + ([] if agent.is_planner else ["stable-baselines3", "torch"]):
        try:
            found[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            continue
    if agent.is_custom:
        found[agent.algorithm] = custom.fingerprint(agent.algorithm)
    return found


def execute(run: Run, on_progress: Callable[[int], object] | None = None) -> Finished | Failed:
    try:
        with _ONE_AT_A_TIME:
            return _execute(run, on_progress)
    except (Exception, SystemExit) as error:  # one run's fault must not stop the others
        return Failed(f"{type(error).__name__}: {error}", traceback.format_exc())


def _execute(run: Run, on_progress: Callable[[int], object] | None) -> Finished:
    scenario, agent = run.scenario, run.agent
    optimum = solve(scenario).cost
    # Our learners decode their own actions.
    encoding = agent.settings["encoding"] if agent.is_custom else "plain"
    curve: dict[int, float] = {}

    def report(steps: int, actor: Any) -> None:
        cost = evaluate(scenario, actor, encoding=encoding).cost
        curve[int(steps)] = share_of(cost - optimum, optimum)
        if on_progress is not None:
            on_progress(int(steps))

    started = time.perf_counter()
    actor, steps, model = _act(run, report)
    seconds = time.perf_counter() - started
    policy = Policy.from_agent(scenario, actor, encoding=encoding)
    gap = split_against(optimum, scenario, policy)
    if not agent.is_planner:
        curve[steps] = gap.gap
    record = {
        "scenario": scenario.name,
        "agent": agent.name,
        "seed": run.seed,
        "steps": steps,
        **vars(gap),
        "sampling": _sampling(run, actor, encoding, optimum),
        "transitions": policy.transitions.tolist(),
        "periods": policy.periods.tolist(),
        "curve": [{"steps": at, "gap": curve[at]} for at in sorted(curve)],
        "seconds": seconds,
        "algorithm": agent.algorithm,
        "settings": agent.settings,
        "versions": versions(agent),
    }
    return Finished(record, model)


def _act(run: Run, report: Callable) -> tuple[Any, int, bytes | None]:
    """What acts, the steps that it trained for, and its model file."""
    agent = run.agent
    if agent.is_planner:
        solution = _PLANNERS[agent.algorithm](run.scenario, **agent.settings)
        if not solution.converged:
            raise RuntimeError(f"not converged after {solution.iterations} iterations")
        return solution, 0, None
    if agent.is_custom:
        actor = custom.train(agent.algorithm, run.scenario, run.seed, agent.settings, report)
        return actor, agent.settings["steps"], None
    from mtd_gym.agents.rl import train

    learner = train(
        run.scenario,
        agent.algorithm,
        seed=run.seed,
        progress_bar=False,
        report=report,
        **agent.settings,
    )
    return learner, learner.steps, learner.to_bytes()


def _sampling(run: Run, actor: Any, encoding: str, optimum: float) -> dict[str, float] | None:
    if not hasattr(actor, "predict") or isinstance(getattr(actor, "policy", actor), Policy):
        return None
    try:
        estimate = evaluate_sampling(run.scenario, actor, encoding=encoding)
    except Exception:
        if run.agent.is_custom:  # its predict may not take batches; the exact score stands
            return None
        raise
    return {
        "cost": estimate.cost,
        "gap": share_of(estimate.cost - optimum, optimum),
        "gap_low": share_of(estimate.low - optimum, optimum),
        "gap_high": share_of(estimate.high - optimum, optimum),
    }
