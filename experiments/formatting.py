"""Numbers and tables as text. Users' names stay text in every format."""

import csv
import hashlib
import io
import math
import re
from collections.abc import Sequence
from typing import Any

from mtd_gym.files.writing import to_json

EXPOSURE_NOTE = "The exposure encoding uses the attack-time distributions."
Rows = Sequence[Sequence[str]]  # the header first
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{mark: "{" + mark + "}" for mark in "[]*"},  # after \\ these would read as its arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def percent(share: float, digits: int = 2) -> str:
    if not math.isfinite(share):
        return "inf"
    return f"{round(100 * share, digits) + 0.0:.{digits}f}%"  # + 0.0 turns -0.00 into 0.00


def plain_table(rows: Rows, numeric: range) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(widths[k]) if k in numeric else cell.ljust(widths[k])
            for k, cell in enumerate(row)
        ).rstrip()
        for row in rows
    )


def markdown_text(text: str) -> str:
    text = re.sub(r"([\\`*_|$~\[\]])", r"\\\1", text)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown_table(rows: Rows, numeric: range) -> str:
    lines = ["| " + " | ".join(map(markdown_text, row)) + " |" for row in rows]
    rule = "| " + " | ".join("---:" if k in numeric else "---" for k in range(len(rows[0]))) + " |"
    return "\n".join([lines[0], rule, *lines[1:]]) + "\n"


def latex_table(rows: Rows, numeric: range) -> str:
    escape = str.maketrans(_LATEX)
    header, *body = (" & ".join(cell.translate(escape) for cell in row) + r" \\" for row in rows)
    columns = "".join("r" if k in numeric else "l" for k in range(len(rows[0])))
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}"]) + "\n"


def csv_table(rows: Sequence[Sequence[Any]]) -> str:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(
        [
            "'" + cell if isinstance(cell, str) and cell[:1] in tuple("=+-@") else cell
            for cell in row
        ]
        for row in rows
    )
    return buffer.getvalue()


def file_stem(name: str) -> str:
    """A name that is safe and distinct on any file system."""
    safe = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-")
    return safe if safe == name else f"{safe or 'x'}.{digest(name)}"


def digest(value: Any) -> str:
    return hashlib.sha256(to_json(value).encode()).hexdigest()[:8]
