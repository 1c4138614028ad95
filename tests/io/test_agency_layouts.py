"""Made-up tables in agencies' layouts, the direction of a matrix, and advice that works."""

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, matrix
from tests.io.advice import advised, attempt, following

PAIR = matrix([[0, 5], [7, 0]])
CODED = matrix([[0, 5], [7, 0]], ["01", "04"])
PEOPLE = xr.DataArray([[10, 11], [20, 21]], {"age": [0, 1], "year": [2019, 2020]})
PLACES = xr.DataArray([[10, 11], [20, 21]], {"state": ["A", "B"], "year": [2019, 2020]})


@pytest.fixture
def saved(tmp_path):
    def save(lines):
        (path := tmp_path / "table.csv").write_text(lines.replace("|", "\n") + "\n", "utf-8")
        return path

    return save


@pytest.mark.parametrize(
    "lines",
    [
        "Current residence,A,B|A,0,7|B,5,0",
        ",Residence five years ago,|,A,B|A,0,7|B,5,0",
        "Destination (columns),A,B|A,0,5|B,7,0",
        "Destination →,A,B|A,0,5|B,7,0",
        "Origin (across),A,B|A,0,7|B,5,0",
        "To → / From ↓,A,B|A,0,5|B,7,0",
        "↓ Destination → Origin,A,B|A,0,7|B,5,0",
        "Destination (columns) / Origin (rows),A,B|A,0,5|B,7,0",
        ",Herkunfts-Bundesland,|,A,B|A,0,7|B,5,0",
        "Region,A,B|A,0,7|B,5,0|Note: columns show the region of origin",
        "Moves to the row region from the column region||,A,B|A,0,7|B,5,0",
        "Wanderungen (Zeilen: Zielland)||,A,B|A,0,7|B,5,0",
        "Zielland,A,B|A,0,7|B,5,0",
        "Provincia de procedencia,A,B|A,0,5|B,7,0",
        "OutRegion,A,B|A,0,5|B,7,0",
        "region,from_A,from_B|A,0,7|B,5,0",
        "Moves (rows are destinations)||,A,B|A,0,7|B,5,0",
        "Moves by origin (columns) and destination (rows)||,A,B|A,0,7|B,5,0",
        ",A,B|A,0,7|B,5,0||Note: people move from the column to the row",
        'Place,"A, region of origin","B, region of origin 5"|"A, region of destination 6",0,7'
        '|"B, region of destination",5,0',
        '"Then and now"||"State five years ago","A","B",|"State now",|"A",0,7,|"B",5,0,',
    ],
)
def test_direction_from_evidence(saved, lines):
    assert_same(ms.read_table(saved(lines)), PAIR)


@pytest.mark.parametrize(
    "corner",
    [
        "",
        "region",
        "Flows",
        "Migrants by destination",
        "Current estimates",
        "Origin → destination",
        "The first column shows the origin||region",
        ",Migrants by origin,|",
        ",Origin,|Origin",
        "Rows are destinations||Origin",
    ],
)
def test_an_assumed_direction_is_told_and_can_be_settled(saved, corner):
    table, (told,) = attempt(path := saved(f"{corner},A,B|A,0,5|B,7,0"))
    assert "7 from 'B' to 'A'" in told
    confirm, turn = advised(told)
    xr.testing.assert_identical(ms.read_table(path, **confirm), table)
    assert ms.read_table(path, **turn).sel(origin="A", destination="B") == 7


LAYOUTS = {
    "ACS": (
        "Current residence in,Population,,Other state a year ago,,,,Current residence in,,"
        "|,,,Total,,A,,,B,|,Estimate,MOE,Estimate,MOE,Estimate,MOE,,Estimate,MOE"
        "|United States2,99,1,12,1,5,1,United States2,7,1"
        "|A,40,1,7,1,0,1,A,7,1|B,59,1,5,1,5,1,B,0,1",
        PAIR,
    ),
    "ONS time series": (
        "Title,Net migration|CDID,ABCD|PreUnit,|Unit,1|Release date,23-05-2021|Important notes,"
        "|2019,10|2020,11",
        PLACES.sel(state="A", drop=True),
    ),
    "UN stock as a list": (
        'Index,"Region, country or area of destination",Location code of destination,'
        '"Region, country or area of origin",Location code of origin,2020'
        "|1,WORLD,900,WORLD,900,12|2,WORLD,900,A,4,5|3,WORLD,900,B,8,7"
        "|4,A,4,WORLD,900,7|5,A,4,B,8,7|6,B,8,WORLD,900,5|7,B,8,A,4,5",
        PAIR,
    ),
    "IRS inflow": (
        "y2_statefips,y1_statefips,y1_state,n1,n2|01,96,AL,3,7|01,04,AZ,3,7|4,97,AZ,2,5|4,1,AL,2,5",
        CODED,
    ),
    "IRS counties before 2011": (
        "State_Code_Dest,County_Code_Dest,State_Code_Origin,County_Code_Origin,County_Name,n2"
        "|0,0,96,0,Total,12|1,1,4,13,Far,7|4,13,1,1,Near,5|4,13,98,0,Foreign,0",
        matrix([[0, 5], [7, 0]], ["01001", "04013"]),
    ),
    "Statistics Canada, displayed": (
        "People|Frequency: Annual||Geography,Canada 2,|Age group 3 6,2019,2020|,Persons,"
        "|All ages,30,32|0 years,10E,11|1 year and older,20,21|,Years,|Median age,1.2,1.3"
        '||Footnotes:|1,"Made up."',
        PEOPLE,
    ),
    "Statistics Canada, full": (
        'REF_DATE,GEO,DGUID,"Geography, province of destination",UOM_ID,VECTOR,VALUE,STATUS'
        '|2019,"A, province of origin",x1,"B, province of destination",249,v1,5,'
        '|2019,"B, province of origin",x2,"A, province of destination",249,v2,7,E',
        PAIR,
    ),
    "Eurostat": ("unit,geo\\TIME_PERIOD\t2020 \t2019 |YR,A\t11p\t10 |YR,B\t21 e\t20b", PLACES),
    "Nomis": (
        "People|Crown Copyright [from Nomis on 1 May 2021]||date,2020"
        "||Age,A,B|Age 0,1,2|Aged 1+,3,4",
        xr.DataArray([[1, 2], [3, 4]], {"age": [0, 1], "state": ["A", "B"]}),
    ),
    "TableBuilder": (
        'Australian Bureau of Statistics||"STATE (UR)","A","B","Total",|"PUR5P - State",'
        '|"A",0,5,9,|"B",7,0,4,',
        PAIR,
    ),
    "GENESIS": (
        "GENESIS-Tabelle: 12411-0010|Bevölkerung: Bundesländer, Stichtag;;|;Stichtag;Stichtag"
        "|;31.12.2019;31.12.2020|A;10;11|B;20;21|__________|Stand: 01.02.2021",
        PLACES,
    ),
    "GENESIS, flat": (
        "Statistik_Code;Zeit_Code;Zeit;1_Merkmal_Code;1_Merkmal_Label;1_Auspraegung_Code;"
        "1_Auspraegung_Label;BEVSTD__Anzahl|1;JAHR;2019;L;Bundesländer;01;A;10"
        "|1;JAHR;2020;L;Bundesländer;01;A;11|1;JAHR;2019;L;Bundesländer;02;B;20"
        "|1;JAHR;2020;L;Bundesländer;02;B;21",
        PLACES,
    ),
    "HMD with a change of territory": (
        "Norland, Population size by year and age  Last modified: 1 May 2021||Year Age People"
        "|2019 0 10|2019 1+ 20|2020- 0 8|2020- 1+ 9|2020+ 0 11|2020+ 1+ 21",
        PEOPLE,
    ),
    "UN stock": (
        'Sort order,"Region, country or area of destination",Code,Country of origin,,|,,,Total,A,B'
        "|1,WORLD,900,12,5,7|2,A,4,7,0,7|3,B,8,5,5,0",
        PAIR,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_and_their_saved_descriptions(saved, name):
    lines, expected = LAYOUTS[name]
    table, _, options = following(path := saved(lines), value="n2")
    assert_same(table.squeeze(drop=True).reindex_like(expected), expected)
    assert table.size == expected.size
    found = ms.inspect_table(path, **options)
    assert "layout" in found.description
    found.save(toml := path.with_suffix(".toml"))
    xr.testing.assert_identical(attempt(path, description=toml)[0], table)


def test_the_irs_mark_is_no_count(saved):
    with pytest.warns(ms.MissingDataWarning, match="'-1'"):
        table = ms.read_table(saved("y1_statefips,y2_statefips,n2|01,04,-1|04,01,7"))
    assert_same(table, CODED.where(CODED != 5))


SDMX = "DATAFLOW,partner,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG|{0},{1},2019,5,|{0},{2},2019,7,p"


@pytest.mark.parametrize(
    ("lines", "names"),
    [
        ("OutLA,InLA,Moves|A,B,5|B,A,7", {"OutLA", "InLA"}),
        (SDMX.format("ESTAT:MIGR_IMM5PRV(1.0)", "A,B", "B,A"), {"partner", "state"}),
        (SDMX.format("ESTAT:MIGR_EMI3NXT(1.0)", "B,A", "A,B"), {"partner", "state"}),
        ("partner,geo\\time\t2019 |A,B\t5 |B,A\t7 ", {"partner", "state"}),
    ],
)
def test_own_names_are_kept_and_the_direction_is_offered(saved, lines, names):
    table, told = attempt(path := saved(lines))
    assert names <= set(table.dims)
    table = ms.read_table(path, **advised(" ".join(told))[0])
    assert_same(table.squeeze(drop=True).reindex_like(PAIR), PAIR)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("origin,A,B|A,0,5|B,7,0||A,0,0.4|B,0.6,0", PAIR),
        ("Men|origin,A,B|A,0,5|B,7,0||Women|origin,A,B|A,0,1|B,2,0", PAIR),
        ("origin,A,B|A,0,5|B,7,0||People|state,count|A,100|B,200", PAIR),
        ("origin,A,B|A,0,5*|B,7 (p),0", PAIR),
        (",2019,2020|A,10,11|B,20,21", PLACES),
        ("origin,destination,moves,returns|,,(1),(2)|A,B,5,1|B,A,7,1", PAIR),
        ("origin,A,B,Total|A,0,5,6|B,7,0,7", PAIR),
        ("state,2019,2020|A,10,11|B,20,21|C,none?,1", PLACES),
    ],
)
def test_the_advice_of_a_refusal_gives_the_right_table(saved, lines, expected):
    table, _, options = following(saved(lines), value="moves")
    assert len(options) == 1
    assert_same(table.reindex_like(expected), expected)


def test_a_second_table_is_chosen_not_added(saved):
    path = saved("origin,A,B|A,0,1|B,2,0||A,0,5|B,7,0")
    with pytest.raises(ms.ReadError, match="second table.*2 from line 5") as refusal:
        ms.read_table(path)
    assert "repeats" not in str(refusal.value)
    assert_same(ms.read_table(path, table=2), PAIR)
    with pytest.raises(ms.ReadError, match="no table 3"):
        ms.read_table(path, table=3)


def test_blocks_of_one_table_stay_one(saved):
    path = saved("state,wave,n|A,1,10|B,1,20||A,2,11|B,2,21")
    assert ms.read_table(path).values.tolist() == [[10, 11], [20, 21]]
    assert_same(ms.read_table(saved("origin,A,B|A,0,5||origin (continued),A,B|B,7,0")), PAIR)


def test_rows_that_a_column_of_numbers_tells_apart_are_not_added_up(saved):
    table, _, options = following(saved("state,wave,n|A,1,10|A,2,11|B,1,20|B,3,21"), value="n")
    assert "repeats" not in options
    assert table.sel(state="B", wave=3) == 21


def test_a_scale_is_reported_and_applied_only_on_request(saved):
    table, (told,) = attempt(path := saved("People (in thousands)|state,2019,2020|A,10,11|B,20,21"))
    assert_same(table, PLACES)
    multiply, confirm = advised(told)
    assert_same(ms.read_table(path, **multiply), 1000 * PLACES)
    assert_same(ms.read_table(path, **confirm), PLACES)
    assert_same(ms.read_table(saved("Per 1,000 people||state,2019,2020|A,10,11|B,20,21")), PLACES)


def test_foreign_headers_keep_their_names_unless_the_table_would_be_refused(saved):
    assert ms.read_table(saved("Land;Geschlecht;Wert|A;m;1|A;w;2")).dims == ("Land", "Geschlecht")
    table, _ = attempt(saved("Land;Jahr;Wert|A;2019;10|A;2020;11|B;2019;20"), value="Wert")
    assert_same(table, PLACES.where(PLACES < 21, np.nan))
