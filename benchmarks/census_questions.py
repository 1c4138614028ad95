"""Spain's last moves against its register, and rules of stay against published factors."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import least_squares

import multistate as ms
from benchmarks.harness import reference_file, report
from multistate.relay import muted

STAYS = np.array([0, 0.25, 0.5, 1, 5])


def spanish_pair() -> tuple[xr.DataArray, xr.DataArray, xr.DataArray] | None:
    """Shares of last moves in 1996-2001, the people that they are of, and the register's rates."""
    folder = reference_file("observed/intervals")
    if folder is None:
        return None
    flows = pd.read_csv(folder / "spain_2001_register_1y_census_5y.csv")
    flows = flows.set_index(["interval", "origin", "destination"])["count"].to_xarray().fillna(0)
    people = pd.read_csv(folder / "population_at_risk.csv").query("country == 'Spain'")
    people = people.rename(columns={"region": "state"}).set_index(["interval", "state"])
    people = people.population_at_risk.to_xarray()
    last, moves = (flows.sel(interval=years, drop=True) for years in (5, 1))
    # The file has those at risk by previous place; the census's own are by present place.
    gain = last.sum("origin").rename(destination="state")
    gain = gain - last.sum("destination").rename(origin="state")
    now = people.sel(interval=5, drop=True) + gain
    shares = ms.probabilities_from_counts(last, now, question="last-move")
    return shares, now, ms.rates_from_counts(moves, people.sel(interval=1, drop=True))


def spain() -> None:
    if (pair := spanish_pair()) is None:
        return
    shares, people, register = pair
    exits = register.sum("destination").rename(origin="state")
    asked = {"question": "last-move", "population": people}
    mistaken = ms.probabilities_from_counts(shares * people.rename(state="destination"))
    found = {"Markov, taken for residence": ms.to_rates(mistaken, 5)}
    found["Markov"] = ms.to_rates(shares, 5, **asked)
    national = float(exits.weighted(people).mean())
    for kind in ("return", "mover-stayer"):
        for name, evidence in {
            "typical": {"prior": "typical"},
            "national rate": {"exit_rate": national},
            "exit rates": {"exit_rate": exits},
        }.items():
            try:
                fit = ms.fit_repeat_migration(shares, 5, model=kind, **asked, **evidence)
            except ms.MultistateError as error:
                print(f"  Spain, {kind}, {name}: refused. {error}")
            else:
                found[f"{kind}, {name}"] = fit.rates
    weights = people.rename(state="origin")
    for name, rates in found.items():
        cells = (abs(rates - register) * weights).sum() / (register * weights).sum()
        leaving = abs(rates.sum("destination") / register.sum("destination") - 1).mean()
        note = f"cells {float(cells):.1%}"
        report(f"Spain, error of exit rates: {name}", 100 * float(leaving), "%", note=note)


def _factors(rate: float, model: xr.Dataset | None) -> np.ndarray:
    rates = xr.DataArray([[0, rate], [rate, 0]], {"origin": [0, 1], "destination": [0, 1]})
    counted = np.array([ms.change_stay(rates, 0, s, model=model).values[0, 1] for s in STAYS])
    return counted[3] / counted


def stay_factors() -> None:
    """Multipliers to the twelve-month rule, from each model's nearest two parameters."""
    if (path := reference_file("observed/stocks/europe_duration_factors.csv")) is None:
        return
    for source, published in pd.read_csv(path, index_col=0).iterrows():
        print(f"  {source}: {published.values}")
        if "Poisson" in source:
            print(f"    Markov at 0.24 moves a year: {_factors(0.24, None).round(2)}")
            continue
        for names in (("return_share", "return_rate"), ("high_move_share", "high_rate")):

            def factors(values: np.ndarray, names: tuple[str, str] = names) -> np.ndarray:
                return _factors(0.01, xr.Dataset(dict(zip(names, values, strict=True))))

            best = least_squares(
                lambda values, wanted=published.values: np.log(factors(values) / wanted),
                [0.6, 1.0],
                bounds=([0, 0.05], [1, 20]),
            ).x
            print(f"    {names[0]} {best[0]:.2f} at {best[1]:.2f}: {factors(best).round(2)}")


def main() -> None:
    with muted(ms.MultistateWarning):
        spain()
        stay_factors()
