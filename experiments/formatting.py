"""Formats numbers, tables and file names as text.

A table is a list of rows, with the header first. The functions that write one take `numeric`, the
indices of the columns to align to the right. Names in the cells come from users, so each format
escapes whatever it would otherwise read as markup or as a formula.
"""

import csv
import hashlib
import io
import math
import re
from collections.abc import Sequence

from mtd_gym.files.writing import to_json

EXPOSURE_NOTE = "The exposure encoding uses the attack-time distributions."

Rows = Sequence[Sequence[str]]  # the header first

_LATEX_ESCAPES = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{mark: "{" + mark + "}" for mark in "[]*"},  # after \\ these would read as its arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet runs a cell that begins with one of these
_LONGEST_STEM = 40  # the characters of a name that `file_stem` keeps, before it adds a digest
_DIGEST_LENGTH = 8  # hexadecimal digits


def percent(share: float, digits: int = 2) -> str:
    """A share as a percentage with so many decimals, such as "12.50%". "inf" if not finite."""
    if not math.isfinite(share):
        return "inf"
    percentage = round(100 * share, digits) + 0.0  # + 0.0 turns -0.00 into 0.00
    return f"{percentage:.{digits}f}%"


def plain_table(rows: Rows, numeric: range) -> str:
    """A table for the terminal, in columns that are padded with spaces, with no final newline."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [
            cell.rjust(widths[column]) if column in numeric else cell.ljust(widths[column])
            for column, cell in enumerate(row)
        ]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


def markdown_text(text: str) -> str:
    """Escape text, so that Markdown shows it as it is and finds no HTML or formula in it."""
    text = re.sub(r"([\\`*_|$~\[\]])", r"\\\1", text)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown_table(rows: Rows, numeric: range) -> str:
    """A table in GitHub's Markdown."""
    header, *body = ([markdown_text(cell) for cell in row] for row in rows)
    alignments = ["---:" if column in numeric else "---" for column in range(len(header))]
    return "".join("| " + " | ".join(row) + " |\n" for row in [header, alignments, *body])


def latex_table(rows: Rows, numeric: range) -> str:
    """A table as a LaTeX ``tabular``, which needs no package."""
    escapes = str.maketrans(_LATEX_ESCAPES)
    header, *body = (" & ".join(cell.translate(escapes) for cell in row) + r" \\" for row in rows)
    alignments = "".join("r" if column in numeric else "l" for column in range(len(rows[0])))
    lines = [
        r"\begin{tabular}{" + alignments + "}",
        r"\hline",
        header,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def csv_table(rows: Sequence[Sequence[object]]) -> str:
    """A table as CSV. Numbers keep their full precision, and None becomes an empty cell."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    for row in rows:
        writer.writerow([_without_formula(cell) for cell in row])
    return buffer.getvalue()


def _without_formula(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS):
        return "'" + cell
    return cell


def file_stem(name: str) -> str:
    """A file name without a suffix for a user's name, safe and distinct on any file system.

    A short name of lower-case letters, digits and hyphens is kept. Any other is reduced to those
    characters, and gets a digest so that two names do not end up in one file.
    """
    safe = re.sub(r"[^a-z0-9]+", "-", name.lower())[:_LONGEST_STEM].strip("-")
    if safe == name:
        return safe
    return f"{safe or 'x'}.{digest(name)}"


def digest(value: object) -> str:
    """A short hash of a value that JSON can hold, which is the same on every machine."""
    return hashlib.sha256(to_json(value).encode()).hexdigest()[:_DIGEST_LENGTH]
