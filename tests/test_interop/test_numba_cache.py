"""Compiled code is cached through Numba's internals, and still runs if those change."""

import importlib.util
import os
import sys

import pytest
from numba.core import caching

from mtd_gym.interop import numba_cache

SOURCE = """
from mtd_gym.utils.jit import jit

@jit
def double(x):
    return 2 * x
"""


@pytest.fixture
def load(tmp_path):
    """A function that imports a module anew, calls its compiled function, and counts cache hits."""
    path = tmp_path / "doubling.py"
    path.write_text(SOURCE)

    def cache_hits():
        numba_cache._cache_class.cache_clear()
        numba_cache._modification_times.cache_clear()
        spec = importlib.util.spec_from_file_location("doubling", path)
        module = importlib.util.module_from_spec(spec)
        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(sys.modules, "doubling", module)
            spec.loader.exec_module(module)
            assert module.double(21) == 42
        return sum(module.double.stats.cache_hits.values())

    yield cache_hits
    numba_cache._cache_class.cache_clear()


def test_the_second_import_finds_the_compiled_function(load):
    assert [load(), load()] == [0, 1]


def test_an_edit_elsewhere_in_the_folder_makes_the_cache_stale(load, tmp_path):
    neighbour = tmp_path / "neighbour.py"
    neighbour.write_text("")
    load()
    os.utime(neighbour, (0, 0))
    assert [load(), load()] == [0, 1]


def test_only_the_cache_is_lost_if_numba_moves_its_class(load, monkeypatch):
    monkeypatch.delattr(caching, "FunctionCache")
    assert [load(), load()] == [0, 0]


def test_only_the_cache_is_lost_if_numba_renames_its_key(load, monkeypatch):
    monkeypatch.delattr(caching.Cache, "_index_key")
    assert [load(), load()] == [0, 0]
