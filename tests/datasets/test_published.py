import pytest

import multistate as ms
from tests.build import assert_same

PUBLISHED = [name for name in ms.datasets.__all__ if name != "illustrative_us"]


@pytest.mark.parametrize("name", PUBLISHED)
def test_tables_are_the_published_ones_with_credit(name, reference):
    table = getattr(ms.datasets, name)()
    assert "Raymer" in table.attrs["source"]
    assert_same(table, ms.read_table(reference / "published" / f"{name}.csv"))


def test_a_printed_cell():
    table = ms.datasets.us_regions()
    assert table.sel(origin="Northeast", destination="South", year=1985) == 1_645_843
