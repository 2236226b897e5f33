"""Runs a suite into a folder, then reports on it."""

import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from mtd_gym.experiments.report import write_report
from mtd_gym.experiments.results import Failure, Plan, Results, RunRecord, write_plan, write_results
from mtd_gym.experiments.runner import store
from mtd_gym.experiments.runner.execution import Failed
from mtd_gym.experiments.runner.gathering import reference
from mtd_gym.experiments.runner.local import available_cores, run_locally
from mtd_gym.experiments.runner.suite import Run, Suite
from mtd_gym.utils.errors import require_extra


class RunOptions(NamedTuple):
    """How runs are carried out. None of this changes a result."""

    jobs: int | None
    scheduler: str | None
    timeout: float | None
    tensorboard: bool


def run_suite(suite: Suite, folder: Path, options: RunOptions) -> int:
    """Returns the exit code: 1 if any run failed."""
    if options.scheduler is not None:
        require_extra("distributed", "dask", "--scheduler")
    else:
        for agent in suite.agents:
            agent.kind.require()
    if options.tensorboard:
        for module in ("tensorboard", "torch"):
            require_extra(module, "tensorboard", "--tensorboard")

    with store.claim(folder):
        suite, records = store.resume(folder, suite)
        write_plan(folder / store.PLAN, Plan(suite.name, suite.seeds, [r.slot for r in suite.runs]))
        stems = [store.run_stem(run) for run in suite.runs]
        pending = [run for run, stem in zip(suite.runs, stems, strict=True) if stem not in records]
        if records:
            print(
                f"Resuming in {folder}: {len(records)} finished runs match this suite and are "
                f"kept, {len(pending)} to go.",
                file=sys.stderr,
            )
        if options.tensorboard:
            for stem, record in records.items():
                _log_curve(folder / "tensorboard" / stem, record)
        failures = _carry_out(pending, folder, records, options)
        results = Results(
            name=suite.name,
            seeds=suite.seeds,
            scenarios={scenario.name: reference(scenario) for scenario in suite.scenarios},
            runs=[records[stem] for stem in stems if stem in records],
            failures=failures,
            unfinished=[],
        )
        write_results(folder / "results.json", results)
        print(write_report(results, folder))
    print(f"Results, plots and report.html are in {folder}")
    if failures:
        print(
            f"mtd-gym: {len(failures)} of {len(stems)} runs failed; results.json has the details, "
            "and the same command tries them again",
            file=sys.stderr,
        )
    return 1 if failures else 0


class _ProgressBar(tqdm):
    """Counts whole runs, and moves within a run as its steps are reported."""

    def __init__(self, runs: Sequence[Run]) -> None:
        layout = "{desc}{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        total = sum(run.agent.kind.learns for run in runs)
        super().__init__(
            total=total, bar_format=layout, smoothing=0, disable=None if total else True
        )
        self._shares: dict[str, float] = {}

    def advance(self, run: Run, steps: float) -> None:
        if run.agent.kind.learns and not self.disable:
            with self.get_lock():  # each worker reports from a thread of its own
                self._shares[str(run)] = min(steps / run.agent.settings["steps"], 1.0)
                self.n = min(sum(self._shares.values()), self.total)
            self.refresh()


def _carry_out(
    runs: Sequence[Run],
    folder: Path,
    records: dict[str, RunRecord],
    options: RunOptions,
) -> list[Failure]:
    """Save each finished run and add it to `records`. Returns the failures."""
    failures = []
    with _ProgressBar(runs) as bar:
        if options.scheduler is None or not runs:
            jobs = options.jobs or available_cores()
            outcomes = run_locally(runs, jobs, options.timeout, bar.advance)
        else:
            from mtd_gym.experiments.runner.cluster import run_on_cluster

            outcomes = run_on_cluster(runs, options.scheduler, options.timeout)
        with closing(outcomes):
            for run, outcome in outcomes:
                if isinstance(outcome, Failed):
                    bar.write(f"{run} failed: {outcome.error}", file=sys.stderr)
                    failures.append(Failure(run.scenario.name, run.agent.name, run.seed, *outcome))
                else:
                    store.save_run(folder, run, outcome)
                    for note in outcome.record.notes:
                        bar.write(f"{run}: {note}", file=sys.stderr)
                    records[store.run_stem(run)] = outcome.record
                    if options.tensorboard:
                        _log_curve(folder / "tensorboard" / store.run_stem(run), outcome.record)
                bar.advance(run, float("inf"))
    return failures


def _log_curve(folder: Path, record: RunRecord) -> None:
    if record.curve and not folder.exists():
        from torch.utils.tensorboard import SummaryWriter

        with SummaryWriter(str(folder)) as writer:
            kind = "simulated" if record.simulated else "exact"
            for point in record.curve:
                writer.add_scalar(f"{kind}/gap", point.gap, point.steps)
                if point.regret is not None:
                    writer.add_scalar("exact/regret", point.regret, point.steps)
            for part in () if record.where is None else ("where", "when"):
                writer.add_scalar(f"exact/{part}", getattr(record, part), record.steps)
