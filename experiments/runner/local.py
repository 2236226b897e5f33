"""Runs in parallel on this machine.

The standard process pools fail every job when one worker dies. Here a death fails one run.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from multiprocessing.connection import wait
from typing import Any

from mtd_gym.experiments.runner.execution import Failed, Finished, execute
from mtd_gym.experiments.runner.suite import Run

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(
    runs: Sequence[Run], jobs: int, on_progress: Callable[[Run, int], None]
) -> Generator[tuple[Run, Finished | Failed], None, None]:
    """Yield each run with its outcome as it ends. Closing the generator stops the workers."""
    waiting = deque(runs)
    processes: dict[Any, Any] = {}
    busy: dict[Any, Run] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                idle = [pipe for pipe in processes if pipe not in busy and not pipe.closed]
                pipe = idle[0] if idle else _start_worker(processes)
                busy[pipe] = waiting.popleft()
                pipe.send(busy[pipe])
            ready: list[Any] = wait(list(busy))
            for pipe in ready:
                try:
                    message = pipe.recv()
                except (EOFError, OSError):
                    pipe.close()
                    processes[pipe].join()
                    message = Failed(f"its process died with exit code {processes[pipe].exitcode}")
                if isinstance(message, int):
                    on_progress(busy[pipe], message)
                else:
                    yield busy.pop(pipe), message
    finally:
        for pipe, process in processes.items():
            pipe.close()
            process.join(0 if pipe in busy else 5)
            process.kill()
            process.join()


def _start_worker(processes: dict[Any, Any]) -> Any:
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))  # read when the worker imports NumPy
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs,))
    # Ctrl-C is the parent's to handle, also while a worker is still importing.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        process.start()
        processes[ours] = process
    finally:
        signal.signal(signal.SIGINT, handler)
    theirs.close()
    return ours


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    try:
        while True:
            pipe.send(execute(pipe.recv(), pipe.send))
    except (EOFError, OSError):
        return


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
