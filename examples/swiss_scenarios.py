"""The Swiss Federal Statistical Office's three scenarios for a canton, from one configuration file.

    python examples/swiss_scenarios.py FOLDER

FOLDER holds the office's *_reference.csv, *_low.csv and *_high.csv, as Statistik Aargau's propop
has them. Without it, the figures are made up. Tidy inputs and the TOML file go to ./canton.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from multistate.cli import main

SCENARIOS = {"reference": 1.0, "low": 0.9, "high": 1.1}  # The factors are for made-up figures.
CELLS = ["year", "state", "sex", "age"]


def made_up(factor):
    """A table in the office's layout."""
    labels = {"year": [2025, 2026], "nat": ["ch", "int"], "sex": ["f", "m"], "age": range(101)}
    rows = pd.MultiIndex.from_product(labels.values(), names=list(labels)).to_frame(index=False)
    return rows.assign(
        start_n=2000 * np.exp(-((rows.age / 80) ** 6)) * (rows.age > 0),
        birthrate=0.07 * factor * rows.age.between(20, 39),
        mor=2e-5 * np.exp(rows.age / 10) / factor,
        acq=0.02 * (rows.nat == "int"),
        imm_int_n=30 * factor * (rows.age < 65),
        imm_nat_n=30 * (rows.age < 65),
        emi_int=0.01,
        emi_nat=0.015,
        int_mothers=0.25,
    )


def becoming_swiss(share):
    """A table by origin and destination, in which this share of foreigners become Swiss."""
    pairs = {("ch", "ch"): 1.0, ("ch", "int"): 0.0, ("int", "ch"): share, ("int", "int"): 1 - share}
    table = pd.DataFrame(pairs).rename_axis(columns=["origin", "destination"])
    return table.melt(ignore_index=False).set_index(["origin", "destination"], append=True).value


def tidy(office):
    """Each input by its flag. Ages are those at the end of the year."""
    # The office's 2025 is the step from the end of 2024 to the end of 2025.
    rows = office.rename(columns={"nat": "state"}).assign(year=office.year - 1).set_index(CELLS)
    # `start_n` is aged by a year already. Those aged 99 and over end the year in one group.
    aged = rows.start_n.xs(rows.index.get_level_values("year").min()).sort_index()
    foreign = rows.xs("int", level="state")
    return {
        # The scenarios start from their own estimates of 2024.
        "population": aged.groupby(["state", "sex"]).shift(-1, fill_value=0),
        "probabilities": becoming_swiss(foreign.acq),
        "mortality": rows.mor,
        "fertility": rows.birthrate.xs("f", level="sex"),
        "immigration": rows.imm_int_n + rows.imm_nat_n,
        "emigration": rows.emi_int + rows.emi_nat,
        "child_state": becoming_swiss(foreign.int_mothers.groupby("year").first()),
    }


def write_job(tables, folder):
    """Write the inputs of each scenario, and the TOML file that names them."""
    folder.mkdir(exist_ok=True)
    years = tables["reference"].year
    lines = [f"start = {years.min() - 1}", f"steps = {years.nunique()}", "by_cohort = true"]
    lines += ['age_at = "end"', "sex_ratio = 1.05"]
    for scenario, office in tables.items():
        if scenario != "reference":
            lines += ["", f"[scenario.{scenario}]"]
        for name, values in tidy(office).items():
            values.rename(name).to_csv(folder / f"{scenario}_{name}.csv")
            lines.append(f'{name} = "{scenario}_{name}.csv"')
        if scenario == "reference":
            lines += ["", "[scenario.reference]  # An empty table names the base."]
    (folder / "projection.toml").write_text("\n".join(lines) + "\n")


if __name__ == "__main__" and sys.argv[1:]:
    tables = {
        name: pd.read_csv(next(Path(sys.argv[1]).glob(f"*_{name}.csv"))) for name in SCENARIOS
    }
else:
    print("No folder is given, so the figures are made up.")
    tables = {name: made_up(factor) for name, factor in SCENARIOS.items()}
write_job(tables, Path("canton"))
command = "multistate project --config canton/projection.toml --out canton/result.csv"
print(command)
main(command.split()[1:], standalone_mode=False)
