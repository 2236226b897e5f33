"""Execution of runs on a Dask cluster.

A run, the source files of the user's modules and the result all travel as messages, so the
machines need no shared disk.
"""

import functools
import sys
import tempfile
import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path

from distributed import Client, Future

from mtd_gym import InputError
from mtd_gym.agents.registry import sources
from mtd_gym.agents.registry.custom import CustomAgentType
from mtd_gym.experiments.runner.execution import FailedRun, FinishedRun, RunOutcome
from mtd_gym.experiments.runner.suite import Run
from mtd_gym.experiments.runner.worker import WorkerProcess
from mtd_gym.interop import private

_CONNECT_SECONDS = 15
_POLL_SECONDS = 0.25


def run_on_cluster(
    runs: Sequence[Run], address: str, timeout: float | None
) -> Generator[tuple[Run, RunOutcome], None, None]:
    """Submit all runs to a cluster, and yield each with its outcome as it ends.

    Closing the generator cancels the runs that are left.

    Args:
        runs: The runs to execute.
        address: The address of the Dask scheduler.
        timeout: The seconds after which a run is stopped, or None for no limit.
    """
    files_of_runs = _source_files(runs)
    fingerprints = _agent_fingerprints(runs)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler at {address} ({error})") from None
    with client:
        # With pure=False, Dask does not answer a run with the result of an equal, earlier task.
        futures = {
            client.submit(_in_new_process, run, files, timeout, pure=False): run
            for run, files in zip(runs, files_of_runs, strict=True)
        }
        for future in _as_completed(client, list(futures), address):
            run = futures.pop(future)
            yield run, _checked_outcome(future, run.agent.algorithm, fingerprints)


def _source_files(runs: Sequence[Run]) -> list[dict[str, bytes]]:
    """For each run, the Python files of the user's that it needs: their content by their path."""
    collect = functools.cache(sources.collect)
    files_of_runs = []
    for run in runs:
        files: dict[str, bytes] = {}
        for module in run.user_modules:
            files |= collect(module)
        files_of_runs.append(files)
    return files_of_runs


def _agent_fingerprints(runs: Sequence[Run]) -> dict[str, str]:
    """A hash of the source of each of the user's agents, by its ``module:callable``."""
    agent_types = {run.agent.algorithm: run.agent.agent_type for run in runs}
    return {
        algorithm: sources.fingerprint(agent_type.module)
        for algorithm, agent_type in agent_types.items()
        if isinstance(agent_type, CustomAgentType)
    }


def _checked_outcome(future: Future, algorithm: str, fingerprints: Mapping[str, str]) -> RunOutcome:
    """The outcome of a run that has ended. It is a failure if the cluster ran other code."""
    try:
        outcome = future.result()
    except Exception as error:  # a lost worker or scheduler, or one without mtd-gym
        return FailedRun(f"{type(error).__name__}: {error}")
    if isinstance(outcome, FinishedRun):
        # An installed module is not sent, so it may differ. A built-in agent has neither hash.
        remote_fingerprint = outcome.record.versions.get(algorithm)
        if remote_fingerprint != fingerprints.get(algorithm):
            return FailedRun(f"the worker has other code for {algorithm}; install the same there")
    return outcome


def _as_completed(client: Client, futures: list[Future], address: str) -> Iterator[Future]:
    """Yield the futures as they end, and print a notice whenever the cluster has no workers.

    Having no workers is not an error, since the cluster may be scaling up.
    """
    had_workers = True
    while futures:
        with suppress(Exception):  # a lost scheduler shows in the futures
            has_workers = bool(client.nthreads())
            if had_workers and not has_workers:
                print(
                    f"mtd-gym: the scheduler at {address} has no workers; waiting for one. "
                    f"Start one with 'dask worker {address}', or press Ctrl-C.",
                    file=sys.stderr,
                )
            had_workers = has_workers
        time.sleep(_POLL_SECONDS)
        ended = [future for future in futures if future.done()]
        for future in ended:
            futures.remove(future)
            yield future


def _in_new_process(run: Run, files: Mapping[str, bytes], timeout: float | None) -> RunOutcome:
    """Execute a run in a subprocess of a Dask worker. This is the task that the cluster gets.

    A new process has imported nothing, so it uses the `files` that came with the run, and never an
    earlier run's version of them.
    """
    task = private.current_dask_task()

    def is_cancelled() -> bool:
        """Dask cannot stop a task whose client has gone; it only marks the task."""
        return task.state == "cancelled"

    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            path = Path(folder, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        with closing(WorkerProcess([folder, *sys.path])) as worker:
            return worker.execute(run, timeout, lambda steps: None, is_cancelled)
