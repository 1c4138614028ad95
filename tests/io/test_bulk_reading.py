"""A long table read in bulk equals the same table read row by row, in messages too."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from multistate.io import cells, grids, sources
from tests.io.advice import attempt

LABELS = {"state": ["NA", "01", "São Tomé"], "sex": ["F", "M"], "age": range(70)}
FRAME = pd.MultiIndex.from_product(LABELS.values(), names=list(LABELS)).to_frame(index=False)
FRAME["n"] = np.random.default_rng(0).gamma(2, 900, len(FRAME)).round(2)
LINES = FRAME.to_csv(index=False).splitlines()


def changed(line, text):
    return [*LINES[:line], text, *LINES[line + 1 :]]


def valued(text):
    return changed(200, f"{LINES[200].rpartition(',')[0]},{text}")


# Each with whether it can be read in bulk.
TEXTS = {
    "plain": (LINES, True),
    "title and notes": (["People", "", *LINES, "", "Source: made up"], True),
    "decimal comma": ([line.replace(",", ";").replace(".", ",") for line in LINES], True),
    "a mark": (valued(".."), True),
    "a flag": (valued("123 p"), True),
    "grouped": (valued('"1,234"'), True),
    "two conventions": (valued('"1,5"'), True),
    "no number": (valued("9oo"), True),
    "padded label": (changed(200, f" {LINES[200]}"), True),
    "repeat": (changed(200, LINES[150]), True),
    "blank label": (changed(200, ",F,1,2"), True),
    "empty line": (changed(200, f"\n{LINES[200]}"), False),
    "empty row": (changed(200, f",,,\n{LINES[200]}"), False),
    "comment": (changed(200, f"# a, b, c, d\n{LINES[200]}"), False),
    "header again": (changed(200, f"{LINES[0]}\n{LINES[200]}"), False),
    "ragged": (valued("1,2"), False),
    "second table": ([*LINES, "", *LINES], False),
}


def both_ways(source, monkeypatch):
    """The reading in bulk, checked against the other; and whether bulk was used."""
    used, load = [], grids._bulk_columns
    monkeypatch.setattr(grids, "_bulk_columns", lambda *a: used.append(load(*a)) or used[-1])
    monkeypatch.setattr(sources, "LEAST_BYTES", 0)
    fast, fast_told = attempt(source)
    monkeypatch.setattr(sources, "LEAST_BYTES", 10**9)
    monkeypatch.setattr(cells, "TAIL", 10**9)
    slow, slow_told = attempt(source)
    assert fast_told == slow_told
    if isinstance(slow, xr.DataArray):
        xr.testing.assert_identical(fast, slow)
    else:  # A conflict of conventions may be shown by another example.
        assert str(fast).partition("but")[0] == str(slow).partition("but")[0]
    return fast, len(used) == 1


@pytest.mark.parametrize("name", TEXTS)
def test_text(tmp_path, monkeypatch, name):
    lines, regular = TEXTS[name]
    (path := tmp_path / "long.csv").write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    assert both_ways(path, monkeypatch)[1] == regular


@pytest.mark.parametrize("kind", ["object", "category", "string", "index", "parquet"])
def test_frames(tmp_path, monkeypatch, kind):
    source = FRAME.astype({"state": kind}) if kind in ("category", "string") else FRAME
    source = source.set_index(list(LABELS)) if kind == "index" else source
    if kind == "parquet":
        FRAME.to_parquet(source := tmp_path / "long.parquet")
    table, in_bulk = both_ways(source, monkeypatch)
    assert in_bulk
    np.testing.assert_array_equal(table.values.ravel(), FRAME.n)
