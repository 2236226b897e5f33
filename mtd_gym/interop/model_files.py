"""Keeps a note in the file of a stable-baselines3 (SB3) model, to be read without loading it.

Loading a model unpickles it, which can run any code. But its file is a zip archive, and SB3 ignores
members that it does not know. So the note is one more member, in JSON. It moves with the file, and
is gone when another model is saved there.
"""

import json
import zipfile
from pathlib import Path

_NOTE_MEMBER = "mtd_gym.json"
_LONGEST_NOTE = 4096  # bytes


def saved_file(path: Path) -> Path:
    """The file that ``model.save(path)`` writes."""
    return path if path.suffix else Path(f"{path}.zip")


def add_note(file: Path, note: dict[str, object]) -> None:
    """Add a short note to the file of a model that has just been saved."""
    # SB3 saves elsewhere if a folder has this name, and a subclass may save in any way.
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file, "a") as archive:
            archive.writestr(_NOTE_MEMBER, json.dumps(note))


def read_note(file: Path) -> dict[str, object]:
    """The note in a model's file. It is empty if the file has none, or is damaged."""
    try:
        with zipfile.ZipFile(file) as archive, archive.open(_NOTE_MEMBER) as member:
            note = json.loads(member.read(_LONGEST_NOTE))
    except Exception:  # zipfile and its decompressors raise many kinds
        return {}
    return note if isinstance(note, dict) else {}
