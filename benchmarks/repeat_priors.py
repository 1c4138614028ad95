"""Priors for repeat migration on real data: the next census, and a country that was left out.

It also refits the figures of `multistate/repeat/typical.py`.
"""

import warnings
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq
from scipy.special import expit, logit

import multistate as ms
from benchmarks.harness import reference_file, report
from multistate.repeat.repeat_models import PARAMETERS
from multistate.repeat.typical import USUAL_SPEED, typical_share


@dataclass
class Pair:
    """A long table, and the leaving observed over `short` years; 0 is for moves per year."""

    table: xr.DataArray
    leaving: xr.DataArray
    people: xr.DataArray
    short: float
    long: float = 5.0

    def predicted(self, model: xr.Dataset | None) -> xr.DataArray:
        if self.short:
            moved = ms.change_interval(self.table, self.long, self.short, model=model)
        else:
            moved = ms.to_rates(self.table, self.long, model=model)
        leaving = moved.where(moved.origin != moved.destination, 0).sum("destination")
        return leaving.rename(origin="state").sel(state=self.leaving.state)

    def log_misses(self, model: xr.Dataset | None) -> np.ndarray:
        return np.log(self.predicted(model) / self.leaving).values

    def error(self, model: xr.Dataset | None) -> float:
        """The mean over regions, in per cent."""
        return float(100 * abs(np.expm1(self.log_misses(model))).mean())


def australia(observed: Path) -> list[Pair]:
    """The censuses of 1986 to 2001, and of 2016."""
    tables = ms.read_table(observed / "intervals/australia_5y_1981_2001.csv")
    exits, people = (
        ms.read_table(observed / "intervals/australia_exits_1981_2001.csv", value=name)
        for name in ("exit_rate", "population")
    )
    pairs = [
        Pair(*(data.sel(year=year, drop=True) for data in (tables, exits, people)), short=0)
        for year in tables.year.values
    ]
    folder = observed / "australia"
    counts = ms.read_table(folder / "transitions_2011_2016.csv").sum(["sex", "age"])
    people = ms.read_table(folder / "population.csv").sum(["sex", "age"]).mean("year")
    moves = ms.read_table(folder / "interstate_moves.csv", value="departures").mean("year")
    return [*pairs, Pair(ms.probabilities_from_counts(counts), moves / people, people, 0)]


def _census(folder: Path, name: str, country: str, years: int) -> tuple[xr.DataArray, ...]:
    """Probabilities, the probability of leaving, and the persons at risk."""
    rows = pd.read_csv(folder / name).query(f"interval == {years} and origin != destination")
    risk = pd.read_csv(folder / "population_at_risk.csv")
    risk = risk[(risk.country == country) & (risk.interval == years)]
    states, people = risk.region.to_numpy(str), risk.population_at_risk.to_numpy(float)
    counts = rows.pivot_table("count", "origin", "destination", "sum")
    moved = counts.reindex(index=states, columns=states).fillna(0).to_numpy() / people[:, None]
    table = moved + np.diag(1 - moved.sum(axis=1))
    return (
        xr.DataArray(table, {"origin": states, "destination": states}),
        xr.DataArray(moved.sum(axis=1), {"state": states}),
        xr.DataArray(people, {"state": states}),
    )


def countries(observed: Path) -> dict[str, list[Pair]]:
    """Spain is not among them: its census asks for the last move, which is no transition."""
    folder, pairs = observed / "intervals", {"Australia": australia(observed)}
    for country, spans in {"Greece": (1, 5), "Portugal": (14 / 12, 62 / 12)}.items():
        name = f"{country.lower()}_census2001_1y_5y.csv"
        table, _, people = _census(folder, name, country, 5)
        # Athens loses almost as many in one year as in five, which looks like an artefact.
        leaving = _census(folder, name, country, 1)[1]
        leaving = leaving.drop_sel(state="Prefecture of Athens", errors="ignore")
        pairs[country] = [Pair(table, leaving, people, *spans)]
    table, _, people = _census(folder, "us_census2000_states_5y.csv", "US", 5)
    tax = pd.read_csv(folder / "us_irs_state_totals_1995_1999.csv").groupby("state")
    left, stayed = tax.departures.sum(), tax.stayers.sum()
    leaving = xr.DataArray((left / (left + stayed)).to_numpy(), {"state": left.index.to_numpy(str)})
    return pairs | {"United States": [Pair(table, leaving, people, 1)]}


def with_share(kind: str, share: float | xr.DataArray) -> xr.Dataset:
    """The model in which this share of all moves are repeat moves."""
    values = (share / (2 - share) if kind == "return" else share, USUAL_SPEED)
    return xr.Dataset(dict(zip(PARAMETERS[kind], values, strict=True)))


def country_fit(pairs: list[Pair], kind: str) -> tuple[float, float]:
    """The share that is right on average, and its logit's spread between regions."""

    def misses(share: float) -> np.ndarray:
        return np.array([pair.log_misses(with_share(kind, share)) for pair in pairs])

    share = brentq(lambda share: misses(share).mean(), 0.3, 0.95, xtol=1e-4)
    here = misses(share)
    slope = (misses(expit(logit(share) + 0.1)) - here).mean() / 0.1
    return share, float(np.sqrt(here.var(axis=1, ddof=1).mean()) / slope)


def refit(data: dict[str, list[Pair]], kind: str) -> tuple[dict[str, float], float]:
    """Each country's share, and the median country's spread between regions."""
    fits = {country: country_fit(pairs, kind) for country, pairs in data.items()}
    spread = float(np.median([fit[1] for fit in fits.values()]))
    return {country: fit[0] for country, fit in fits.items()}, spread


def left_out(
    data: dict[str, list[Pair]], shares: dict[str, float], kind: str
) -> dict[str, tuple[float, float]]:
    """By country, the errors of the others' typical share and of the Markov conversion."""
    errors = {}
    for country, pairs in data.items():
        model = with_share(kind, typical_share([s for c, s in shares.items() if c != country]))
        ours, markov = (float(np.mean([pair.error(m) for pair in pairs])) for m in (model, None))
        errors[country] = ours, markov
    return errors


def other_forms(data: dict[str, list[Pair]], shares: dict[str, float]) -> None:
    """With each country left out: a rate, and a share that varies with a region's mobility."""

    def mobility(pair: Pair) -> xr.DataArray:
        return np.log(ms.to_rates(pair.table, pair.long).sum("destination")).rename(origin="state")

    def relative(pair: Pair) -> xr.DataArray:
        return mobility(pair) - mobility(pair).mean()

    rates, slopes = {}, {}
    for country, pairs in data.items():
        at = [with_share("return", expit(logit(shares[country]) + d)) for d in (0, 0.1)]
        exits = [ms.to_rates(p.table, p.long, model=at[0]).sum("destination") for p in pairs]
        rates[country] = np.log(shares[country] * np.array(exits)).mean()
        x = np.concatenate([relative(p).sel(state=p.leaving.state) for p in pairs])
        here, above = (np.concatenate([p.log_misses(model) for p in pairs]) for model in at)
        slopes[country] = -np.polyfit(x, here, 1)[0] / ((above - here).mean() / 0.1)
    for country, pairs in data.items():
        others = [other for other in data if other != country]
        share = typical_share([shares[other] for other in others])
        rate = np.exp(np.mean([rates[other] for other in others]))
        slope = np.mean([slopes[other] for other in others])
        prior = with_share("return", share).assign(exit_rate=rate / share)
        mean = expit(logit([shares[other] for other in others]).mean())
        forms = {
            "mean share, not median": [p.error(with_share("return", mean)) for p in pairs],
            "one rate": [
                p.error(ms.fit_repeat_migration(p.table, p.long, prior=prior)) for p in pairs
            ],
            "share by mobility": [
                p.error(with_share("return", expit(logit(share) + slope * relative(p))))
                for p in pairs
            ],
        }
        for form, errors in forms.items():
            report(f"{country} left out, {form}", float(np.mean(errors)), "%")


def next_census(pairs: list[Pair], kind: str) -> dict[str, float]:
    """The mean error of the states' exit rates, with each census's model carried to the next."""
    errors = []
    for old, new in pairwise(pairs[:4]):
        prior = ms.fit_repeat_migration(
            old.table, 5, exit_rate=old.leaving, model=kind, repeat_rate=USUAL_SPEED
        )
        national = float((new.leaving * new.people).sum() / new.people.sum())
        models = {
            "Markov": None,
            "the old model as it is": prior,
            "prior alone": ms.fit_repeat_migration(new.table, 5, prior=prior),
            "prior and national rate": ms.fit_repeat_migration(
                new.table, 5, prior=prior, exit_rate=national, population=new.people
            ),
        }
        errors.append({name: new.error(model) for name, model in models.items()})
    return pd.DataFrame(errors).mean().to_dict()


def victoria(observed: Path) -> dict[str, float]:
    """The mean error of one-year leaving, over five-year groups under 80 at the start."""
    rows = pd.read_csv(observed / "intervals/australia_victoria_census2011_1y_5y_age.csv")
    rows = rows.assign(age=(rows.age_at_start // 5 * 5).clip(upper=85))
    counts = rows.groupby(["interval", "age", "origin", "destination"])["count"].sum().to_xarray()
    one, five = (counts.sel(interval=years, drop=True) for years in (1, 5))
    home = {"origin": "VIC", "destination": "VIC"}
    seen = 1 - one.sel(home) / one.sel(origin="VIC").sum("destination")
    figure = float(1 - one.sel(home).sum() / one.sum())
    # There is one origin only, so nobody is seen to leave the others.
    five = five.reindex(origin=five.destination.values, fill_value=0)
    people = five.sum("destination")
    table = (five / people).fillna(1.0 * (five.origin == five.destination))
    models = {
        "Markov": None,
        "typical": ms.fit_repeat_migration(table, 5, prior="typical"),
        "one all-age figure": ms.fit_repeat_migration(table, 5, short=figure, population=people),
    }
    plan = {"age_at": "start", "to": "start", "to_interval": 1, "youngest": "extrapolate"}
    table = ms.change_age_plan(table, 5, **plan)
    errors = {}
    for name, model in models.items():
        leaving = 1 - ms.change_interval(table, 5, 1, model=model).sel(home)
        errors[name] = float(100 * abs(leaving / seen - 1).sel(age=slice(0, 75)).mean())
    return errors


def cell_errors(observed: Path, data: dict[str, list[Pair]]) -> None:
    """The one-year table from the five-year one, calibrated on one-year leaving alone."""
    for country in ("Portugal", "Greece"):
        (pair,), name = data[country], f"{country.lower()}_census2001_1y_5y.csv"
        seen, leaving, people = _census(observed / "intervals", name, country, 1)
        weights = people.rename(state="origin") * (seen.origin != seen.destination)
        evidence = {"short": leaving, "short_interval": pair.short}
        for kind in (None, *PARAMETERS):
            model = kind and ms.fit_repeat_migration(pair.table, pair.long, model=kind, **evidence)
            ours = ms.change_interval(pair.table, pair.long, pair.short, model=model)
            error = (abs(ours - seen) * weights).sum() / (seen * weights).sum()
            report(f"{country}, one-year cells, {kind or 'Markov'}", 100 * float(error), "%")


def main() -> None:
    if (observed := reference_file("observed")) is None:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MultistateWarning)
        data = countries(observed)
        for name, error in victoria(observed).items():
            report(f"Victoria by age, {name}", error, "%")
        cell_errors(observed, data)
        targets = {"prior alone": 7.2, "prior and national rate": 3.5}
        for kind in PARAMETERS:
            for name, error in next_census(data["Australia"], kind).items():
                report(f"{kind}, next census, {name}", error, "%", most=targets.get(name))
            shares, spread = refit(data, kind)
            print(f"  {kind}: SHARES {np.round([*shares.values()], 3)}, spread {spread:.2f}")
            for country, (ours, markov) in left_out(data, shares, kind).items():
                report(f"{kind}, {country} left out", ours, "%", note=f"Markov {markov:.1f}%")
            if kind == "return":
                other_forms(data, shares)
