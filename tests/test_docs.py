"""The README's blocks and the example scripts run. The site's build runs the manual's pages."""

import ast
import re
import runpy
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import multistate as ms
from docs_build.block_runner import ExampleError, run_blocks, surprises
from docs_build.code_blocks import code_blocks
from docs_build.commands_hook import commands_reference
from docs_build.formulas_hook import formula_faults, unmarked_formulas
from docs_build.network_hook import remote_loads
from multistate.cli import main

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"


def page(*blocks):
    return code_blocks("\n\nProse.\n\n".join(f"```{block}\n```" for block in blocks))


def test_readme_blocks_run():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    blocks = code_blocks(readme)
    # .ci/run runs the install commands.
    blocks = [block for block in blocks if not block.code.startswith("python3 -m venv")]
    results = run_blocks(blocks)
    assert [result.output for result in results] == re.findall(r"```text\n(.*?)```", readme, re.S)
    links = re.findall(r'(?:\]\(|src=")(?!https:)([^)"]+)', readme)
    assert [link for link in links if not (ROOT / link).exists()] == []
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


def test_every_public_name_has_one_place_in_the_reference():
    public = [name for name in ms.__all__ if name not in ("datasets", "plot")]
    public += [
        f"{part}.{name}" for part in ("datasets", "plot") for name in getattr(ms, part).__all__
    ]
    documented = []
    for path in DOCS.rglob("*.md"):
        text = path.read_text(encoding="utf-8")
        names = re.findall(r"^::: multistate\.(\S+)", text, re.MULTILINE)
        if names:
            assert re.findall(r"`\]\[multistate\.(\S+?)\]", text) == names, f"{path.name}'s table"
        documented += names
    assert sorted(documented) == sorted(public)


def test_the_commands_reference_has_each_flag_under_its_command():
    sections = dict(part.split("\n", 1) for part in commands_reference().split("## ")[1:])
    for name, command in main.commands.items():
        own = re.findall(r"<dt><code>(--[\w-]+)", sections[name])
        shared = re.findall(r"`(--[\w-]+)`", sections[name].partition("[Shared flags]")[2])
        flags = [option.opts[0] for option in command.params if option.opts[0].startswith("--")]
        assert sorted(own + shared) == sorted(flags)
        assert all(f"<dt><code>{flag}" in sections["Shared flags"] for flag in shared)
    assert "[default: weighted]" in sections["convert"]


@pytest.mark.parametrize(
    ("name", "text", "loads"),
    [
        ("a.html", '<script src="https://example.invalid/a.js"></script>', 1),
        ("a.html", '<link rel="stylesheet" href="//example.invalid/a.css">', 1),
        ("a.html", '<img srcset="a.png 1x, https://example.invalid/a.png 2x">', 1),
        ("a.html", '<pre class="mermaid">graph</pre>', 1),
        (
            "a.css",
            '@import "https://example.invalid/a"; p {background: url(//example.invalid/b)}',
            2,
        ),
        ("a.js", 'fetch("https://example.invalid/a")', 1),
        ("a.html", '<a href="https://example.invalid/">a link</a><img src="../a.png">', 0),
        ("a.svg", '<svg xmlns="http://www.w3.org/2000/svg"><use href="#a"/></svg>', 0),
    ],
)
def test_the_build_notices_what_needs_the_network(tmp_path, name, text, loads):
    (tmp_path / "guides").mkdir()
    (tmp_path / "guides" / name).write_text(text, encoding="utf-8")
    assert len(list(remote_loads(tmp_path))) == loads


@pytest.mark.parametrize(
    ("latex", "mathml", "faults"),
    [
        (r"\begin{aligned} a &= b \end{aligned}", "<mi>a</mi><mi>&</mi><mo>&#x0003D;</mo>", 1),
        (r"a \\ b", '<mi>a</mi><mspace linebreak="newline" /><mi>b</mi>', 1),
        (r"\alpa", r"<mi>\alpa</mi>", 1),
        (r"\frac{a}{b", "<mfrac><mi>a</mi><mi>b</mi></mfrac>", 1),
        (r"\begin{split} a &= \{b \end{split}", "<mtd><mi>a</mi></mtd><mo>&#x0003D;</mo>", 0),
    ],
)
def test_the_build_notices_a_broken_formula(latex, mathml, faults):
    assert len(list(formula_faults(latex, mathml))) == faults


def test_the_build_notices_a_formula_left_as_text():
    fine = r'<p><span class="arithmatex">\(\mu\)</span> and <code>".*$"</code></p>'
    assert unmarked_formulas(f"{fine}\n<p>$ x $</p>") == ["<p>$ x $</p>"]


def citations(text):
    """The surnames and the year of each "Author (year)" and "(Author year)"."""
    name = r"[A-Z][a-z]\w+"
    authors = rf"{name}(?: Nations)?(?:(?:, {name})* and {name})?"
    work = r"(?:'s method|' Manual VI)?"
    found = re.findall(rf"({authors}){work} \(?([12]\d{{3}})[);]", text)
    return {(tuple(re.split(", | and ", names)), year) for names, year in found}


def test_the_reports_cite_only_works_in_the_references():
    text = (DOCS / "references.md").read_text(encoding="utf-8")
    listed = {
        (tuple(re.split(", | and ", re.sub(r",( ?-?[A-Z]\.)+", "", authors))), year)
        for authors, year in re.findall(r"^(.+?) \((\d{4})\)\.", text, re.MULTILINE)
    }
    cited = set()
    for path in (ROOT / "multistate/report/stories").glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        strings = [n for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
        # A citation may run on from one string into the next.
        strings.sort(key=lambda node: (node.lineno, node.col_offset))
        cited |= citations(" ".join(node.value.strip() for node in strings))
    assert (("Raymer", "Bonaguidi", "Valentini"), "2005") in cited
    assert (("Kalbfleisch", "Lawless"), "1985") in cited
    assert cited - listed == set()


@pytest.mark.slow
def test_the_tutorial_serves_australia_with_only_its_years_changed(reference, tmp_path):
    files = {
        "census": "transitions_2011_2016",
        "population": "population",
        "deaths": "deaths_2011",
        "births": "births_2011",
        "register": "interstate_moves",
        "overseas": "overseas_2011",
    }
    for ours, theirs in files.items():
        shutil.copy(reference / "observed/australia" / f"{theirs}.csv", tmp_path / f"{ours}.csv")
    text = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    for old, new in {"1985": "2011", "2000": "2026", "Northeast": "NT"}.items():
        text = text.replace(old, new)
    setup, keep = page(
        f"python\nimport shutil\nshutil.copytree({str(tmp_path)!r}, '.', dirs_exist_ok=True)",
        "python\nms.write_table(100 * all_ages(rates), 'exits.nc')\n"
        "ms.write_table(totals, 'totals.nc')\n"
        f"shutil.copytree('.', {str(tmp_path)!r}, dirs_exist_ok=True)",
    )
    run_blocks([setup, *code_blocks(text)[1:], keep])

    # The Bureau's departures over its population of 2011-16; the tutorial's is of 2012-16.
    observed = [1.343, 1.119, 1.719, 1.603, 1.423, 2.302, 7.052, 4.937]
    states = ["NSW", "VIC", "QLD", "SA", "WA", "TAS", "NT", "ACT"]
    exits = ms.read_table(tmp_path / "exits.nc").sel(state=states)
    np.testing.assert_allclose(exits, observed, rtol=0.012)
    totals = ms.read_table(tmp_path / "totals.nc").sel(year=2016)
    counted = ms.read_table(tmp_path / "population.csv").sel(year=2016).sum()
    assert float(totals.sel(scenario="medium") / counted) == pytest.approx(0.996, abs=0.0005)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
@pytest.mark.slow
def test_examples_run(script, capsys, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    assert re.search(r"\d\.\d", capsys.readouterr().out)
