"""The examples run, and so do each page's blocks, in order, in one folder and namespace."""

import re
import runpy
import shlex
from pathlib import Path

import matplotlib
import pytest
from click.testing import CliRunner

from multistate.cli import main

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.S | re.M)
PAGES = [
    pytest.param(page, marks=[pytest.mark.slow] * (page.parent.name == "guides"))
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if "```python" in page.read_text(encoding="utf-8")
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore:The share of repeat moves is an assumption")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_run(page):
    namespace = {}
    for language, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(block, str(page), "exec"), namespace)
        elif language == "toml":
            Path("projection.toml").write_text(block)
        elif not block.startswith("python3 -m venv"):  # .ci/run runs those.
            for program, *arguments in map(shlex.split, block.splitlines()):
                result = CliRunner().invoke(main, arguments, catch_exceptions=False)
                assert (program, result.exit_code) == ("multistate", 0), result.output


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
@pytest.mark.slow
def test_examples_run(script, capsys):
    runpy.run_path(str(script))
    assert re.search(r"\d\.\d", capsys.readouterr().out)
