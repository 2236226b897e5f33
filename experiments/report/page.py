"""The report as one HTML file, with no script and nothing to fetch."""

import base64
from pathlib import Path

import jinja2

from mtd_gym.experiments.report import tables
from mtd_gym.experiments.results import Results

Table = tuple[list[list[str]], list[str]]  # its rows, and the notes on it


def render(results: Results, summary: Table, causes: Table, images: dict[tuple, bytes]) -> str:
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
        summary=summary[0],
        notes=summary[1],
        causes=causes[0],
        notes_on_causes=causes[1],
        runs=tables.run_rows(results.runs),
        agents={(run.agent, repr(run.settings)): run for run in results.runs}.values(),
        versions=versions,
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
    )
