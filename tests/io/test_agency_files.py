"""Files as agencies issue them give the cells that were checked against them."""

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.io.advice import advised, attempt, following


def flow(origin, destination, **rest):
    return {"origin": origin, "destination": destination, **rest}


# What a user chooses when asked, a cell, and its value.
FILES = {
    "abs_tb_mini.csv": (
        {},
        {"sex": "Male", "FMGF - 1 Digit Level": "Lone grandparent", "state": "Victoria"},
        6127,
    ),
    "abs_tb_od.csv": ({}, flow("Alexandra Hills", "Brisbane City"), 25),
    "acs2005.xls": ({}, flow("California", "Arizona"), 94296),
    "acs2019.xls": ({}, flow("Alabama", "Alaska"), 260),
    "australia_census_2016.csv": ({}, flow("NSW", "VIC", sex="F", age=5), 2152),
    "estat_emp.csv": ({}, {"state": "AT", "citizen": "EU27_2020_FOR", "year": 2007}, 71.3),
    "estat_jp_c01.csv": ({"value": "人口総数"}, {"state": "北海道", "year": 1920}, 2359183),
    "estat_rory.csv": ({}, {"year": 2013, "state": "Belgium", "sex": "Males", "age": 18}, 6875),
    "estat_tps00001.tsv": ({}, {"state": "EA18", "year": 2019}, 339108003),
    "galicia.json": (
        {},
        {"birth": "county of residence", "age": 0, "sex": "male", "year": 2001, "state": "Lugo"},
        4425,
    ),
    "genesis_12411.csv": ({}, {"age": 0, "year": 2000}, 766554),
    "hfd_asfr.txt": ({}, {"year": 1933, "age": 15}, 0.00672),
    "hmd_Mx_1x1.txt": ({}, {"year": 1947, "age": 0, "sex": "Female"}, 0.083061),
    "hmd_fltper_5x1.txt": ({"value": "mx"}, {"year": 1933, "age": 1}, 0.00451),
    "ine_example.px": ({}, {"sex": "Ambos sexos", "state": "42001-Abejar", "age": 0}, 4),
    "irs_06075inflow1415.csv": ({"value": "n2"}, flow("06081", "06075"), 4922),
    "irs_1718de.xls": ({"value": "Number of exemptions"}, flow("10", "42"), 5991),
    "irs_co0910oWY.xls": ({"value": "Number of exemptions"}, flow("56001", "56021"), 264),
    "irs_state_outflow.dta": ({"value": "exemptions_number"}, flow("02", "53"), 4173),
    "italy_area.rda": ({}, flow("North-West", "North-East", year=1970, age=0), 2448),
    "italy_data.xls": ({}, flow("Northeast", "Northwest", year=1970, age=0), 2350),
    "korea_moves_1970_2020.xlsx": ({}, flow("11 Seoul", "26 Busan", year=1970), 11568),
    "ons_flow.rds": ({"value": "Out"}, {"LACode": "E06000001", "year": 2002, "age": 18}, 681.8099),
    "ons_matrix_psychty.csv": ({}, flow("North East", "North West"), 0.00510977),
    "ons_nomis.xlsx": ({}, {"age": 0, "state": "East"}, 66840),
    "ons_square2015.csv": ({}, flow("North West", "North East"), 6870),
    "statcan_1710000501.csv": ({}, {"age": 0, "year": 2021}, 1902883),
    "statcan_17100009.csv": ({}, {"REF_DATE": "2024-07", "state": "Ontario"}, 16124116),
    "statcan_1710002201.csv": ({}, flow("Quebec", "Ontario"), 16370),
    "un_stock2015.xlsx": ({}, flow("Mexico", "United States of America"), 12050031),
    "wpp_popF.txt": ({}, {"state": "840", "age": 0, "year": 2020}, 9621.269),
}
# The agency's own total of some cells, without any stayers.
SUMS = {
    "acs2019.xls": ({"destination": "Alabama"}, 104780 + 12189),
    "estat_jp_c01.csv": ({"year": 2015}, 127094745),
    "galicia.json": ({"year": 2001}, 2695880),
    "genesis_12411.csv": ({"year": 2000}, 82259540),
    "ine_example.px": ({"age": 0}, 3773),
    "irs_06075inflow1415.csv": ({"destination": "06075"}, 35219),
    "irs_1718de.xls": ({"origin": "10"}, 27298),
    "irs_co0910oWY.xls": ({"origin": "56001"}, 2483),
    "italy_data.xls": ({"year": 1970}, 466721),
    "ons_nomis.xlsx": ({"state": "East"}, 6269161),
    "statcan_1710000501.csv": ({"year": 2021}, 38239864),
    "statcan_17100009.csv": ({"REF_DATE": "2024-07"}, 41288599),
    "un_stock2015.xlsx": ({}, 243700236),
    "wpp_popF.txt": ({"year": 2020}, 3864825),
}
LARGE = ("un_stock2015.xlsx", "italy_data.xls", "irs_state_outflow.dta", "abs_tb_od.csv")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in LARGE)) for name in FILES]
)
def test_two_messages_lead_to_the_right_cells_and_sums(reference, name):
    choices, cell, value = FILES[name]
    table, told, options = following(path := reference / "observed" / "as-issued" / name, **choices)
    assert table.sel(cell).item() == pytest.approx(value, rel=1e-6)
    assert not [text for text in told if "taken as origins" in text]
    if name in SUMS:
        if {"aggregates": "drop"} in advised(" ".join(told)):
            assert len(options) < 2
            table, told = attempt(path, **options, aggregates="drop")
        if "origin" in table.dims:
            table = table.where(table.origin != table.destination, 0)
        part, total = table.sel(SUMS[name][0]), SUMS[name][1]
        # The agency's total also has the cells that it suppresses.
        slack = 0.003 if name.startswith("irs") and part.isnull().any() else 1e-6
        slack = 2e-4 if name == "wpp_popF.txt" else slack  # It lacks the smallest countries.
        assert part.sum().item() == pytest.approx(total, rel=slack)


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_the_call_and_the_saved_description_read_alike(reference, tmp_path, name):
    choices, cell, value = FILES[name]
    options = following(path := reference / "observed" / "as-issued" / name, **choices)[2]
    found = ms.inspect_table(path, **options)
    found.save(tmp_path / "layout.toml")
    table = attempt(path, description=tmp_path / "layout.toml")[0]
    xr.testing.assert_identical(table, attempt(path, **found.arguments)[0])
    assert np.isclose(table.sel(cell).item(), value)
