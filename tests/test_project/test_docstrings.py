"""What a newcomer needs of the source: docstrings, examples that run, and distinct names."""

import ast
import collections
import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for folder in ("mtd_gym", "agents", "experiments")
    for path in sorted((ROOT / folder).rglob("*.py"))
}
# The JAX form has an environment of its own, in which tests/test_jax runs its examples.
WITH_EXAMPLES = [path for path, text in SOURCES.items() if ">>> " in text and "jax" not in path]


def module_name(path):
    parts = path.removesuffix(".py").removesuffix("/__init__").removeprefix("mtd_gym").split("/")
    return ".".join(["mtd_gym", *filter(None, parts)])


def api_page():
    """Each path on the API page with its object, the listed members of classes included."""
    page = (ROOT / "docs/api.md").read_text("utf-8")
    for path, members in re.findall(r"auto\w+:: (\S+)(?:\n +:members: (.*))?", page):
        thing = pkgutil.resolve_name(path)
        yield path, thing
        for member in re.findall(r"\w+", members):
            yield f"{path}.{member}", getattr(thing, member)


API = dict(api_page())
# Users receive these, and do not call them. The functions that return them have the examples.
RESULT_TYPES = {"Evaluation", "Estimate", "Gap", "Explanation", "Values", "HeldOut", "AttackerGap"}
RESULT_TYPES |= {"Solution", "Change", "InputError"}
CALLED = [
    path
    for path, thing in API.items()
    if callable(thing) and path.rpartition(".")[2] not in RESULT_TYPES
]


@pytest.mark.parametrize("path", SOURCES)
def test_a_module_and_what_it_offers_have_docstrings(path):
    tree = ast.parse(SOURCES[path])
    assert ast.get_docstring(tree)
    offered = [
        node
        for node in tree.body
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and not node.name.startswith("_")
    ]
    assert [node.name for node in offered if not ast.get_docstring(node)] == []


def test_no_two_classes_share_a_name():
    counts = collections.Counter(
        node.name.lstrip("_")
        for text in SOURCES.values()
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in counts.items() if count > 1] == []


@pytest.mark.parametrize("path", WITH_EXAMPLES)
def test_the_examples_print_what_they_show(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # an example may save a file
    module = importlib.import_module(module_name(path))
    failed, attempted = doctest.testmod(module, optionflags=doctest.ELLIPSIS)
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize("path", CALLED)
def test_a_name_that_users_call_has_an_example(path):
    assert ">>> " in inspect.getdoc(API[path])


@pytest.mark.parametrize("path", [path for path in API if callable(API[path])])
def test_a_public_name_documents_its_arguments_and_its_result(path):
    thing, text = API[path], inspect.getdoc(API[path])
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return
    signature = inspect.signature(thing)
    for name in set(signature.parameters) - {"self"}:
        assert not name.startswith("_"), f"the private {name} shows in the signature"
        assert re.search(rf"\b{name}(:|``)", text), f"{name} is not described"
    if not inspect.isclass(thing) and signature.return_annotation is not None:
        assert "Returns" in text


@pytest.mark.parametrize(
    "module", ["", ".agents", ".agents.vi", ".agents.rl", ".wrappers", ".sb3", ".two_player"]
)
def test_every_public_name_is_on_the_api_page(module):
    names = importlib.import_module(f"mtd_gym{module}").__all__
    assert {f"mtd_gym{module}.{name}" for name in names} <= set(API)
