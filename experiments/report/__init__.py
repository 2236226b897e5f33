"""From results to tables, figures and one HTML page."""

from pathlib import Path

from mtd_gym.experiments import formatting, plotting
from mtd_gym.experiments.report import figures, page, tables
from mtd_gym.experiments.report.notes import all_notes
from mtd_gym.experiments.report.statistics import summarise
from mtd_gym.experiments.results import Results
from mtd_gym.files.writing import write_atomically


def write_report(results: Results, folder: Path) -> str:
    """Returns the summary for the terminal."""
    summaries = summarise(results)
    rows, notes = tables.summary_rows(summaries), all_notes(results)
    markdown_notes = "".join(f"\n{formatting.markdown_text(note)}\n" for note in notes)
    texts = {
        "table.csv": formatting.csv_table(tables.summary_values(summaries)),
        "runs.csv": formatting.csv_table(tables.run_values(results.runs)),
        "table.md": formatting.markdown_table(rows, tables.NUMERIC) + markdown_notes,
        "table.tex": "".join(f"% {' '.join(note.split())}\n" for note in notes)
        + formatting.latex_table(rows, tables.NUMERIC),
    }
    images = {}
    with plotting.style():
        for name, figure in figures.all_figures(results, summaries):
            stem = name[0] + "".join(f"_{formatting.file_stem(part)}" for part in name[1:])
            plotting.save(figure, folder / "figures" / f"{stem}.pdf")
            images[name] = plotting.to_bytes(figure, "svg")
            if name == ("curves",):
                plotting.save(figure, folder / "gap.png")
    texts["report.html"] = page.render(results, rows, notes, images)
    for filename, text in texts.items():
        write_atomically(folder / filename, text)

    optima = [
        f"{'Mean optimum' if s.is_family else 'Optimum'} of {name}: {s.optimum:.6g}"
        for name, s in results.scenarios.items()
    ]
    return "\n".join([formatting.plain_table(rows, tables.NUMERIC), "", *optima, *notes])
