"""Tables that release 0.1.0 wrote, in which variables were repeated along what they lacked.

Their twins in netCDF, from the same release, hold each variable as it was.
"""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import multistate as ms

FOLDER = Path(__file__).parent / "released"


@pytest.mark.parametrize(
    "name",
    ["projection.csv", "projection.xlsx", "projection.parquet", "model.csv", "saved_model.csv"],
)
@pytest.mark.filterwarnings("ignore::multistate.MissingDataWarning")
def test_results_get_their_own_dimensions_back(name):
    twin = xr.load_dataset((FOLDER / name.removeprefix("saved_")).with_suffix(".nc"))
    for variable in ["return_share", "return_rate"] if "saved" in name else twin:
        back = ms.read_table(FOLDER / name, value=variable)
        xr.testing.assert_equal(back, twin[variable])


def test_any_other_repeat_is_reported():
    with pytest.warns(ms.MultistateWarning, match="every 'age'.*columns={'age': None}"):
        assert ms.read_table(FOLDER / "mixed.csv", value="deaths").shape == (2, 3)
    once = ms.read_table(FOLDER / "mixed.csv", value="deaths", columns={"age": None})
    assert once.values.tolist() == [7, 9]
    assert ms.read_table(FOLDER / "mixed.csv", value="people").sum() == 450
    with pytest.raises(ms.ReadError, match="repeats"):
        ms.read_table(FOLDER / "mixed.csv", value="people", columns={"age": None})


def test_a_model_named_like_a_column():
    aic = ms.read_table(FOLDER / "comparison.csv", value="aic")
    rows = pd.read_csv(FOLDER / "comparison.csv", index_col="model")
    xr.testing.assert_allclose(aic, rows.aic.to_xarray())
