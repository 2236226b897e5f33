"""The Python files behind a user's agent: its module or package, and what they import nearby."""

import ast
import hashlib
import importlib
import importlib.util
import itertools
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def collect(module: str) -> dict[str, bytes]:
    """Each file's content by its path under the import root. Installed packages are left out."""
    top = module.partition(".")[0]
    library = os.path.dirname(os.__file__)
    nearby = {Path(entry).resolve() for entry in itertools.takewhile(library.__ne__, sys.path)}
    nearby |= {place.parent.resolve() for place in _places(top)}
    files: dict[str, bytes] = {}
    waiting, seen = [top], {top, "mtd_gym"}
    while waiting:
        name = waiting.pop()
        for place in _places(name):
            if place.parent.resolve() not in nearby or name == "mtd_gym":
                continue
            for path in sorted(place.rglob("*.py")) if place.is_dir() else [place]:
                inside = Path(name, path.relative_to(place)) if place.is_dir() else Path(path.name)
                files[inside.as_posix()] = source = path.read_bytes()
                waiting += (imported := set(_imports(source)) - seen)
                seen |= imported
    return files


def fingerprint(module: str) -> str:
    loaded = importlib.import_module(module)
    try:
        return _hash(loaded.__loader__.get_data(loaded.__file__))  # type: ignore[union-attr]
    except (AttributeError, OSError):
        return "unknown"


def imports_fingerprint(module: str) -> str | None:
    """A hash of all its files, if the module is not the only one."""
    files = sorted(collect(module).items())
    return _hash(repr(files).encode()) if len(files) > 1 else None


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _places(name: str) -> list[Path]:
    """The file or the folders of a top-level name, unless it is installed."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    places = [Path(each) for each in spec.submodule_search_locations or [spec.origin or ""]]
    installed = [*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), site.USER_SITE]
    return [
        place
        for place in places
        if (place.suffix == ".py" or spec.submodule_search_locations)
        and place.exists()
        and not any(folder and place.is_relative_to(folder) for folder in installed)
    ]


def _imports(source: bytes) -> Iterator[str]:
    """Top-level names. In a file that imports by name, any string may be one."""
    by_name = b"import_module" in source or b"__import__" in source
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            names = []
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names = [node.module or ""]
            elif by_name and isinstance(node, ast.Constant) and isinstance(node.value, str):
                names = [node.value]
            yield from filter(str.isidentifier, (name.partition(".")[0] for name in names))
