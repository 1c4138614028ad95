from pathlib import Path

import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same


def test_fit_schedule(command):
    rates = ms.schedule_rates(ms.STANDARD_SCHEDULE, range(0, 90, 5))
    ms.write_table(rates * 1e5, "migrants.csv")
    ms.write_table(rates * 0 + 1e5, "people.csv")
    command(
        "fit-schedule migrants.csv --population people.csv",
        "--age-range 5,80 --fix c=0.003 --out fit.csv",
    )
    assert ms.read_table("fit.csv", value="mu2") == pytest.approx(20, abs=1e-3)
    assert ms.read_table("fit.csv", value="labour_asymmetry") == pytest.approx(4, abs=1e-2)
    assert "--fix takes" in command("fit-schedule migrants.csv --fix c", status=2).stderr


def test_doubtful_fits_are_counted_in_the_output_and_the_report(command):
    peaks = xr.DataArray([18, 20, 24], {"area": list("abc")})
    rates = ms.schedule_rates({**ms.STANDARD_SCHEDULE, "mu2": peaks}, range(0, 90, 5))
    ms.write_table(rates, "rates.csv")
    line = "fit-schedule rates.csv --parameters 7"
    clean = command(line)
    assert "Of 3 fits: 3 converged, 0 extrapolated, 0 on a bound" in clean.stdout
    assert not clean.stderr
    told = command(line, "--bound mu2=15,22 --age-range 5,85 --report fits.html").stderr
    for text in (told, Path("fits.html").read_text(encoding="utf-8")):
        assert "1 of 3 fits are on a bound" in text
        assert "3 of 3 fits are extrapolated" in text


@pytest.mark.parametrize("way", ["--smooth", "--parameters 7"])
def test_rates_and_their_draws_go_on_to_a_life_table(command, way):
    us = ms.datasets.illustrative_us()
    moves = ms.counts_from_rates(us.rates, us.population)
    for name, table in {"moves": moves, "people": us.population, "dying": us.mortality}.items():
        ms.write_table(table, f"{name}.csv")
    command(
        f"fit-schedule moves.csv --population people.csv {way} --out out.csv",
        "--draws 3 --save-fitted drawn.csv",
    )
    drawn = ms.read_table("drawn.csv")
    assert drawn.sizes["draw"] == 3
    assert_same(drawn.mean("draw"), us.rates, rtol=0.1)
    for name in ["drawn", *["out"] * (way == "--smooth")]:
        command(f"life-table --rates {name}.csv --mortality dying.csv")
