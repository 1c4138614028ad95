"""Each format is told by its contents, and keeps what it states."""

import gzip
import json
import lzma
import struct
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import multistate as ms
from multistate.io.formats.recognition import read_format
from multistate.io.read_options import Options
from tests.sample_files import JSON_STAT, PC_AXIS, WRITERS

FROM_R = Path(__file__).with_name("from_r")
FLOWS = [[0, 120], [860, 0]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "no-suffix"


def stated(text):
    return read_format(text.encode(), Options("file"))


@pytest.mark.parametrize("kind", WRITERS)
def test_a_table_in_each_format(path, kind):
    WRITERS[kind](path)
    assert (
        ms.read_table(path).sel(origin=["A", "B"], destination=["A", "B"]).values.tolist() == FLOWS
    )
    path.write_bytes(path.read_bytes()[: 3 * path.stat().st_size // 5])
    with pytest.raises(ms.ReadError):
        ms.read_table(path)


@pytest.mark.parametrize(
    ("kind", "module", "name"),
    [
        ("spss", "pyreadstat", "SPSS"),
        ("sas-transport", "pyreadstat", "SAS"),
        ("rds", "rdata.parser", "R"),
    ],
)
def test_the_extra_is_named(path, monkeypatch, kind, module, name):
    WRITERS[kind](path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ms.ReadError, match=rf"file of {name}.*\[formats\]"):
        ms.read_table(path)


def test_spss_declares_missing_values_and_leading_zeros(path):
    pyreadstat.write_sav(
        pd.DataFrame({"county": [1001.0, 6075, 6081], "town": [1.0, 2, 3], "n": [5, 999, 7.0]}),
        path,
        missing_ranges={"n": [999]},
        variable_format={"county": "N5"},
        variable_value_labels={"town": {1: "Newton", 2: "Newton", 3: "Ayr"}, "n": {999: "None"}},
    )
    assert ms.read_records(path).to_numpy(object, na_value="?").tolist() == [
        ["01001", "Newton (1)", 5],
        ["06075", "Newton (2)", "?"],
        ["06081", "Ayr", 7],
    ]


def test_stata_formats_and_single_precision(path):
    frame = pd.DataFrame({"county": [1001, 6075], "age": np.float32([0.1, np.nan])})
    pyreadstat.write_dta(frame, path, variable_format={"county": "%05.0f"})
    assert ms.read_records(path)["county"].tolist() == ["01001", "06075"]
    frame.assign(year=pd.to_datetime(["1990", "1991"])).to_stata(path, convert_dates={"year": "ty"})
    assert ms.read_records(path).loc[0, ["age", "year"]].tolist() == [0.1, 1990]


def test_what_r_and_haven_declare():
    records = ms.read_records(FROM_R / "labelled.rds")
    assert records.drop(columns="when").to_numpy(object, na_value="?").tolist() == [
        ["Arden", "M", 1, 1.5],
        ["Brill", "?", 2, "?"],
        ["?", "F", 3, 3],
    ]
    assert records["when"][2] == pd.Timestamp("1990-04-03")


def test_one_of_several_objects():
    with pytest.raises(ms.ReadError, match="several tables.*'t', 'm'.*sheet='t'"):
        ms.read_table(FROM_R / "arrays.rda")
    assert ms.read_table(FROM_R / "arrays.rda", sheet="t").values.tolist() == FLOWS
    assert ms.read_records(FROM_R / "arrays.rda", sheet=1)["B"].tolist() == [120, 0]


def test_pc_axis_titles_units_and_roles():
    text = PC_AXIS.replace("destination", "tid").replace('"A",\n"B"', '"1990K1","1990K2"')
    table = stated(text.replace("DATA=", 'TIMEVAL("tid")=TLIST(Q1),"19901","19902";DATA='))
    assert (table.title, table.units) == ("Moves; by place", {"value": "persons"})
    assert table.roles == {"origin": "origin", "tid": "year"}


def test_pc_axis_keys_dots_and_contents():
    head = PC_AXIS[: PC_AXIS.index("DATA")] + 'KEYS("origin")=CODES;CONTVARIABLE="destination";'
    frame = stated(head + 'DATA="02",860 "..";').frame
    np.testing.assert_array_equal(frame[["A", "B"]], [[0, 0], [860, np.nan]])


def test_json_stat_1_with_some_cells():
    old = {key: JSON_STAT[key] for key in ("id", "size", "role")} | JSON_STAT["dimension"]
    table = stated(json.dumps({"moves": {"dimension": old, "value": {"2": 860, "1": 120}}}))
    np.testing.assert_array_equal(table.frame["moves"], [np.nan, 120, 860, np.nan])
    assert table.units == {"moves": "persons"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PC_AXIS.replace("860 ", ""), "3 values, but labels for 4"),
        (PC_AXIS.replace("860", '"x"'), r"missing=\['x'\]"),
        (json.dumps(JSON_STAT | {"value": {"-1": 5}}), "do not fit"),
        (json.dumps(JSON_STAT | {"size": [2, 1, 2]}), "sizes"),
        ('[{"origin": "A"}]', "no JSON-stat"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ms.ReadError, match=message):
        stated(text)


def test_a_mark_of_its_own(path):
    path.write_text(PC_AXIS.replace("860", '"x"'), encoding="latin-1")
    with pytest.warns(ms.MissingDataWarning):
        np.testing.assert_array_equal(ms.read_table(path, missing=["x"]), [[0, 120], [np.nan, 0]])


def test_small_files_that_unpack_to_much(path):
    wide = {"category": {"index": list(range(2000))}}
    cube = {
        "id": [*"abc"],
        "size": [2000] * 3,
        "dimension": dict.fromkeys("abc", wide),
        "value": {},
    }
    counting = gzip.decompress((FROM_R / "labelled.rds").read_bytes()).replace(
        struct.pack(">3d", 3, 1, 1), struct.pack(">3d", 2e9, 1, 1)
    )
    for data in (json.dumps(cube).encode(), counting, lzma.compress(bytes(10**6))):
        path.write_bytes(data)
        with pytest.raises(ms.ReadError, match="limit"):
            ms.read_table(path, max_bytes=10**5)


def test_files_of_sas_and_of_agencies(reference):
    issued = reference / "observed" / "as-issued"
    # Fisher's irises: the sepals' lengths add up to 876.5.
    assert ms.read_records(issued / "haven_iris.sas7bdat")["Sepal_Length"].sum() == pytest.approx(
        876.5
    )
    soria = ms.read_records(issued / "ine_example.px")
    assert soria.iloc[1].tolist() == ["Ambos sexos", "Total", "0-4", 3773]
    assert ms.read_records(issued / "galicia.json")["population"][0] == 2_695_880
