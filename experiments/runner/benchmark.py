"""Runs a suite into a folder, then reports on it."""

import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from mtd_gym import Scenario
from mtd_gym.agents import proportional_sampling, random_sampling, solve
from mtd_gym.agents.diagnosis import share_of
from mtd_gym.errors import require_extra
from mtd_gym.experiments.report import write_report
from mtd_gym.experiments.results import Failure, Reference, Results, RunRecord, write_results
from mtd_gym.experiments.runner import store
from mtd_gym.experiments.runner.execution import Failed
from mtd_gym.experiments.runner.local import available_cores, run_locally
from mtd_gym.experiments.runner.suite import Run, Suite


def run_suite(
    suite: Suite, folder: Path, jobs: int | None, scheduler: str | None, tensorboard: bool
) -> int:
    """Returns the exit code: 1 if any run failed."""
    if scheduler is not None:
        require_extra("distributed", "dask", "--scheduler")
    else:
        for agent in suite.agents:
            agent.kind.require()
    if tensorboard:
        for module in ("tensorboard", "torch"):
            require_extra(module, "tensorboard", "--tensorboard")

    with store.claim(folder):
        records = store.finished_runs(folder, suite)
        stems = [store.run_stem(run) for run in suite.runs]
        pending = [run for run, stem in zip(suite.runs, stems, strict=True) if stem not in records]
        if records:
            print(
                f"Resuming in {folder}: {len(records)} finished runs match this suite and are "
                f"kept, {len(pending)} to go.",
                file=sys.stderr,
            )
        if tensorboard:
            for stem, record in records.items():
                _log_curve(folder / "tensorboard" / stem, record)
        failures = _carry_out(pending, folder, records, jobs, scheduler, tensorboard)
        results = Results(
            name=suite.name,
            seeds=suite.seeds,
            scenarios={scenario.name: _reference(scenario) for scenario in suite.scenarios},
            runs=[records[stem] for stem in stems if stem in records],
            failures=failures,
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
        super().__init__(total=total, bar_format=layout, smoothing=0, disable=not total)
        self._shares: dict[str, float] = {}

    def advance(self, run: Run, steps: float) -> None:
        if run.agent.kind.learns:
            self._shares[str(run)] = min(steps / run.agent.settings["steps"], 1.0)
            self.n = min(sum(self._shares.values()), self.total)
            if sys.stderr.isatty() or self._shares[str(run)] == 1:
                self.refresh()


def _carry_out(
    runs: Sequence[Run],
    folder: Path,
    records: dict[str, RunRecord],
    jobs: int | None,
    scheduler: str | None,
    tensorboard: bool,
) -> list[Failure]:
    """Save each finished run and add it to `records`. Returns the failures."""
    failures = []
    with _ProgressBar(runs) as bar:
        if scheduler is None or not runs:
            outcomes = run_locally(runs, jobs or available_cores(), bar.advance)
        else:
            from mtd_gym.experiments.runner.cluster import run_on_cluster

            outcomes = run_on_cluster(runs, scheduler)
        with closing(outcomes):
            for run, outcome in outcomes:
                if isinstance(outcome, Failed):
                    bar.write(f"{run} failed: {outcome.error}", file=sys.stderr)
                    failures.append(Failure(run.scenario.name, run.agent.name, run.seed, *outcome))
                else:
                    store.save_run(folder, run, outcome)
                    records[store.run_stem(run)] = outcome.record
                    if tensorboard:
                        _log_curve(folder / "tensorboard" / store.run_stem(run), outcome.record)
                bar.advance(run, float("inf"))
    return failures


def _reference(scenario: Scenario) -> Reference:
    best = solve(scenario)
    baselines = {"rs": random_sampling(scenario), "ps": proportional_sampling(scenario)}
    return Reference(
        optimum=best.cost,
        lower_bound=best.lower_bound,
        transitions=best.policy.transitions.tolist(),
        periods=best.policy.periods.tolist(),
        baseline_gaps={
            name: share_of(baseline.cost - best.cost, best.cost)
            for name, baseline in baselines.items()
        },
        definition=scenario.to_dict(),
    )


def _log_curve(folder: Path, record: RunRecord) -> None:
    if record.curve and not folder.exists():
        from torch.utils.tensorboard import SummaryWriter

        with SummaryWriter(str(folder)) as writer:
            for point in record.curve:
                writer.add_scalar("exact/gap", point.gap, point.steps)
            for part in ("where", "when"):
                writer.add_scalar(f"exact/{part}", getattr(record, part), record.steps)
