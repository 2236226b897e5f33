import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks_run_and_print_what_they_say(page, cli, capsys):
    code = "\n".join(blocks(page, "python"))
    exec(code, {})
    promised = re.findall(r"^print\(.*  # (.*)$", code, re.MULTILINE)
    assert promised and capsys.readouterr().out.splitlines() == promised


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
def test_the_walkthroughs_show_todays_files_and_output(page, cli):
    shutil.copytree(ROOT / "examples", "examples")
    for session in blocks(page, "console"):
        command, _, output = session.partition("\n")
        done = cli(*shlex.split(command)[2:])
        assert re.fullmatch(re.escape(output).replace(r"\.\.\.", ".*"), done.out, re.DOTALL)
    files = [path.read_text("utf-8") for path in Path(shlex.split(command)[3]).parent.iterdir()]
    for shown in blocks(page, "text") + blocks(page, "yaml"):
        assert any(text.startswith(shown) for text in files)


def test_the_example_agent_learns(cli):
    done = cli("benchmark", ROOT / "examples/own_agent/suite.yaml", "--out", "o")
    assert done.code == 0
    assert float(re.search(r"paper-5 +hill climber.*? (\S+)%", done.out)[1]) < 25


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
