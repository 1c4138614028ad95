"""How often the intervals of `draw_paths` hold what happened, on simulated and real series."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

import multistate as ms
from benchmarks.harness import reference_file, report

AHEAD = 10


def covered(kind, series, length, ahead=AHEAD, every=1, nearest=1):
    """Whether 80% intervals held each later value, around a path made from the history alone.

    That is the history's trend for life expectancy, and otherwise its last value.
    """
    hits = []
    for first in range(0, series.sizes["year"] - length - ahead + 1, every):
        past = series.isel(year=slice(first, first + length))
        later = series.isel(year=slice(first + length, first + length + ahead))
        last = past.isel(year=-1, drop=True)
        slope = (last - past.isel(year=0, drop=True)) / (length - 1) * (kind == "life_expectancy")
        path = last + slope * (later.year - past.year.values[-1])
        if kind == "mobility":
            path, later = path / last, later / last
        errors = ms.draw_paths({kind: path}, {kind: past}, 400, seed=first)[f"{kind}_error"]
        missed = later - path if kind == "net_migration" else np.log(later / path)
        rank = (errors < missed).mean("draw").isel(year=slice(nearest - 1, None))
        hits.append(((rank > 0.1) & (rank < 0.9)).values.ravel())
    return np.concatenate(hits)


def simulated():
    random, shape = np.random.default_rng(0), (100 + 15 + AHEAD, 600)

    def series(persistence):
        values = random.standard_normal(shape)
        for year in range(1, len(values)):
            values[year] += persistence * values[year - 1]
        return xr.DataArray(values[100:], {"year": range(2000, 2025), "state": range(shape[1])})

    yield "net_migration", "independent years", 1000 * series(0), 15
    yield "net_migration", "persistence 0.6", 1000 * series(0.6), 15
    yield "net_migration", "a random walk", 1000 * series(1.0), 15
    yield "total_fertility", "a random walk", 1.7 * np.exp(series(0).cumsum("year") / 50), 15
    yield "life_expectancy", "a walk with drift", 75 + (0.2 + series(0) / 5).cumsum("year"), 15


def observed():
    from statsmodels.datasets import fertility

    table = fertility.load_pandas().data.set_index("Country Code").loc[:, "1980":"2011"].dropna()
    low = table[table["1980"] < 2.5]
    rates = xr.DataArray(low.values, {"state": low.index.values, "year": low.columns.astype(int)})
    yield "total_fertility", f"{len(low)} countries under 2.5 in 1980", rates, 15
    if (folder := reference_file("observed")) is None:
        return
    text = {"sep": r"\s+", "skiprows": 2, "na_values": "."}
    table = pd.read_csv(folder / "as-issued/hmd_fltper_5x1.txt", **text).query("Age == '0'")
    years = xr.DataArray(table.ex.values, {"year": table.Year.values})
    yield "life_expectancy", "US women", years, 20
    table = pd.read_csv(folder / "as-issued/hmd_Mx_1x1.txt", **text)
    table = table.assign(age=table.Age.str.rstrip("+").astype(int), year=table.Year)
    rates = table.set_index(["year", "age"])[["Female", "Male"]].to_xarray().to_dataarray("sex")
    years = ms.life_table(None, rates.sel(age=slice(100))).life_expectancy.sel(age=0, drop=True)
    yield "life_expectancy", "Japan", years, 20
    for place, name, length in (
        ("Korea", "korea_annual_1970_2020", 15),
        ("Iceland", "iceland_annual_age_sex_1998_2017", 10),
        ("Australia", "australia_annual_2010_2024", 8),
    ):
        table = pd.read_csv(folder / f"series/{name}.csv").query("origin != destination")
        out, into = (
            table.groupby(["year", end])["count"].sum().unstack().rename_axis(columns="state")
            for end in ("origin", "destination")
        )
        whole = (out > 0).all()
        yield (
            "net_migration",
            f"{place}'s regions",
            xr.DataArray((into - out).loc[:, whole]),
            length,
        )
        yield "mobility", f"{place}'s regions", xr.DataArray(out.loc[:, whole]), length


def main():
    warnings.simplefilter("ignore", ms.MultistateWarning)
    for kind, what, series, length in (*simulated(), *observed()):
        ahead = min(AHEAD, series.sizes["year"] - length)
        hits = covered(kind, series, length, ahead, every=2)
        note = f"of 80%; {length} years of history, 1 to {ahead} ahead"
        report(f"{kind}: {what}", 100 * hits.mean(), "%", note=note)
        for short in (6, length):
            if (far := min(30, series.sizes["year"] - short)) >= 20:
                hits = covered(kind, series, short, far, every=3, nearest=20)
                note = f"of 80%; {short} years of history, 20 to {far} ahead"
                report(f"{kind}: {what}", 100 * hits.mean(), "%", note=note)
