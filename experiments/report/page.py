"""The report as one HTML file, with no script and nothing to fetch."""

import base64
from pathlib import Path

import jinja2

from mtd_gym.experiments.report import tables
from mtd_gym.experiments.report.statistics import grouped
from mtd_gym.experiments.results import Results


def render(
    results: Results, summary: list[list[str]], notes: list[str], images: dict[tuple, bytes]
) -> str:
    versions: dict[str, set[str]] = {}
    for run in results.runs:
        for package, version in run.versions.items():
            versions.setdefault(package, set()).add(version)
    template = jinja2.Template(
        Path(__file__).with_name("page.html").read_text("utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return template.render(
        results=results,
        summary=summary,
        notes=notes,
        runs=tables.run_rows(results.runs),
        agents=[runs[0] for runs in grouped(results.runs, "agent").values()],
        versions=versions,
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
    )
