"""The README's blocks and the example scripts run. The site's build runs the manual's pages."""

import re
import runpy
from pathlib import Path

import matplotlib
import pytest

from docs_build.block_runner import ExampleError, run_blocks, surprises
from docs_build.code_blocks import code_blocks

ROOT = Path(__file__).parent.parent


def page(*blocks):
    return code_blocks("\n\nProse.\n\n".join(f"```{block}\n```" for block in blocks))


def test_readme_blocks_run():
    blocks = code_blocks((ROOT / "README.md").read_text(encoding="utf-8"))
    # .ci/run runs the install commands.
    blocks = [block for block in blocks if not block.code.startswith("python3 -m venv")]
    results = run_blocks(blocks)
    assert any(re.search(r"\d\.\d", result.output) for result in results)
    assert not list(surprises(blocks, results))


def test_blocks_share_a_folder_and_a_namespace():
    blocks = page(
        'toml title="a.toml"\nsteps = 3',
        "python\ntext = open('a.toml').read()",
        "text\nnot run",
        "python\nprint(text, end='')",
        "sh\nmultistate \\\n  --version  # a comment",
    )
    outputs = [result.output for result in run_blocks(blocks)]
    assert outputs[:3] == ["", "", "steps = 3\n"]
    assert outputs[3].startswith("multistate, version")


def test_pictures_and_reports_belong_to_the_block_that_made_them():
    made, later = run_blocks(
        page(
            "python\nimport pathlib, matplotlib.figure\nmatplotlib.figure.Figure((1, 1))\n"
            "pathlib.Path('a.html').write_text('report')",
            "python\npass",
        )
    )
    assert [png[1:4] for png in made.pictures] == [b"PNG"]
    assert made.reports == {"a.html": b"report"}
    assert (later.pictures, later.reports) == ([], {})


@pytest.mark.parametrize("block", ["python\n1 / 0", "sh\nmultistate no-such-command", "sh\nls"])
def test_a_failing_block_is_named(block):
    with pytest.raises(ExampleError, match="line 7 failed"):
        run_blocks(page("python\npass", block))


def test_only_a_marked_block_may_warn():
    warn = "import warnings, multistate as ms\nwarnings.warn('Beware', ms.MultistateWarning)"
    blocks = page(f"python warns\n{warn}", f"python\n{warn}", "python warns\npass")
    results = run_blocks(blocks)
    assert results[0].output == "MultistateWarning: Beware\n"
    unmarked, silent = surprises(blocks, results)
    assert "line 8 warns" in unmarked
    assert "line 15 is marked" in silent


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
@pytest.mark.slow
def test_examples_run(script, capsys, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    assert re.search(r"\d\.\d", capsys.readouterr().out)
