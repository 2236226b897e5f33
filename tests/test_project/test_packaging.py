import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from mtd_gym import jit


def test_compilation_needs_no_writable_folder():
    # Source without a file gives Numba no place for a cache, like a read-only install and home.
    namespace = {}
    exec("def double(x): return 2 * x", namespace)
    assert jit.jit(namespace["double"])(21) == 42


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_beside_a_users_agents_package(source, repository, tmp_path):
    def run(*command, **options):
        return subprocess.run(command, cwd=tmp_path, check=True, text=True, **options)

    url = repository.as_uri().replace("file://", "file://localhost")  # pip 23 wants a host
    requirement = f"mtd-gym[rl] @ git+{url}"
    if source == "wheel":
        ignored = shutil.ignore_patterns(".*", "build", "results", "*.egg-info")
        shutil.copytree(repository, tmp_path / "source", ignore=ignored)
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "./source")
        (wheel,) = tmp_path.glob("*.whl")
        with zipfile.ZipFile(wheel) as archive:
            tops = {name.split("/")[0] for name in archive.namelist()}
        assert {top for top in tops if not top.endswith(".dist-info")} == {"mtd_gym"}
        requirement = f"{wheel}[rl]"
    run(sys.executable, "-m", "venv", "env")
    run("env/bin/pip", "install", "-c", repository / "constraints/main.txt", requirement)
    (tmp_path / "agents").mkdir()
    (tmp_path / "agents/__init__.py").write_text("raise ImportError('this one is the user\\'s')")
    arguments = ["compare", "--steps=2000", "--seeds=1", "--out=o"]
    run("env/bin/mtd-gym", *arguments, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert len(json.loads((tmp_path / "o/results.json").read_text())["runs"]) == 6
