"""What a report says of the structure of an observed table of flows."""

import xarray as xr

from multistate.convert.counts import with_stayers
from multistate.labels.names import AGE, MATRIX, STATE, YEAR
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.stories.flow_story import (
    answer_flows,
    between_regions,
    count_regions,
    default_view,
    draw_flows,
    gains_and_losses,
    headline,
    note_unknown,
)
from multistate.report.stories.phrases import central, counted, extreme, number, percent
from multistate.report.stories.structure_tables import RELATIVE_TO, by_region
from multistate.report.totals import with_age_names, with_totals
from multistate.spatial.indices import neutral_flows


def tell_table(page: Page, flows: xr.DataArray) -> None:
    """Who moves where, and how much of that shifts the population."""
    page.title = f"Migration between {count_regions(flows)}"
    answer_flows(page, flows)
    sums = gains_and_losses(headline(flows, *MATRIX)[0])
    shifted, moved = (abs(sums[x]).sum(STATE, skipna=False) for x in ("net_migration", "arrivals"))
    if (share := float(central(shifted / 2 / moved))) >= 0:
        page.sentences[-1] += (
            f" The regions' net gains come to {percent(share)} of the migrants; the rest of the "
            "movement cancels out."
        )
    draw_flows(page, flows, table=False)
    if flows.sizes.get(YEAR, 0) > 1:
        whole = with_totals(flows)
        whole = whole.isel({AGE: 0}, drop=True) if AGE in whole.dims else whole
        net = gains_and_losses(whole)["net_migration"].compute()
        title, notes = "Net migration by year", note_unknown(net)
        page.add(charts.lines(title, net, YEAR, "Migrants", series=STATE, notes=notes))
    page.explain(
        "The figures are those of the table as it was given, whether it counts persons or moves.",
        "A flow is the count from one region, the origin, to another, the destination.",
        "Arrivals, departures and net migration leave out the counts within a region, and any "
        "migration to or from places outside the table.",
    )
    if between_regions(flows).isnull().any():
        page.explain("Some flows are unknown, and so is each region's sum that includes one.")


def tell_indices(page: Page, indices: xr.Dataset, *, has_population: bool) -> None:
    """What the indices mean, and the share of people who move if that is known."""
    if has_population and AGE not in indices.dims:
        intensity, view = default_view(central(indices["crude_intensity"]))
        if intensity.notnull():
            rate = number(100 * intensity, 2)
            page.answer(f"For every 100 people there are {rate} migrants{view}.")
    page.explain(
        "The effectiveness of the whole table is the sum of the regions' net gains over all",
        "migrants: 0 if every region's arrivals and departures balance. Connectivity is the share",
        "of routes that anyone takes. The Gini index is 0 if all flows are equal, and nears 1 if",
        "one holds every migrant. Out focus is how unevenly a region's departures are spread over",
        "destinations (their coefficient of variation, averaged with the departures as weights),",
        "in focus is the same for arrivals, and focus is their sum.",
    )


def tell_components(page: Page, parts: xr.Dataset, coding: str) -> None:
    """What the components mean, and how those of the regions change."""
    page.add_heading("The structure of the table")
    shares = coding == "total"
    if parts.sizes.get(YEAR, 0) > 1:
        axis = "Share of the table" if shares else f"Relative to {RELATIVE_TO[coding]}"
        for side, values in by_region(parts).items():
            title = f"Each region {side}, by year"
            page.add(charts.lines(title, values, YEAR, axis, series=STATE))
    page.explain(
        "Each count is the product of components: an overall level (T), one for its origin (O),",
        "one for its destination (D), and one for the tie between the two (OD).",
        "There is one for its age (A) too, and others for the ages of each origin, destination "
        "and flow, which are not shown here." * ("A" in parts),
        "The level is the table's total, the regions' components are shares of it, and a tie is "
        "the observed count over that expected from those shares."
        if shares
        else f"The components are ratios to {RELATIVE_TO[coding]}, among the counts above 0.",
        "Any counts within a region are included. This follows Rogers, Willekens, Little and",
        "Raymer (2002), and Raymer, Bonaguidi and Valentini (2005).",
    )


def tell_neutral(page: Page, flows: xr.DataArray, people: xr.DataArray | None) -> None:
    """Which regions people leave more readily than would keep all populations as they are."""
    table = with_stayers(flows, people)
    # Each age and sex has its own neutral table, so their departures are added up, not the ratios.
    observed, neutral = (
        gains_and_losses(with_totals(x))["departures"] for x in (table, neutral_flows(table))
    )
    leaving = observed / neutral.where(neutral > 0)
    shown, view = default_view(central(leaving), STATE)
    (most, first), (least, last) = (extreme(shown, highest=side) for side in (True, False))
    if most > least:
        page.answer(
            f"People leave {first[STATE]} most readily{view}: {number(most, 2)} times as often as",
            f"if migration left every region's population unchanged. They leave {last[STATE]}",
            f"least readily, at {number(least, 2)} times.",
        )
    page.add_heading("Compared with neutral migration")
    title, axis = "The tendency to leave each region", "Observed over neutral departures"
    page.add(charts.dots(title, leaving, STATE, axis, ratios=True))
    page.explain(
        "Neutral migration has as many migrants as were observed, but each flow is in proportion",
        "to the product of the two regions' populations, so that neither changes (Liaw 1990).",
        "Emissiveness is a region's observed over its neutral departures. Attractiveness is the",
        "observed over the neutral share of them who choose a destination (Liaw and Rogers 1999).",
        "The counts within a region are taken as those who stayed." * (people is None),
    )


def tell_models(page: Page, models: xr.Dataset) -> None:
    """Which log-linear model fits best."""
    shown, view = default_view(with_age_names(models.compute()), "model")
    scores = central(shown["bic"].where(shown["converged"]))
    best, failed = extreme(scores, highest=False)[1], int(scores.isnull().sum())
    if best and scores.size > 1:
        page.answer(
            f'Of {counted(scores.size, "log-linear model")}, "{best["model"]}" describes the table',
            f"best for its number of parameters{view}.",
            f"{failed} could not be fitted." * bool(failed),
        )
    page.add_heading("Models of the table")
    page.explain(
        "A log-linear model keeps some of the table's sums, and fills in the cells from those",
        "alone. In its name O stands for origin, D for destination and A for age; letters",
        "together, as in OD, keep the sums for each pair. Independence keeps those of origins and",
        'of destinations, and symmetry those of each flow with its counterflow; with "quasi",',
        "independence leaves out those who stay, and symmetry also keeps each region's sums.",
        "G², the deviance and Pearson's X² measure the distance from the observed counts, and R²",
        "is the squared correlation with them. AIC and BIC, Akaike's and the Bayesian information",
        "criterion, add a penalty for each parameter. The best model has the lowest BIC.",
    )
