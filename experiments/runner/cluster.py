"""Runs on a Dask cluster. Inputs and results travel as messages, so no disk is shared."""

import functools
import sys
import tempfile
import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path

from distributed import Client, Future, get_worker

from mtd_gym import InputError
from mtd_gym.agents.registry import sources
from mtd_gym.agents.registry.custom import CustomAgentType
from mtd_gym.experiments.runner.execution import Failed, Finished
from mtd_gym.experiments.runner.suite import Run, own_modules
from mtd_gym.experiments.runner.worker import Worker

_POLL_SECONDS = 0.25


def run_on_cluster(
    runs: Sequence[Run], address: str, timeout: float | None
) -> Generator[tuple[Run, Finished | Failed], None, None]:
    kinds = {run.agent.algorithm: run.agent.kind for run in runs}
    own = {name: kind.module for name, kind in kinds.items() if isinstance(kind, CustomAgentType)}
    needs = [
        own_modules(
            run.agent.algorithm,
            run.agent.settings.get("attacker"),
            getattr(run.target, "family", None),
        )
        for run in runs
    ]
    collect = functools.cache(sources.collect)
    files = [{k: v for module in each for k, v in collect(module).items()} for each in needs]
    hashes = {name: sources.fingerprint(module) for name, module in own.items()}
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler at {address} ({error})") from None
    with client:
        futures = {
            client.submit(_in_new_process, run, sent, timeout, pure=False): run
            for run, sent in zip(runs, files, strict=True)
        }
        for future in _as_completed(client, list(futures), address):
            run = futures.pop(future)
            try:
                outcome = future.result()
            except Exception as error:  # a lost worker or scheduler, or one without mtd-gym
                outcome = Failed(f"{type(error).__name__}: {error}")
            name = run.agent.algorithm
            if isinstance(outcome, Finished) and outcome.record.versions.get(name) != hashes.get(
                name
            ):
                outcome = Failed(f"the worker has other code for {name}; install the same there")
            yield run, outcome


def _as_completed(client: Client, futures: list[Future], address: str) -> Iterator[Future]:
    """Says so whenever there are no workers. It waits on, since a cluster may be scaling up."""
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
        for future in [each for each in futures if each.done()]:
            futures.remove(future)
            yield future


def _in_new_process(
    run: Run, files: Mapping[str, bytes], timeout: float | None
) -> Finished | Failed:
    """A new process has imported nothing, so it runs the files that came with the run."""
    host = get_worker()
    task = host.state.tasks[host.get_current_task()]

    def is_cancelled() -> bool:
        """Dask cannot stop a task whose client has gone; it only marks it."""
        return task.state == "cancelled"

    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(content)
        with closing(Worker([folder, *sys.path])) as worker:
            return worker.carry_out(run, timeout, lambda steps: None, is_cancelled)
