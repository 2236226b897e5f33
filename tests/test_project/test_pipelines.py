"""The examples, against the real libraries."""

import os
import re
import subprocess
import sys

import pytest


def gap_of(example, repository, folder):
    output = subprocess.check_output(
        [sys.executable, repository / "examples/pipelines" / f"{example}.py"],
        cwd=folder,
        env=os.environ | {"MINARI_DATASETS_PATH": str(folder), "OMP_NUM_THREADS": "1"},
        text=True,
    )
    return float(re.search(r"exact gap: (\S+)%", output)[1]), output


@pytest.mark.pipelines
@pytest.mark.parametrize("library", ["sb3", "rl_zoo", "pytorch", "tianshou", "torchrl", "rllib"])
def test_training_example(library, repository, tmp_path):
    gap, _ = gap_of(f"train_{library}", repository, tmp_path)
    print(library, gap)
    assert 0 <= gap < 13  # the best constant action with equal weights, np.ones, is 13.6% off


@pytest.mark.pipelines
def test_optuna_example(repository, tmp_path):
    gap, _ = gap_of("tune_optuna", repository, tmp_path)
    assert 0 <= gap < 15  # proportional sampling has 33.6%


@pytest.mark.pipelines
def test_minari_example(repository, tmp_path):
    gap, output = gap_of("record_minari", repository, tmp_path)
    assert gap == 0
    assert float(re.search(r"4000 steps cost (\S+)", output)[1]) == pytest.approx(0.2146, 0.03)
