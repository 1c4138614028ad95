"""`multistate estimate` from stocks."""

import contextlib

import pandas as pd
import pytest
from click.testing import CliRunner

from multistate.cli import main


def estimate(folder, line, home="state"):
    for name, counts in {"start": (90, 10, 20, 80), "end": (80, 20, 15, 85)}.items():
        rows = [f"{k},{i},{n}" for k, i, n in zip("AABB", "ABAB", counts, strict=True)]
        (folder / f"{name}.csv").write_text("\n".join([f"birthplace,{home},count", *rows]))
    with contextlib.chdir(folder):
        words = f"estimate --start-stocks start.csv --out out.csv {line}".split()
        return CliRunner().invoke(main, words, catch_exceptions=False)


@pytest.mark.parametrize("home", ["state", "residence"])
def test_flows_and_accounts_are_written(tmp_path, home):
    line = "--end-stocks end.csv --minimum-weight 1 --by-birthplace --save-accounts accounts.csv"
    result = estimate(tmp_path, line, home)
    assert (result.exit_code, result.stderr) == (0, "")
    flows = pd.read_csv(tmp_path / "out.csv", comment="#").query("count > 0")
    assert flows.values.tolist() == [["A", "A", "B", 10], ["B", "A", "B", 5]]
    assert pd.read_csv(tmp_path / "accounts.csv", comment="#").stayers.tolist() == [80, 10, 15, 80]


def test_messages_name_flags(tmp_path):
    assert "--end-stocks is needed" in estimate(tmp_path, "").stderr
    told = estimate(
        tmp_path, "--end-stocks end.csv --method dennett --minimum-weight 1 --no-stayers"
    ).stderr
    assert "--minimum-weight has no effect: it is not used with --method dennett" in told
    assert "--no-stayers has no effect" in told


def test_no_two_families_declare_one_flag():
    flags = [option.opts[0] for option in main.commands["estimate"].params]
    assert [flag for flag in flags if flags.count(flag) > 1] == []


def test_absent_pairs_are_refused_with_advice_that_works(tmp_path):
    home = "residence"
    (tmp_path / "gaps.csv").write_text(f"birthplace,{home},count\nA,A,80\nA,B,20\nB,B,100")
    line = "--end-stocks gaps.csv --method minimum"
    refused = estimate(tmp_path, line, home)
    assert refused.exit_code == 2
    advice = refused.stderr.rpartition(" add ")[2]
    assert estimate(tmp_path, f"{line} {advice}", home).exit_code == 0
    assert pd.read_csv(tmp_path / "out.csv", comment="#")["count"].sum() == 30
