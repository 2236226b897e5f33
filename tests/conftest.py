import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from mtd_gym.experiments.cli import main

os.environ["MPLBACKEND"] = "Agg"  # no windows on a developer's desktop


@pytest.fixture
def repository():
    return Path(__file__).parent.parent


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run


@pytest.fixture
def no_figures(monkeypatch):
    """A report's figures take seconds to draw, so tests of other things leave them out."""
    monkeypatch.setattr("mtd_gym.experiments.report.figures.all_figures", lambda *_: ())
