"""Runs in parallel on this machine."""

import functools
import os
import sys
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from mtd_gym.experiments.runner.execution import Failed, Finished
from mtd_gym.experiments.runner.suite import Run
from mtd_gym.experiments.runner.worker import Worker


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(
    runs: Sequence[Run], jobs: int, timeout: float | None, on_progress: Callable[[Run, int], None]
) -> Generator[tuple[Run, Finished | Failed], None, None]:
    """Yield each run with its outcome as it ends. Closing the generator stops the workers."""
    waiting = deque(runs)
    idle: list[Worker] = []
    busy: dict[Future, tuple[Worker, Run]] = {}
    with ThreadPoolExecutor(jobs) as threads:
        try:
            while waiting or busy:
                while waiting and len(busy) < jobs:
                    worker, run = idle.pop() if idle else Worker(sys.path), waiting.popleft()
                    progress = functools.partial(on_progress, run)
                    busy[threads.submit(worker.carry_out, run, timeout, progress)] = worker, run
                for future in wait(busy, return_when=FIRST_COMPLETED).done:
                    worker, run = busy.pop(future)
                    idle += [worker] if worker.alive else []
                    yield run, future.result()
        finally:
            for worker in [*(worker for worker, _ in busy.values()), *idle]:
                worker.close()
