"""A failed write names the user's file, and loses nothing that was written before."""

import errno
import os
from pathlib import Path

import pytest

from mtd_gym import Policy
from mtd_gym.agents import ModelBased
from mtd_gym.files import writing

POLICY = Policy([[0.1, 0.9], [0.5, 0.5]], periods=[2.0, 3.0])


def fill_disk_at(monkeypatch, name):
    """Make writes fail as on a full disk, for files whose names contain `name`."""
    replace = os.replace

    def replace_unless_full(source, target):
        if name in Path(target).name:
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(writing.os, "replace", replace_unless_full)


@pytest.mark.parametrize("saved", [POLICY, ModelBased(n=3)])
def test_save_names_the_file_and_keeps_the_older_one(saved, tmp_path, monkeypatch):
    path = tmp_path / "mine"
    path.write_text("older")
    fill_disk_at(monkeypatch, "mine")
    with pytest.raises(OSError, match="No space left") as raised:
        saved.save(path)
    assert (raised.value.errno, raised.value.filename) == (errno.ENOSPC, str(path))
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "older"


@pytest.mark.parametrize("path", [".", "folder", "file/x.json", "file/deeper/x.json", "x" * 300])
def test_an_impossible_path_is_named(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("folder").mkdir()
    Path("file").touch()
    with pytest.raises(OSError, match="cannot be written") as raised:
        POLICY.save(path)
    assert raised.value.filename == str(Path(path)) and ".partial" not in str(raised.value)


def test_the_longest_name_can_be_written(tmp_path):
    writing.write_atomically(tmp_path / ("x" * 255), "text")
    assert (tmp_path / ("x" * 255)).read_text() == "text"


@pytest.mark.parametrize("command", [["scenarios", "paper-5"], ["compare", "--agents=ps"]])
def test_a_command_names_what_the_user_typed(cli, command):
    Path("file").touch()
    failed = cli(*command, "--out", "file/x")
    assert failed.code == 2 and f"error: {Path('file/x')}: cannot be written" in failed.err


@pytest.mark.long
def test_a_benchmark_says_that_its_runs_are_kept(cli, monkeypatch):
    command = ["compare", "paper-5", "--agents", "ps,rs", "--jobs", 1, "--out", "o"]
    with monkeypatch.context() as patch:
        fill_disk_at(patch, "results.json")
        failed = cli(*command)
    assert failed.code == 2
    assert f"{Path('o/results.json')}: cannot be written (No space left on device)" in failed.err
    assert "Finished runs are kept" in failed.err
    assert "2 finished runs match" in cli(*command).err
