"""Records are the same whatever format held them."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import multistate as ms

LIVES = pd.DataFrame(
    {
        "person": ["007", "007", "010"],
        "origin": ["01", "02", "02"],
        "destination": ["02", np.nan, np.nan],
        "start": [18.0, 24.5, 18.0],
        "stop": [24.5, 30.0, 21.25],
        "birth": pd.to_datetime(["1970-03-04", "1970-03-04", "1981-12-31"]),
    }
)
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "csv.gz": lambda frame, path: frame.to_csv(path, index=False, na_rep="NA"),
    "txt": lambda frame, path: frame.to_csv(
        path, index=False, sep=";", decimal=",", na_rep=".", date_format="%d.%m.%Y"
    ),
    "tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t", date_format="%m/%d/%Y"),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "nc": lambda frame, path: frame.fillna("").to_xarray().to_netcdf(path),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, path),
}


@pytest.fixture
def read(tmp_path):
    def read(lines, **options):
        (path := tmp_path / "records.csv").write_text(lines.replace("|", "\n"))
        return ms.read_records(path, **options)

    return read


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_records(tmp_path, suffix):
    WRITERS[suffix](LIVES.rename(columns={"person": "pid"}), path := tmp_path / f"lives.{suffix}")
    records = ms.read_records(path, columns={"pid": "person"})
    assert records["birth"].dtype.kind == "M"
    pd.testing.assert_frame_equal(records, LIVES, check_dtype=False)


def test_records_from_r_go_into_a_method(tmp_path):
    lives = LIVES.drop(columns="birth").replace({np.nan: None})
    rdata.write_rds(path := tmp_path / "lives.rds", lives)
    table = ms.tabulate_episodes(ms.read_records(path), [18, 40])
    assert table["exposure"].sum() == 6.5 + 5.5 + 3.25


def test_states_are_text_and_a_dataframe_is_not_changed():
    given = pd.DataFrame({"id": [1.0, 2.0], "origin": [1, 2], "destination": [2, np.nan]})
    before = given.copy()
    records = ms.read_records(given, columns={"ID": "person"})
    assert records.fillna("none").to_numpy().tolist() == [[1, "1", "2"], [2, "2", "none"]]
    pd.testing.assert_frame_equal(given, before)


def test_titles_and_notes_are_no_records(read):
    records = read("Survey of 1998,,|person,state,age|1,D,20|2,x,-9|Source: us,,", missing=["-9"])
    assert records.fillna(0).to_numpy().tolist() == [[1, "D", 20], [2, "x", 0]]


def test_a_row_of_totals_is_no_record(read):
    with pytest.warns(ms.MultistateWarning, match="line 4: the row 'Total'"):
        assert read("person,state,age|1,A,20|2,B,30|Total,,50")["person"].tolist() == [1, 2]


def test_long_identifiers_stay_apart(read):
    assert read("person,n|12345678901234567,1|12345678901234568,1")["person"].nunique() == 2
    assert read("person,n|1.1,1|1.10,1")["person"].nunique() == 2


def test_na_is_a_place_only_if_people_live_there(read):
    assert read("origin,destination|ZA,BW|BW,NA")["destination"].isna().tolist() == [False, True]
    assert read("origin,destination|ZA,NA|NA,")["destination"].isna().tolist() == [False, True]
    with pytest.warns(ms.AssumptionWarning, match=r"missing=\['NA'\]"):
        assert read("person,state|1,ZA|2,NA")["state"].tolist() == ["ZA", "NA"]
    assert read("person,state|1,ZA|2,NA", missing=["NA"])["state"].isna().sum() == 1


def test_a_stray_word_among_numbers_is_named(read):
    lines = "person,age|" + "|".join(f"{k},{20 + k}" for k in range(6)) + "|6,refused"
    with pytest.warns(ms.MultistateWarning, match=r"missing=\['refused'\]"):
        read(lines)
    assert read(lines, missing=["refused"])["age"].sum() == 135


def test_dates_that_could_be_read_in_two_ways_are_not_guessed(read):
    with pytest.warns(ms.MultistateWarning, match="day or the month"):
        assert read("person,birth|1,03/04/1990")["birth"].tolist() == ["03/04/1990"]
    records = read("birth,start,stop|03/04/1990,25/12/2010,01jan2011")
    assert [str(x.date()) for x in records.iloc[0]] == ["1990-04-03", "2010-12-25", "2011-01-01"]


def test_value_labels_name_categories_but_leave_measurements_as_numbers(tmp_path):
    frame = pd.DataFrame({"state": [2, 1, 1, 2], "age": [20, 31, 45, 99]})
    labels = {"state": {1: "West", 2: "East"}, "age": {99: "Refused"}}
    frame.to_stata(path := tmp_path / "panel.dta", write_index=False, value_labels=labels)
    with pytest.warns(ms.AssumptionWarning, match=r"99 is 'Refused'.*missing=\['Refused'\]"):
        assert ms.read_records(path)["age"].tolist() == [20, 31, 45, 99]
    records = ms.read_records(path, missing=["Refused"])
    assert records["age"].mean() == 32
    assert records["state"].tolist() == ["East", "West", "West", "East"]
    assert records["state"].cat.categories.tolist() == ["West", "East"]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ("person,age", {}, "no records"),
        ("person,age|1,20|2,20,5|3,20", {}, "line 3: there are 3 cells"),
        ("id,person|1,2", {"columns": {"id": "person"}}, "named 'person'"),
        ("person,birth|1,1990-02-30", {}, "line 2: '1990-02-30'"),
        ("person;income|1;1.500|2;2.250", {}, "decimal="),
        ("person,age|1,20", {"max_bytes": 5}, "max_bytes"),
    ],
)
def test_refusals(read, lines, options, message):
    with pytest.raises(ms.ReadError, match=message):
        read(lines, **options)


def test_the_advice_of_refusals_works(read):
    assert read("person;income|1;1.500|2;2.250", decimal=",")["income"].sum() == 3750
    assert read("person,birth|1,1990-02-30", missing=["1990-02-30"])["birth"].isna().all()
    assert read("id,person|1,2", columns={"id": "person", "person": None})["person"][0] == 1


def test_an_idle_option_is_reported(read):
    with pytest.warns(ms.MultistateWarning, match="no column 'pid'"):
        read("person,age|1,20", columns={"pid": "person"})


def test_a_long_file_is_read_as_its_first_rows_are(read):
    rows = [f"{k},0{k % 7},{k / 8},{k % 5 or 'NA'},{k % 3 - 9},1.{k % 4}00" for k in range(1200)]
    short, long = (
        read("|".join(["person,a,b,c,d,e", *rows[:n]]), missing=["-9"]) for n in (99, 1200)
    )
    pd.testing.assert_frame_equal(long[:99], short)
    assert long["b"].sum() == 1199 * 1200 / 16
