"""From results to tables, figures and one HTML page."""

from pathlib import Path

from mtd_gym.experiments import formatting
from mtd_gym.experiments.report import causes, figures, page, tables
from mtd_gym.experiments.report.notes import all_notes
from mtd_gym.experiments.report.statistics import summarise
from mtd_gym.experiments.results import Results
from mtd_gym.files.writing import write_atomically
from mtd_gym.utils import pictures


def write_report(results: Results, folder: Path) -> str:
    """Returns the summary for the terminal."""
    summaries = summarise(results)
    rows, notes = tables.summary_rows(summaries), all_notes(results)
    explained = causes.explain_all(results)
    why_rows, why_notes = causes.rows(explained), causes.notes(explained)
    texts = {
        "table.csv": formatting.csv_table(tables.summary_values(summaries)),
        "runs.csv": formatting.csv_table(tables.run_values(results.runs)),
        "table.md": _markdown(rows, tables.NUMERIC, notes),
        "table.tex": "".join(f"% {' '.join(note.split())}\n" for note in notes)
        + formatting.latex_table(rows, tables.NUMERIC),
    }
    if explained:
        texts["table.md"] += "\n" + _markdown(why_rows, causes.NUMERIC, why_notes)
        texts["table.causes.csv"] = formatting.csv_table([causes.Explained._fields, *explained])
    images = {}
    with pictures.style():
        for name, figure in figures.all_figures(results, summaries):
            stem = name[0] + "".join(f"_{formatting.file_stem(part)}" for part in name[1:])
            pictures.save(figure, folder / "figures" / f"{stem}.pdf")
            images[name] = pictures.to_bytes(figure, "svg")
            if name == ("curves",):
                pictures.save(figure, folder / "gap.png")
    texts["report.html"] = page.render(results, (rows, notes), (why_rows, why_notes), images)
    for filename, text in texts.items():
        write_atomically(folder / filename, text)

    optima = [
        f"{'Mean optimum' if s.is_family else 'Optimum'} of {name}: {s.optimum:.6g}"
        for name, s in results.scenarios.items()
    ]
    lines = [formatting.plain_table(rows, tables.NUMERIC), "", *optima, *notes]
    if explained:
        lines += ["", formatting.plain_table(why_rows, causes.NUMERIC), "", *why_notes]
    return "\n".join(lines)


def _markdown(rows: formatting.Rows, numeric: range, notes: list[str]) -> str:
    below = "".join(f"\n{formatting.markdown_text(note)}\n" for note in notes)
    return formatting.markdown_table(rows, numeric) + below
