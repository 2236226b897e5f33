import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile

import numba
import pytest
import yaml

from mtd_gym import __version__
from mtd_gym.utils import jit


def test_compilation_needs_no_writable_folder():
    # Source without a file gives Numba no place for a cache, like a read-only install and home.
    namespace = {}
    exec("def double(x): return 2 * x", namespace)
    assert jit.jit(namespace["double"])(21) == 42


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_again(suffix, tmp_path, monkeypatch):
    def double(x):
        return 2 * x

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    jit.jit(double)(1)
    (cached,) = tmp_path.rglob(f"*.{suffix}")
    cached.write_bytes(cached.read_bytes()[:20])
    assert jit.jit(double)(21) == 42
    mended = jit.jit(double)
    assert mended(2) == 4 and sum(mended.stats.cache_hits.values()) == 1


def test_every_core_floor_is_tested(repository):
    declared = (
        (repository / "pyproject.toml").read_text().split("dependencies = [")[1].split("]")[0]
    )
    pins = (repository / "constraints/oldest.txt").read_text().lower()
    floors = re.findall(r'"(.+)>=(.+)"', declared)
    assert len(floors) >= 10
    for package, floor in floors:
        assert re.search(rf"^{package}=={floor}(\.0)?$", pins, re.MULTILINE), package


def test_every_package_is_listed(repository):
    listed = (repository / "pyproject.toml").read_text()
    for top in ("mtd_gym", "agents", "experiments"):
        for path in [*(repository / top).rglob("*.py"), *(repository / top).rglob("*.yaml")]:
            name = ".".join(path.parent.relative_to(repository).parts).removeprefix("mtd_gym")
            assert f'"{("mtd_gym." + name.lstrip(".")).rstrip(".")}",' in listed


def test_the_citation_is_for_this_version(repository):
    citation = yaml.safe_load((repository / "CITATION.cff").read_text())
    assert citation["version"] == __version__
    assert "1905.13293" in citation["references"][0]["url"]


def copy_source(repository, folder):
    ignored = shutil.ignore_patterns(".venv*", ".git", ".*_cache", "build", "*.egg-info")
    shutil.copytree(repository, folder, symlinks=True, ignore=ignored)


def test_a_checkout_works_without_symbolic_links(repository, tmp_path):
    for top in ("mtd_gym", "agents", "experiments"):
        links = shutil.ignore_patterns("agents", "experiments")
        shutil.copytree(repository / top, tmp_path / top, ignore=links)
    (tmp_path / "mtd_gym/agents").write_text("../agents")  # what Git for Windows leaves
    code = "import mtd_gym.agents as a; print(a.__file__)"
    found = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert found.strip() == str(tmp_path / "agents/__init__.py")


@pytest.mark.slow
def test_the_source_distribution_passes_its_tests(repository, tmp_path):
    copy_source(repository, tmp_path / "source")
    build = [sys.executable, "-m", "build", "--sdist", "--outdir", ".", "source"]
    subprocess.run(build, cwd=tmp_path, check=True)
    with tarfile.open(tmp_path / f"mtd_gym-{__version__}.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    unpacked = tmp_path / f"mtd_gym-{__version__}"
    # An outer make would hand its own ARGS down.
    assert subprocess.run(["make", "test", "ARGS="], cwd=unpacked).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_beside_a_users_agents_package(source, repository, tmp_path):
    def run(*command, **options):
        return subprocess.run(command, cwd=tmp_path, check=True, text=True, **options)

    url = repository.as_uri().replace("file://", "file://localhost")  # pip 23 wants a host
    requirement = f"mtd-gym[rl] @ git+{url}"
    if source == "wheel":
        copy_source(repository, tmp_path / "source")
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
