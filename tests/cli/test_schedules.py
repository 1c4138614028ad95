import pytest

import multistate as ms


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
