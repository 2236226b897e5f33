"""The direction of imports, read from the source, those inside functions included."""

import ast
import graphlib
import importlib.util
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# Each may import from those before it. What is not listed is a helper that all may use.
LAYERS = [
    "files",
    "pictures",
    "scenario",
    "game",
    "env",
    "vector",
    "wrappers",
    "sb3",
    "jax_env",
    "two_player",
    "scoring",
]
LAYERS += ["agents", "experiments"]


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(["mtd_gym", *(part for part in parts if part not in ("mtd_gym", "__init__"))])


TREES = {
    module_name(path): ast.parse(path.read_text("utf-8"))
    for folder in ("mtd_gym", "agents", "experiments")
    for path in (ROOT / folder).rglob("*.py")
}


def imports(tree):
    """The modules of ours that a file imports when it runs."""
    for_types_only = {
        child
        for node in ast.walk(tree)
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        for child in node.body
    }
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module in TREES and node not in for_types_only:
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in TREES else node.module for name in names)


GRAPH = {name: set(imports(tree)) for name, tree in TREES.items()}


def layer(name):
    if name == "mtd_gym":  # its public names are there for agents and experiments
        return LAYERS.index("scoring")
    part = "pictures" if name == "mtd_gym.utils.pictures" else name.split(".")[1]
    return LAYERS.index(part) if part in LAYERS else -1


def test_imports_run_one_way():
    assert [(a, b) for a in GRAPH for b in GRAPH[a] if layer(b) > layer(a)] == []


def test_there_is_no_cycle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(GRAPH)


def test_no_module_reaches_into_anothers_private_names():
    for name, tree in TREES.items():
        if name == "mtd_gym.interop.private":
            continue
        nodes = list(ast.walk(tree))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        used = {node.attr for node in attributes if ast.unparse(node.value) != "self"}
        private = {attr for attr in used - own if attr[0] == "_" and not attr.endswith("__")}
        assert private <= {"_replace", "_fields", "_asdict", "_make", "_exit"}, name


def test_the_jax_form_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnax", None)
    with pytest.raises(ImportError, match=r'pip install ".\[jax\]"'):
        importlib.import_module("mtd_gym.jax_env")


@pytest.mark.parametrize("folder", ["tests", "examples", "docs", "benchmarks", "mtd_gym"])
def test_the_rest_of_a_checkout_is_not_in_the_package(folder):
    assert importlib.util.find_spec(f"mtd_gym.{folder}") is None
