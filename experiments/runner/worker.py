"""A process that carries out runs, so that a run that hangs or dies takes nothing else with it.

It is a plain subprocess, since a Dask worker may not start one from `multiprocessing`.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO, Any

from mtd_gym.experiments.runner.execution import Failed, Finished, execute
from mtd_gym.experiments.runner.suite import Run

_THREAD_LIMITS = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# The pipes move out of the agent's way before any import can print to them.
_START = f"""
import os, sys
pipes = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:], sys.argv[1:] = sys.argv[1:], []
from {__name__} import serve
serve(*pipes)
"""
_POLL_SECONDS = 0.1
_SUSPENDED_SECONDS = 0.5
_EXIT_SECONDS = 5


class Worker:
    """`path` is where its imports are found."""

    def __init__(self, path: Sequence[str]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-u", "-c", _START, *map(str, path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _THREAD_LIMITS,
            start_new_session=True,  # Ctrl-C is ours to handle, and its children can be found
        )
        self._inbox: queue.Queue = queue.Queue()
        self._busy = False
        threading.Thread(
            target=_receive, args=(self._process.stdout, self._inbox.put), daemon=True
        ).start()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def carry_out(
        self,
        run: Run,
        timeout: float | None,
        on_progress: Callable[[int], object],
        is_cancelled: Callable[[], bool] = lambda: False,
    ) -> Finished | Failed:
        self._busy, begun, spent, last = True, False, 0.0, time.monotonic()
        with suppress(OSError, ValueError):  # if it has died, the loop finds out
            _send(self._process.stdin, run)
        while (timeout is None or spent < timeout) and not is_cancelled():
            was_alive = self.alive
            try:
                message = self._inbox.get(timeout=_POLL_SECONDS if was_alive else 1)
            except queue.Empty:
                if not was_alive:
                    self.close()
                    return Failed(f"its process died with exit code {self._process.returncode}")
                message = None
            # After a long pause we were suspended, and the result may be on its way to us.
            pause, last = time.monotonic() - last, time.monotonic()
            spent += pause if begun and pause < _SUSPENDED_SECONDS else 0.0
            if isinstance(message, int):
                begun = True
                on_progress(message)
            elif message is not None:
                self._busy = False
                return message
        self.close()
        if timeout is None or spent < timeout:
            return Failed("cancelled")
        return Failed(f"stopped at the --timeout of {timeout:g} seconds")

    def close(self) -> None:
        """An idle worker may run its exit handlers. Whatever it started ends with it."""
        assert self._process.stdin is not None
        if not self._busy:
            with suppress(OSError, subprocess.TimeoutExpired):
                self._process.stdin.close()
                self._process.wait(_EXIT_SECONDS)
        _kill_group(self._process.pid)
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()


def serve(incoming: int, outgoing: int) -> None:
    """The worker's side. It ends when its parent closes the pipe or dies."""
    inbox: queue.Queue[Run | None] = queue.Queue()
    busy, sending = threading.Event(), threading.Lock()

    def listen() -> None:
        _receive(os.fdopen(incoming, "rb"), inbox.put)
        inbox.put(None)
        time.sleep(0 if busy.is_set() else _EXIT_SECONDS)
        _kill_group(os.getpid())

    def send(message: Any) -> None:
        with sending:
            _send(pipe, message)

    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError), os.fdopen(outgoing, "wb") as pipe:
        while (run := inbox.get()) is not None:
            busy.set()
            send(0)
            outcome = execute(run, send)
            busy.clear()
            send(outcome)


def _send(pipe: IO[bytes] | None, message: Any) -> None:
    assert pipe is not None
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _receive(pipe: IO[bytes], deliver: Callable[[Any], None]) -> None:
    with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            deliver(pickle.load(pipe))


def _kill_group(leader: int) -> None:
    with suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(leader, signal.SIGKILL)
        else:
            os.kill(leader, signal.SIGTERM)
