"""Execution of runs in parallel on this machine."""

import functools
import os
import sys
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from mtd_gym.experiments.runner.execution import RunOutcome
from mtd_gym.experiments.runner.suite import Run
from mtd_gym.experiments.runner.worker import WorkerProcess


def available_cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):  # not on every platform
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_locally(
    runs: Sequence[Run], jobs: int, timeout: float | None, on_progress: Callable[[Run, int], None]
) -> Generator[tuple[Run, RunOutcome], None, None]:
    """Execute the runs in subprocesses, and yield each with its outcome as it ends.

    A thread waits for each busy subprocess. A subprocess that survives its run gets the next one,
    which saves importing everything again. Closing the generator stops all subprocesses.

    Args:
        runs: The runs to execute. They start in this order.
        jobs: The greatest number of runs at a time.
        timeout: The seconds after which a run is stopped, or None for no limit.
        on_progress: Is called with a run and its steps so far, from that run's thread.
    """
    waiting = deque(runs)
    idle: list[WorkerProcess] = []
    busy: dict[Future[RunOutcome], tuple[WorkerProcess, Run]] = {}
    with ThreadPoolExecutor(jobs) as threads:
        try:
            while waiting or busy:
                while waiting and len(busy) < jobs:
                    worker = idle.pop() if idle else WorkerProcess(sys.path)
                    run = waiting.popleft()
                    on_steps = functools.partial(on_progress, run)
                    future = threads.submit(worker.execute, run, timeout, on_steps)
                    busy[future] = (worker, run)
                for future in wait(busy, return_when=FIRST_COMPLETED).done:
                    worker, run = busy.pop(future)
                    if worker.is_alive:
                        idle.append(worker)
                    yield run, future.result()
        finally:
            for worker, _ in busy.values():
                worker.close()
            for worker in idle:
                worker.close()
