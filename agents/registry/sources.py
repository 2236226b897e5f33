"""Finds the Python files behind a user's agent: its module or package, and its local imports.

Results store hashes of these files, so that a change of the code is noticed. A cluster's workers
get the files themselves.
"""

import ast
import hashlib
import importlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

_HASH_DIGITS = 12


def collect(module: str) -> dict[str, bytes]:
    """The source of a module's top-level package, and of the local modules that it imports.

    Imports are followed through any number of files. Installed packages and mtd-gym are left out.

    Returns:
        The content of each file, by its path under the folder that it is imported from.
    """
    top_level = module.partition(".")[0]
    local_folders = _local_folders(top_level)
    files: dict[str, bytes] = {}
    waiting = [top_level]
    seen = {top_level, "mtd_gym"}
    while waiting:
        name = waiting.pop()
        for location in _locations(name):
            if location.parent.resolve() not in local_folders or name == "mtd_gym":
                continue
            for relative_path, path in _python_files(name, location):
                source = path.read_bytes()
                files[relative_path] = source
                new_imports = _imported_names(source) - seen
                waiting.extend(new_imports)
                seen |= new_imports
    return files


def fingerprint(module: str) -> str:
    """A short hash of the module's own file, or ``"unknown"`` if that file cannot be read."""
    loaded = importlib.import_module(module)
    try:
        return _hash(loaded.__loader__.get_data(loaded.__file__))  # type: ignore[union-attr]
    except (AttributeError, OSError):
        return "unknown"


def imports_fingerprint(module: str) -> str | None:
    """A short hash of all the files that `collect` finds, or None if it finds at most one."""
    files = sorted(collect(module).items())
    return _hash(repr(files).encode()) if len(files) > 1 else None


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_HASH_DIGITS]


def _local_folders(top_level: str) -> set[Path]:
    """The folders on ``sys.path`` before the standard library, and those that hold this module."""
    standard_library = os.path.dirname(os.__file__)
    folders = {location.parent.resolve() for location in _locations(top_level)}
    for entry in sys.path:
        if entry == standard_library:
            break
        folders.add(Path(entry).resolve())
    return folders


def _locations(name: str) -> list[Path]:
    """The file of a top-level module, or the folders of a package. Installed ones are left out."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    if spec.submodule_search_locations:
        locations = [Path(folder) for folder in spec.submodule_search_locations]
    elif spec.origin is not None and Path(spec.origin).suffix == ".py":
        locations = [Path(spec.origin)]
    else:
        return []
    return [each for each in locations if each.exists() and not _is_installed(each)]


def _is_installed(path: Path) -> bool:
    """Whether the path lies in the standard library or in a ``site-packages`` folder."""
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    if site.USER_SITE:
        folders.append(site.USER_SITE)
    return any(path.is_relative_to(folder) for folder in folders)


def _python_files(name: str, location: Path) -> Iterator[tuple[str, Path]]:
    """Each file of a module or a package: its path under the import root, and its real path."""
    if not location.is_dir():
        yield location.name, location
        return
    for path in sorted(location.rglob("*.py")):
        yield Path(name, path.relative_to(location)).as_posix(), path


def _imported_names(source: bytes) -> set[str]:
    """The top-level modules that a file may import.

    In a file that uses ``import_module`` or ``__import__``, any string may name one.
    """
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return set()
    imports_by_string = b"import_module" in source or b"__import__" in source
    names: list[str] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names.extend(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level == 0 and node.module is not None:
            names.append(node.module)
        elif imports_by_string and isinstance(node, ast.Constant) and isinstance(node.value, str):
            names.append(node.value)
    top_levels = {name.partition(".")[0] for name in names}
    return {name for name in top_levels if name.isidentifier()}
