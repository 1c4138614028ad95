"""`multistate estimate` from margins."""

from functools import partial
from typing import Any

import click

import multistate as ms
from multistate.cli.estimate_family import Estimate, Family
from multistate.cli.file_option import Source, Table
from multistate.cli.options import together
from multistate.cli.run import BadInput, Run, held
from multistate.report.stories.estimate_story import Fitting, fit_table, tell_margins

_options = together(
    click.option(
        "--margin", "margins", multiple=True, type=Table(), help="Any margin; may repeat."
    ),
    click.option("--departures", type=Table("departures"), help="Migrants out of each state."),
    click.option("--arrivals", type=Table("arrivals"), help="Migrants into each state."),
    click.option(
        "--age-profile",
        type=Table("age_profile"),
        help="The ages of the migrants, or of the population.",
    ),
    click.option(
        "--migrant-share",
        type=Table("migrant_share"),
        help="The share of each age group who migrate.",
    ),
    click.option("--no-stayers", is_flag=True, help="With --margin: keep the diagonal empty."),
    click.option("--fixed", type=Table(), help="Known cells; list the others with empty values."),
    click.option("--fill-zeros", type=float, help="Replace the offset's chance zeros with this."),
    click.option(
        "--reconcile", type=float, default=1e-3, help="Average margins that differ this little."
    ),
)


def _from_margins(
    run: Run,
    *,
    offset: Source | None,
    margins: tuple[Source, ...],
    departures: Source | None,
    arrivals: Source | None,
    start_population: Source | None,
    end_population: Source | None,
    age_profile: Source | None,
    migrant_share: Source | None,
    no_stayers: bool,
    fixed: Source | None,
    fill_zeros: float | None,
    reconcile: float,
) -> Estimate:
    recipe = {
        "departures": departures,
        "arrivals": arrivals,
        "start_population": start_population,
        "end_population": end_population,
        "age_profile": age_profile,
        "migrant_share": migrant_share,
    }
    sides = {name: source for name, source in recipe.items() if source}
    if bool(margins) == bool(sides) or (sides and offset is None):
        raise BadInput(
            "Give --margin; or --offset with --departures and --arrivals, or --start-population "
            "and --end-population. For other data, choose a --method."
        )
    if offset is None:
        run.idle("without --offset", "fill_zeros")
    run.rename(past=offset, margins="--margin")
    structure = run.value(offset)
    options: dict[str, Any] = {
        "fill_zeros": offset and fill_zeros,
        "reconcile": reconcile,
        "fixed": run.value(fixed),
    }
    if margins:
        sums = [run.read(source).rename(str(source)) for source in margins]
        fit = ms.fit_margins(sums, offset=structure, stayers=not no_stayers, **options)
        by = [tuple(map(str, margin.dims)) for margin in sums]
    else:
        run.idle("without --margin", "no_stayers")
        known = {name: run.read(source) for name, source in sides.items()}
        fit = ms.estimate_from_past(structure, **known, **options)
        by = []
    fit = held(fit)
    how = Fitting(
        offset is not None,
        fixed is not None,
        options["fill_zeros"],
        no_stayers and bool(margins),
        margins=by,
        sides=list(sides),
    )
    tell = partial(tell_margins, fit=fit, how=how)
    return Estimate(fit["fitted"].rename("count"), tell, [fit_table(fit)])


FROM_MARGINS = Family(("margins",), _options, _from_margins)
