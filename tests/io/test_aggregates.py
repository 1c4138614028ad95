"""Labels that count others again are named and can be dropped; real places never are."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from multistate.io.agency_codes import coded_aggregates
from multistate.io.aggregates import find_aggregates
from tests.io.advice import advised


def people(places, years=3, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.lognormal(9, 1, (places, 1)) * rng.uniform(0.9, 1.1, (places, years))
    return pd.DataFrame(values.round(), [f"p{k}" for k in range(places)], range(2000, 2000 + years))


def names(frame):
    return {each.label for each in find_aggregates(xr.DataArray(frame, dims=("state", "year")))}


@pytest.fixture
def read(tmp_path):
    def read(lines, **options):
        (path := tmp_path / "table.csv").write_text(lines.replace("|", "\n"), encoding="utf-8")
        return ms.read_table(path, **options)

    return read


@pytest.mark.parametrize(
    ("lines", "named", "total"),
    [
        (
            "region,2019,2020|LAND,1000,1040|UP,450,470|Ashby,200,210|Birch,250,260"
            "|LOW,550,570|Coly,300,305|Dene,250,265",
            "'LAND'.*'UP'|'LAND'.*'LOW'",
            2040,
        ),
        ("origin,A,B,C,Out_total|A,0,120,45,165|B,860,0,230,1090|C,310,95,0,405", "Out_", 1660),
        ("geo,2018|AT,880|BE,1140|EA19,2021|EU27_2020,3037|NO,530", "Eurostat", 2550),
        ("origin,destination,n|96,05,930|97,05,900|98,05,30|01,05,610|57,05,30", "IRS", 640),
        ("sex,0-4,5-9|Hombres,512,530|Ambos,1001,1033|Mujeres,489,503", "'Ambos' equals", 2034),
        ("area,n|E92000001,999|E12000001,99|E06000001,9|S92000003,50", "ONS", 59),
        ("area,n|E12000007,90|E12000008,80|E09000001,7|E10000003,60|E07000008,5", "ONS", 92),
        ("geo,n|EU27_2020,4464|DE,830|UK,666|NO,53", "Eurostat", 1549),
        ("geo,n|European Economic Area (EU28 and IS LI NO),5190|Croatia,41", "Eurostat", 41),
        ("geo,n|European Economic Area (EU27 - 2007-2013),5150|Romania,195", "Eurostat", 195),
        ("geo,n|European Union (EU6-1958 EU25-2004 EU28-2013),5130|Poland,380", "Eurostat", 380),
        ("geo,n|Euro area (EA11-1999 EA12-2001),3200|Greece,107|Sweden,103", "Eurostat", 210),
        ("geo,n|EA19,3400|EU15,4100|SE,103|PL,380", "'EU15' is", 3883),
        ("country,n|Angola,33|Africa Eastern and Southern,685|World,7820|Peru,34", "Bank", 67),
        ("country,n|DEU,83|HIC,1240|EMU,342|WLD,7820|IND,1396", "Bank", 1479),
        ("Land,n|Deutschland,83|Welt,7820|Indien,1396", "'Welt' is the whole", 1479),
        ("geo,n|LU,613|LU0,613|LU00,613|SI,2080|SI03,1094", "level above", 1707),
        ("area,2019,2020|11,3669,3664|11000,3669,3664|12,2521,2531", "level above", 12385),
        ("Perioden,n|2022 1e kwartaal,41|2022 2e kwartaal,39|2022 H1,80", "2022 H1", 80),
        ("Altersgruppe,n|unter 15,150|unter 5,48|15 und mehr,790|unbekannt,3", "unter 5", 943),
        ("band,n|0-14,150|15+,790|0-4,48|5-14,102", "'0-14'", 940),
        ("region,n|North,12|South,45|of which: City,11|East,23|Total,80", "of which", 80),
        ("region,n|Nord,12|Sud,45|dont Ville,11|di cui Porto,3|Est,23", "dont Ville", 80),
        (
            "region,2019,2020|Land,8146,8322|darunter Stadt,911,950|Nord,3579,3700|Ost,4567,4622",
            "darunter",
            16468,
        ),
    ],
)
def test_the_advice_gives_the_right_sum(read, lines, named, total):
    with pytest.warns(ms.MultistateWarning, match=f"({named}).*aggregates='drop'"):
        assert read(lines).sum() > total
    assert read(lines, aggregates="drop").sum() == total
    assert read(lines, aggregates="keep").sum() > total


@pytest.mark.parametrize(
    "labels",
    [
        "E09000001|E09000002|E12000001|E12000008|W92000004",
        "E07000026|E10000003",
        "EA19|SE|DK",
        "European Union (excluding Spain)|Spain|France",
        "Germany|South Asia",
        "High income|Low income",
        "SE1|SE11|SE12",
        "DE|DEU|ES|EST",
        "davon Nord|davon Ost",
        "U1|U2|U3",
        "1-2|1-3|2-3",
    ],
)
def test_labels_that_hold_no_others_stay(read, labels):
    rows = [f"{label},{7**k}" for k, label in enumerate(labels.split("|"))]
    assert read("|".join(["area,n", *rows]), aggregates="drop").size == len(rows)


@pytest.mark.parametrize(
    ("lines", "cause", "whole", "total"),
    [
        ("area,n|E12000001,99|E02000001,9|S92000003,50", "may hold", 158, 59),
        ("country,n|EU2,413|Germany,144", "may hold", 557, 144),
        ("country,n|EU14,1650|United Kingdom,570", "may hold", 2220, 570),
        ("country,n|High income,1240|Chile,19", "may hold", 1259, 19),
        ("origin,destination,n|A,B,5|B,A,7|A,World,30", "may hold", 42, 12),
        ("agedef,sex,n|COMPLET,F,5|COMPLET,M,7|REACH,F,6|REACH,M,8", "versions", 26, 12),
        ("unit,sex,n|NR,F,50|NR,M,150|PC,F,25|PC,M,75", "versions", 300, 200),
        ("variant,sex,n|Medium,F,5|Medium,M,7|High,F,6|High,M,8", "versions", 26, 12),
    ],
)
def test_a_doubt_is_named_and_nothing_is_dropped(read, lines, cause, whole, total):
    with pytest.warns(ms.MultistateWarning, match=cause) as caught:
        assert read(lines, aggregates="drop").sum() == whole
    assert "'drop'" not in str(caught[0].message)
    assert read(lines, **advised(caught[0].message)[0]).sum() == total
    assert read(lines, aggregates="keep").sum() == whole


def test_inspection_names_an_overlap_that_no_choice_mends(tmp_path):
    (path := tmp_path / "ages.csv").write_text("Alter,n\n0-17,5\n15-64,9\n65+,3")
    assert "'0-17' and '15-64' of Alter overlap" in str(ms.inspect_table(path))


def test_a_country_is_found_though_a_region_is_new(read):
    lines = "geo,1998,1999,2000|Norland,1000,1030,1055|E,600,610,625|W,400,390,395|N,,30,35"
    with pytest.warns(ms.MissingDataWarning), pytest.warns(match="'Norland' equals"):
        read(lines)


@pytest.mark.parametrize(("places", "years"), [(6, 2), (12, 3), (60, 2), (3000, 2)])
@pytest.mark.parametrize("at", [0, 0.5, 1])
def test_a_total_anywhere_within_rounding(places, years, at):
    frame = people(places, years) * 7.3
    k = int(at * places)
    frame = pd.concat([frame[:k], frame.sum().to_frame("land").T, frame[k:]]).round()
    assert names(frame) == {"land"}


@pytest.mark.parametrize("first", [True, False])
def test_an_outline_with_a_region_of_one_district(first):
    leaves = people(600, 2)
    blocks = [
        leaves[a:b]
        for a, b in zip([0, 1, *range(20, 600, 20)], [1, *range(20, 601, 20)], strict=True)
    ]
    rows = [leaves.sum().to_frame("land").T]
    for k, block in enumerate(blocks):
        rows += [block.sum().to_frame(f"r{k}").T, block]
    frame = pd.concat(rows)[:: 1 if first else -1]
    assert names(frame) == set(frame.index) - set(leaves.index)


@pytest.mark.parametrize(("places", "years"), [(10, 4), (80, 120)])
def test_overlapping_groups_in_any_order(places, years):
    frame, rng = people(places, years), np.random.default_rng(1)
    groups = {f"g{k}": frame.iloc[rng.choice(places, places // 2, False)].sum() for k in range(3)}
    frame = pd.concat([frame, pd.DataFrame(groups).T]).sample(frac=1, random_state=2)
    assert names(frame) == set(groups)


def test_suppressed_cells_and_perturbed_ones():
    frame = people(20, 8)
    frame.loc["land"] = frame.sum()
    assert names(frame + np.random.default_rng(0).integers(-4, 5, frame.shape)) == {"land"}
    frame.iloc[[1, 2, 3, 4, 5, 20], [0, 1, 2, 3, 4]] *= np.where(np.eye(6, 5, -1), np.nan, 1)
    assert names(frame) == {"land"}


def test_town_and_country_beside_the_regions():
    frame = people(30, 6)
    whole = frame.sum()
    town = (whole * np.linspace(0.6, 0.7, 6)).round().where(whole.index > 2002)
    extra = pd.DataFrame({"land": whole, "town": town, "country": whole - town}).T
    assert names(pd.concat([extra, frame])) == set(extra.index)


def test_a_region_that_was_divided_loses_only_the_year_that_has_both():
    frame = people(6, 10)
    sums = frame.sum()
    frame.loc["old"] = (frame.loc["p4"] + frame.loc["p5"])[:6]
    frame.iloc[4:6, :5] = np.nan
    with pytest.warns(ms.MissingDataWarning), pytest.warns(match="'old' is the sum of those that"):
        ms.read_table(frame.rename_axis("state"))
    with pytest.warns(ms.MissingDataWarning):
        table = ms.read_table(frame.rename_axis("state"), aggregates="drop")
    np.testing.assert_array_equal(table.sum("state"), sums)


@pytest.mark.parametrize("stayers_counted", [True, False])
def test_a_matrix_loses_its_aggregate_on_both_sides(stayers_counted):
    flows = people(5, 5).set_axis([f"p{k}" for k in range(5)], axis=1)
    counted = flows if stayers_counted else flows * (1 - np.eye(5))
    full = flows.assign(land=counted.sum(axis=1))
    full.loc["land"] = [*counted.sum(), 0]
    table = ms.read_table(full.rename_axis("origin"), aggregates="drop")
    np.testing.assert_array_equal(table, flows)


def test_broad_ages(read):
    lines = "age,n|0-14,6|0-4,1|5-9,2|10-14,3|10+,12|15-64,4|65+,5|15+,9"
    with pytest.raises(ms.ReadError, match="'0-14', '10\\+', '15\\+'.*aggregates='drop'"):
        read(lines)
    assert read(lines, aggregates="drop").values.tolist() == [1, 2, 3, 4, 5]


CHANCE = {
    "digits": lambda rng, n, m: rng.integers(0, 10, (n, m)),
    "hundreds": lambda rng, n, m: 100 * rng.integers(1, 10, (n, m)),
    "one profile": lambda rng, n, m: np.outer(rng.integers(1, 9, n), rng.random(m)),
    "poisson": lambda rng, n, m: rng.poisson(
        np.outer(rng.integers(1, 6, n), rng.uniform(1, 50, m))
    ),
    "lines": lambda rng, n, m: (
        100 * rng.integers(1, 9, (n, 1)) + np.outer(rng.integers(0, 5, n), range(m))
    ),
    "gaps": lambda rng, n, m: np.where(
        rng.random((n, m)) < 0.3, np.nan, rng.integers(0, 30, (n, m))
    ),
}


@pytest.mark.parametrize("kind", CHANCE)
@pytest.mark.parametrize("tables", [30, pytest.param(1000, marks=pytest.mark.slow)])
def test_chance_names_no_place(kind, tables):
    rng = np.random.default_rng(0)
    shapes = zip(
        rng.choice([3, 4, 6, 12, 50], tables), rng.choice([1, 2, 3, 10], tables), strict=True
    )
    named = sum(bool(names(pd.DataFrame(CHANCE[kind](rng, n, m)))) for n, m in shapes)
    assert named <= tables // 1000


@pytest.mark.parametrize(
    "labels",
    [
        "EU27_2020 US JP",
        "EU AF AS NA SA",
        "E12000001 E12000002 W92000004 S92000003",
        "World Africa Asia Europe",
        " ".join(map(str, range(1, 100))),
        " ".join(map(str, range(1, 1000))),
        "01 02 03 75 96 97 98",
    ],
)
def test_codes_count_only_beside_their_parts(labels):
    assert coded_aggregates(labels.split()) == {}


def test_the_codes_of_the_un():
    countries = [
        "76",
        "96",
        "156",
        "231",
        "276",
        "356",
        "360",
        "380",
        "484",
        "566",
        "586",
        "643",
        "840",
    ]
    assert set(coded_aggregates([*countries, "900", "903", "1500"])) == {"900", "903", "1500"}
    assert set(coded_aggregates([*countries, "001", "150"])) == {"001", "150"}


def test_a_stated_total_is_of_the_smallest_places(read):
    lines = "region,2019,2020|Total,3017,3141|UP,1453,1479|A,612,703|B,841,776|C,1564,1662"
    assert read(lines, aggregates="drop").sum() == 3017 + 3141


def test_a_total_of_rates_is_no_sum(read):
    table = read("age,Female,Male,Total|0,0.0041,0.0052,0.00466|1+,0.011,0.0125,0.01174")
    assert table.sel(age=0, sex="Male") == 0.0052
    with pytest.raises(ms.ReadError, match="total over 'sex' is 50.*age=0"):
        read("age,Female,Male,Total|0,40,60,50|1+,10,20,30")


def test_perturbed_totals():
    rng = np.random.default_rng(0)
    frame = people(12, 4)
    noisy = frame.assign(Total=frame.sum(axis=1) + rng.integers(-9, 10, 12)).rename_axis("state")
    with pytest.warns(ms.MultistateWarning, match="perturbs.*total_rows='drop'"):
        ms.read_table(noisy)
    np.testing.assert_array_equal(ms.read_table(noisy, total_rows="drop"), frame)


def test_on_the_command_line(command):
    flows = people(4, 4).set_axis([f"p{k}" for k in range(4)], axis=1)
    flows.loc["land"] = flows.sum()
    flows.rename_axis("origin").to_csv("flows.csv")
    assert "--aggregates drop" in command("describe flows.csv", status=2).stderr
    assert "land" not in command("describe flows.csv --aggregates drop").stdout


@pytest.mark.filterwarnings("ignore::multistate.MultistateWarning")
@pytest.mark.parametrize(
    ("name", "options", "year", "total"),
    [
        # The world's total also holds the smallest countries, which the file leaves out.
        ("wpp_popF.txt", {}, 2020, pytest.approx(3_864_825, rel=2e-4)),
        ("estat_jp_c01.csv", {"value": "人口総数"}, 2015, 127_094_745),
        ("statcan_17100009.csv", {"columns": {"REF_DATE": "year"}}, 2024.5, 41_288_599),
        ("statcan_17100009.csv", {"columns": {"REF_DATE": "year"}}, 1991.5, 28_037_420),
        ("galicia.json", {"total_rows": "drop"}, 2001, 2_695_880),
    ],
)
def test_issued_files_add_up_to_their_own_totals(reference, name, options, year, total):
    table = ms.read_table(reference / "observed" / "as-issued" / name, aggregates="drop", **options)
    assert table.sel(year=year).sum().item() == total
