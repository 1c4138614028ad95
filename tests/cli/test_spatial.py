import multistate as ms
from tests.build import assert_same

US = ms.datasets.us_regions()


def test_describe(command):
    ms.write_table(US.sel(year=1985, drop=True), "flows.csv")
    text = command(
        "describe flows.csv --coding effect --model O,D --model symmetry --out parts.csv"
    ).stdout
    assert "34.318" in text
    assert "symmetry" in text
    assert round(ms.read_table("parts.csv", value="OD")[0, 2].item(), 4) == 0.5161
    assert "1.53" in command("describe flows.csv --what neutral").stdout


def test_estimate(command):
    now = US.sel(year=1985, drop=True)
    ms.write_table(US.sel(year=1975, drop=True), "past.csv")
    ms.write_table(now.sum("destination"), "rows.csv")
    ms.write_table(now.sum("origin"), "columns.csv")
    command("estimate --offset past.csv --margin rows.csv --margin columns.csv --out a.csv")
    command(
        "estimate --offset past.csv --start-population rows.csv --end-population columns.csv "
        "--out b.csv"
    )
    assert round(ms.read_table("a.csv")[0, 2].item()) == 1_464_622
    assert_same(ms.read_table("a.csv"), ms.read_table("b.csv"))
    assert (
        "Give either"
        in command("estimate --offset past.csv --start-population rows.csv", status=2).stderr
    )
