"""Layouts of statistical offices and of R, and near misses that must not be misread."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, matrix

PAIR = matrix([[0, 5], [7, 0]])
YEARS = xr.DataArray([[10, 11], [20, 21]], {"state": ["AT", "BE"], "year": [2019, 2020]})
AGES = xr.DataArray([1, 2, 3], {"age": [0, 5, 10]})


@pytest.fixture
def read(tmp_path):
    def run(lines, **options):
        (tmp_path / "table.csv").write_text(lines.replace("|", "\n") + "\n", encoding="utf-8")
        return ms.read_table(tmp_path / "table.csv", **options)

    return run


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (",State of departure,|State of arrival,A,B|A,0,7|B,5,0", PAIR),
        ("Destination (rows) by origin (columns),A,B|A,0,7|B,5,0", PAIR),
        ("nach\\von,A,B|A,0,7|B,5,0", PAIR),
        (",,Destination,|,,A,B|Origin,A,0,5|,B,7,0", PAIR),
        ("origin,A,B,Total(a)|A,0,5,5|B,7,0,7|Total Australia,7,5,12", PAIR),
        ("origin,Same state,A,B|A,100,-,5|B,200,7,-", PAIR + np.diag([100, 200])),
        ("origin,destination,migrants,stayers|A,B,5,100|B,A,7,200", PAIR + np.diag([100, 200])),
        ("TIME,2019,2020|GEO (Labels),,|AT,10,11 p|BE,20,21", YEARS),
        (
            "sex,geo\\time\t2019 \t2020 |F,AT\t10 \t11 p|F,BE\t20 e\t21 ",
            YEARS.expand_dims(sex=["F"]),
        ),
        ("age,pop|Under 5,1|5 to 9 years,2|Over 9,3", AGES),
        ('age,pop|"[0,5)",1|"[5,10)",2|"[10,Inf)",3', AGES),
        ("region,X0.4,X5.9,X10.|A,1,2,3", AGES.expand_dims(state=["A"])),
    ],
)
def test_layouts(read, lines, expected):
    assert_same(read(lines), expected)


@pytest.mark.parametrize(
    ("lines", "message", "shape"),
    [
        ("origin,A,B,C|A,0,5,1|B,7,0,2|C,,,", "missing", (3, 3)),
        ("geo,2019,,2020,|AT,10,p,11,|BE,20,,21,e", "left out", (2, 2)),
        ("Gebiet,A,B|A,0,5|B,7,0", "taken as origins", (2, 2)),
        ("origin,A,B,Both|A,0,5,5|B,7,0,7|Both,7,5,12", "'Both' equals the sum", (3, 3)),
    ],
)
def test_doubts_are_told(read, lines, message, shape):
    with pytest.warns(ms.MultistateWarning, match=message):
        assert read(lines).shape == shape


@pytest.mark.parametrize(
    "lines",
    [
        "orig,dest,n|A,B,5|,A,7|C,A,12",
        "region,pop|A,1,234|B,2,345",
        "orig,dest,n|1,2.0,5|2,1.0,7",
        "origin,11,12,13|21,0,5,6|22,7,0,8",
        ",,1,2,3|1,North,0,5,1|2,South,7,0,2|,East,3,4,0",
        "A,B|0,5|7,0",
        "0,5|7,0",
    ],
)
def test_near_misses_are_refused(read, lines):
    with pytest.raises(ms.ReadError):
        read(lines)


def test_namibia_lost_by_pandas_is_not_filled_in():
    frame = pd.DataFrame({"orig": ["ZA", None, "BW"], "dest": ["BW", "ZA", "ZA"], "n": [1, 2, 3]})
    with pytest.raises(ms.ReadError, match="no `origin` label"):
        ms.read_table(frame)


def test_leaving_a_label_out_does_not_fail_the_total(read):
    table = read("age,pop|0-4,1|5+,2|Not stated,3|Total,6", labels={"Not stated": None})
    assert table.values.tolist() == [1, 2]


@pytest.mark.filterwarnings("ignore::multistate.MissingDataWarning")
def test_an_unknown_last_value_reads_back(tmp_path, read):
    ms.write_table(AGES.where(AGES < 3), tmp_path / "table.xlsx")
    assert_same(ms.read_table(tmp_path / "table.xlsx"), AGES.where(AGES < 3))
    assert np.isnan(read("age,n|0,1|5,-999.0", missing=["-999"])[1])
