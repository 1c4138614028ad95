"""How near single years made from five-year groups come to real single years."""

import pandas as pd
import xarray as xr

import multistate as ms
from benchmarks.harness import reference_file, report
from multistate.projection.single_years import in_single_years

FIVE = list(range(0, 101, 5))


def _by_age(path, column, year):
    table = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".")
    table = table[table.Year == year]
    ages = table.Age.str.strip("+-").astype(int)
    values = xr.DataArray(table[column].to_numpy(float), {"age": ages.to_numpy()})
    return values.reindex(age=range(101), fill_value=0)


def real_inputs(folder):
    """Australia's people, Japan's mortality and American fertility, all by single year of age."""
    table = pd.read_csv(folder / "series" / "australia_population_2010_2025.csv")
    people = table[table.year == 2011].set_index(["state", "sex", "age"]).persons.to_xarray()
    deaths = folder / "as-issued" / "hmd_Mx_1x1.txt"
    mortality = xr.concat([_by_age(deaths, sex, 2011) for sex in ("Female", "Male")], people.sex)
    fertility = _by_age(folder / "as-issued" / "hfd_asfr.txt", "ASFR", 2011)
    return {"population": people.astype(float), "mortality": mortality, "fertility": fertility}


def grouped(single):
    """What an office with five-year groups would have of the same events."""
    people = single["population"] + 1e-9  # An empty group still needs a rate.
    women = people.sel(sex="female", drop=True)
    return {
        "population": ms.regroup_counts(single["population"], ages=FIVE),
        "mortality": ms.regroup_rates(single["mortality"] * people**0, people, ages=FIVE),
        "fertility": ms.regroup_rates(single["fertility"] * women**0, women, ages=FIVE),
    }


def misplaced(made, true, weights=1):
    """Absolute errors as a per cent of the total."""
    return float(100 * (abs(made - true) * weights).sum() / (true * weights).sum())


def _level(groups, width=1):
    """Each group's value, or its share, in all its years."""
    level = groups.reindex(age=range(101), method="ffill")
    return level.where(level.age == 100, level / width)


def main():
    if (folder := reference_file("observed")) is None:
        return
    single = real_inputs(folder)
    five, people = grouped(single), single["population"]
    made = in_single_years(five, measure="rates", age_at=None, youngest=None)[0]
    made = {k: v.rename(origin="state") if "origin" in v.dims else v for k, v in made.items()}
    weights = {"population": 1, "mortality": people, "fertility": people.sel(sex="female")}
    for name, weight in weights.items():
        level = misplaced(
            _level(five[name], 5 if name == "population" else 1), single[name], weight
        )
        error = misplaced(made[name], single[name], weight)
        report(f"{name}: at the wrong age", error, "%", note=f"level groups: {level:.2f}")
    infants = (made["mortality"] / single["mortality"]).sel(age=0).mean()
    report("infant mortality over the true one", float(infants))

    table = pd.read_csv(folder / "aargau" / "aargau_fso2025_reference.csv")
    table = table[table.year == 2025].rename(columns={"nat": "state"})
    aargau = table.set_index(["state", "sex", "age"]).to_xarray()
    net = (aargau.imm_nat_n - aargau.emi_nat_n + aargau.imm_int_n).astype(float)
    counts = {"population": aargau.fso_projection_n, "net_migration": net}
    sums = {k: v.groupby(v.age // 5 * 5).sum() for k, v in counts.items()}
    split = in_single_years(sums, measure="rates", age_at=None, youngest=None)[0]
    for name, true in counts.items():
        ours = split[name].rename(origin="state") if name != "population" else split[name]
        error, level = (
            100 * abs(x - true).sum() / abs(true).sum() for x in (ours, _level(sums[name], 5))
        )
        report(
            f"Aargau, {name}: at the wrong age",
            float(error),
            "%",
            note=f"level groups: {level:.2f}",
        )

    def project(inputs, steps, **options):
        return ms.project_population(rates=None, **inputs, start=2011, steps=steps, **options)

    truth = project(single, 25).population.sel(year=2036)
    for what, result in {
        "single_years=True": project(five, 25, single_years=True),
        "five-year steps": project(five, 5),
    }.items():
        errors = ms.projection_errors(result, truth).squeeze()
        note = f"total {float(errors.total_percent_error):+.3f}%, {errors.sizes['age']} ages"
        report(f"after 25 years, {what}: weighted error", float(errors.wape), "%", note=note)
