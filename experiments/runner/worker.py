"""A subprocess that executes runs, so that a run that hangs or dies harms nothing else.

`WorkerProcess` is the parent's side, and `serve` is the subprocess's side. They exchange pickles
over two pipes. The parent sends a `Run`. The subprocess sends the number of steps so far: 0 when it
starts the run, and more whenever the agent reports them. At last it sends the `RunOutcome`.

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
from typing import IO, TypeVar

from mtd_gym.experiments.runner.execution import FailedRun, RunOutcome, execute_run
from mtd_gym.experiments.runner.suite import Run

Message = TypeVar("Message")

# Runs go side by side, by default one on each core, so a run's libraries get a single thread.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# The subprocess's program. The pipes arrive as standard input and output, where an agent's print
# would corrupt them. So they move to other descriptors before any import can print. Standard input
# becomes empty, and standard output joins standard error. The arguments are the import path.
_BOOTSTRAP = f"""
import os, sys
incoming = os.dup(0)
outgoing = os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
del sys.argv[1:]
from {__name__} import serve
serve(incoming, outgoing)
"""

_POLL_SECONDS = 0.1
_LAST_MESSAGE_SECONDS = 1  # the wait for what a subprocess sent just before it died
_SUSPENDED_SECONDS = 0.5  # a poll that takes this long means that the parent was suspended
_EXIT_SECONDS = 5  # the time that an idle subprocess gets for its exit handlers


class WorkerProcess:
    """Starts a subprocess, and has it execute runs one at a time.

    Args:
        import_path: The subprocess's ``sys.path``.
    """

    def __init__(self, import_path: Sequence[str]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-u", "-c", _BOOTSTRAP, *map(str, import_path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            # In a process group of its own, it gets no Ctrl-C, and its children can be found.
            start_new_session=True,
        )
        assert self._process.stdin is not None
        self._outgoing = self._process.stdin
        self._inbox: queue.Queue[int | RunOutcome] = queue.Queue()
        self._is_busy = False
        threading.Thread(
            target=_receive_all, args=(self._process.stdout, self._inbox), daemon=True
        ).start()

    @property
    def is_alive(self) -> bool:
        """Whether the subprocess is still running, and so can take another run."""
        return self._process.poll() is None

    def execute(
        self,
        run: Run,
        timeout: float | None,
        on_progress: Callable[[int], object],
        is_cancelled: Callable[[], bool] = lambda: False,
    ) -> RunOutcome:
        """Send a run to the subprocess, and wait for its outcome.

        Args:
            run: The run to execute.
            timeout: The seconds after which the subprocess is killed, or None for no limit. Its
                start-up does not count, nor does time during which this process is suspended.
            on_progress: Is called with the steps so far, whenever the subprocess sends them.
            is_cancelled: Is polled. Once it returns True, the subprocess is killed.
        """
        self._is_busy = True
        has_started = False
        seconds_spent = 0.0
        last_poll = time.monotonic()
        with suppress(OSError, ValueError):  # if the subprocess has died, the loop finds out
            _send(self._outgoing, run)

        while True:
            if timeout is not None and seconds_spent >= timeout:
                self.close()
                return FailedRun(f"stopped at the --timeout of {timeout:g} seconds")
            if is_cancelled():
                self.close()
                return FailedRun("cancelled")

            was_alive = self.is_alive
            message = self._next_message(_POLL_SECONDS if was_alive else _LAST_MESSAGE_SECONDS)
            if message is None and not was_alive:
                self.close()
                return FailedRun(f"its process died with exit code {self._process.returncode}")

            now = time.monotonic()
            elapsed = now - last_poll
            last_poll = now
            # A suspension does not count: the outcome may have been ready for most of it.
            if has_started and elapsed < _SUSPENDED_SECONDS:
                seconds_spent += elapsed

            if isinstance(message, int):
                has_started = True
                on_progress(message)
            elif message is not None:
                self._is_busy = False
                return message

    def close(self) -> None:
        """End the subprocess and all that it started. An idle one may run its exit handlers."""
        if not self._is_busy:
            with suppress(OSError, subprocess.TimeoutExpired):
                self._outgoing.close()
                self._process.wait(_EXIT_SECONDS)
        _kill_group(self._process.pid)
        self._process.wait()
        with suppress(OSError):
            self._outgoing.close()

    def _next_message(self, seconds: float) -> int | RunOutcome | None:
        """The subprocess's next message, or None if none comes within so many seconds."""
        try:
            return self._inbox.get(timeout=seconds)
        except queue.Empty:
            return None


def serve(incoming: int, outgoing: int) -> None:
    """The subprocess's main loop: execute runs until the parent closes the pipe or dies.

    Args:
        incoming: The file descriptor of the pipe from the parent.
        outgoing: That of the pipe to the parent.
    """
    inbox: queue.Queue[Run | None] = queue.Queue()
    is_busy = threading.Event()
    send_lock = threading.Lock()  # an agent may report from several threads

    def listen() -> None:
        """Receive runs. Once the parent has gone, end this process, even within a run."""
        _receive_all(os.fdopen(incoming, "rb"), inbox)
        inbox.put(None)
        if not is_busy.is_set():
            time.sleep(_EXIT_SECONDS)  # lets the main thread exit in the normal way
        _kill_group(os.getpid())

    def send(message: int | RunOutcome) -> None:
        with send_lock:
            _send(pipe, message)

    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError), os.fdopen(outgoing, "wb") as pipe:
        while (run := inbox.get()) is not None:
            is_busy.set()
            send(0)  # starts the clock of the timeout
            outcome = execute_run(run, on_progress=send)
            is_busy.clear()
            send(outcome)


def _send(pipe: IO[bytes], message: Run | int | RunOutcome) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _receive_all(pipe: IO[bytes], inbox: queue.Queue[Message]) -> None:
    """Put each message from the pipe into the queue, until the pipe closes or breaks."""
    with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            inbox.put(pickle.load(pipe))


def _kill_group(leader: int) -> None:
    """Kill a process with its process group, or alone on a platform that has no groups."""
    with suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(leader, signal.SIGKILL)
        else:
            os.kill(leader, signal.SIGTERM)
