"""Runs on a Dask cluster. Inputs and results travel as messages, so no disk is shared."""

import sysconfig
import tempfile
import zipfile
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Any

from distributed import Client, as_completed

from mtd_gym import InputError
from mtd_gym.agents import custom
from mtd_gym.experiments.runner.execution import Failed, Finished, execute
from mtd_gym.experiments.runner.suite import Run


def run_on_cluster(
    runs: Sequence[Run], address: str
) -> Generator[tuple[Run, Finished | Failed], None, None]:
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler at {address} ({error})") from None
    with client:
        for reference in {
            run.agent.algorithm for run in runs if isinstance(run.agent.kind, custom.Custom)
        }:
            _upload(client, reference)
        futures = {client.submit(execute, run, pure=False): run for run in runs}
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # a lost worker or scheduler, or one without mtd-gym
                outcome = Failed(f"{type(error).__name__}: {error}")
            yield futures.pop(future), outcome


def _upload(client: Any, reference: str) -> None:
    """Send the workers an agent's module or package, unless it is an installed one."""
    top = reference.partition(":")[0].partition(".")[0]
    source = custom.source_file(reference)
    if source is None or top == "mtd_gym":
        return
    if any(source.is_relative_to(sysconfig.get_path(kind)) for kind in ("purelib", "stdlib")):
        return
    if source.stem == top and "." not in reference.partition(":")[0]:
        client.upload_file(str(source))
        return
    package = next(folder for folder in source.parents if folder.name == top)
    with tempfile.TemporaryDirectory() as folder:
        bundle = Path(folder, f"{top}.zip")
        with zipfile.ZipFile(bundle, "w") as archive:
            for path in [package, *sorted(package.rglob("*.py"))]:
                archive.write(path, path.relative_to(package.parent))
        client.upload_file(str(bundle))
