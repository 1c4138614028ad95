"""Summary measures of a schedule, after Rogers and Castro (1981), and imposing one on a table."""

from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import LabelError, MultistateError
from multistate.kernels.curves import rogers_castro as curves
from multistate.kernels.matrices.blocks import map_blocks
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import by_age
from multistate.labels.align import (
    as_array,
    on_diagonal,
    require_dims,
    stayers,
    total,
    without_stayers,
)
from multistate.labels.apply import apply_kernel
from multistate.labels.checks import (
    ROUND_OFF,
    as_flows,
    as_per_state,
    as_positive,
    as_rates,
    choice,
    flag_unknown,
    refuse,
)
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import AGE, DESTINATION, YEAR, label
from multistate.labels.sexes import sex_dimension
from multistate.schedules.curve import Schedule, schedule_parameters, schedule_rates
from multistate.spatial.companions import borrowed, picked_for, warn_unless_counts
from multistate.spatial.frame import in_origin_order

STEP = 0.01
MEASURES = (
    "gross_migraproduction",
    "mean_age",
    "low_age",
    "peak_age",
    "peak_height",
    "jump",
    "parental_shift",
)


def _measure(rates: Array, ages: Array) -> list[float]:
    area = float(rates.sum() * (ages[1] - ages[0]))
    found = [area, float(rates @ ages / rates.sum()) if area > 0 else np.nan]
    rising = np.diff(rates) > 0
    peaks = np.flatnonzero(rising[:-1] & ~rising[1:] & (ages[1:-1] < 45)) + 1
    if not len(peaks):
        return found + [np.nan] * 5
    peak = peaks[rates[peaks].argmax()]
    low = rates[:peak].argmin()
    turns = np.flatnonzero(rising[peak:])
    falling = slice(peak + (turns[0] if len(turns) else len(ages) - peak - 1), peak, -1)
    parents = np.interp(rates[:low], rates[falling], ages[falling], left=np.nan, right=np.nan)
    shifts = (parents - ages[:low])[~np.isnan(parents)]
    shift = shifts.mean() if len(shifts) else np.nan
    return [*found, ages[low], ages[peak], rates[peak], rates[peak] - rates[low], shift]


def _measures(parameters: Array, terms: list[curves.Term], end_age: float) -> tuple[Array, ...]:
    count = max(round(end_age / STEP), 100)
    ages = (np.arange(count) + 0.5) * (end_age / count)

    def block(rows: Array, out: Array) -> None:
        for row, figures in zip(rows, out, strict=True):
            values = dict(zip(curves.parameter_names(terms), row, strict=True))
            present = [term for term in terms if values[term.level] != 0]
            parts = (
                values[t.level] * t.values(ages, *(values[n] for n in t.shape)) for t in present
            )
            figures[...] = _measure(sum(parts, np.zeros_like(ages)), ages)

    return map_blocks(block, [(parameters, 1)], [(len(MEASURES),)])


def schedule_measures(schedule: Schedule, *, end_age: float = 90) -> xr.Dataset:
    """The level and shape of a model migration schedule, in a few figures.

    Parameters
    ----------
    schedule
        A result of `fit_schedule`, or a mapping of the parameters of `rogers_castro`.
    end_age
        The curve is measured from age 0 to this age.

    Returns
    -------
    xarray.Dataset
        `gross_migraproduction`, the area under the curve; `mean_age`; `low_age`; `peak_age` and
        `peak_height` of the highest peak under 45; `jump`, from the low point to that peak;
        `parental_shift`, the mean distance from a child's age to the adult age with the same
        rate; `child_dependency`, a1 / a2; `labour_asymmetry`, lambda2 / alpha2. NaN where the
        curve lacks the feature.

    Examples
    --------
    >>> round(float(ms.schedule_measures(ms.STANDARD_SCHEDULE).peak_age))
    23
    """
    terms, values = schedule_parameters(schedule)
    parts = xr.broadcast(*(values[name].astype(float) for name in curves.parameter_names(terms)))
    (figures,) = apply_kernel(
        partial(_measures, terms=terms, end_age=as_positive(end_age, "end_age")),
        [(xr.concat(parts, "_name", coords="minimal", compat="override"), ["_name"])],
        [["_measure"]],
        {"_measure": len(MEASURES)},
    )
    result = xr.Dataset({name: figures.isel(_measure=k) for k, name in enumerate(MEASURES)})
    for name, top, bottom in (
        ("child_dependency", "a1", "a2"),
        ("labour_asymmetry", "lambda2", "alpha2"),
    ):
        if top in values and bottom in values:
            result[name] = values[top] / values[bottom].where(values[bottom] != 0)
    return in_origin_order(result)


def _shape(schedule: xr.DataArray | Schedule, people: xr.DataArray) -> xr.DataArray:
    """The schedule as checked values by age."""
    if not isinstance(schedule, xr.DataArray):
        schedule = schedule_rates(schedule, by_age(people, "population")[AGE])
    check = as_flows if DESTINATION in schedule.dims else as_per_state
    require_dims(schedule, "schedule", AGE)
    return borrowed(check(schedule, "schedule"))


def _with_stayers(
    migrants: xr.DataArray, table: xr.DataArray, shares: xr.DataArray
) -> xr.DataArray:
    """The migrants by age, and on the diagonal the rest of the people in each row of `table`."""
    if AGE not in shares.dims:
        raise LabelError(
            "`flows` has stayers, whose ages are unknown. Give `population` by age with rates as "
            "`schedule`, or set the diagonal to 0."
        )
    persons = shares * total(table, DESTINATION)
    left = (persons - total(migrants, DESTINATION)).where(stayers(table) > 0, 0.0)
    refuse(
        left < -ROUND_OFF * persons,
        left,
        "`schedule` leaves negative stayers",
        "Use a flatter one, or set the diagonal to 0.",
    )
    return migrants.where(~on_diagonal(table), left.clip(min=0))


def impose_schedule(
    flows: xr.DataArray,
    schedule: xr.DataArray | Schedule,
    population: xr.DataArray | None = None,
    *,
    measure: str = "counts",
) -> xr.DataArray:
    """Give ages to a table that has none, keeping each cell's total or all-age rate.

    Parameters
    ----------
    flows
        Counts or rates by `origin` and `destination`.
    schedule
        Rates by `age`; with `population`, a fit or a mapping of parameters will also do. Only
        its shape matters.
    population
        By `age`, and perhaps `state`. Without it, `schedule` is the age profile of the migrants
        themselves. Stayers on the diagonal take the ages that the migrants leave. If it is by
        sex and counts are not, they are shared between the sexes as between the ages.
    measure
        What `flows` holds: "counts" or "rates". Rates need `population`.

    Returns
    -------
    xarray.DataArray
        The counts or rates by `origin`, `destination` and `age`.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> moves = xr.DataArray([[0, 200], [50, 0]], {"origin": states, "destination": states})
    >>> profile = xr.DataArray([0.3, 0.5, 0.2], {"age": [0, 20, 40]})
    >>> ms.impose_schedule(moves, profile).sel(origin="town", destination="country").values
    array([ 60., 100.,  40.])
    """
    choice(measure, ("counts", "rates"), "measure")
    if AGE in as_array(flows, "flows").dims:
        raise LabelError("`flows` has ages already. Sum over them first.")
    table = as_flows(flows, "flows") if measure == "counts" else as_rates(flows, "flows")
    people = as_per_state(1.0 if population is None else population, "population")
    if population is not None:
        require_dims(people, "population", AGE)
    elif measure == "rates" or not isinstance(schedule, xr.DataArray):
        raise MultistateError(
            "Give `population` by age; or, for counts, the migrants' own profile as `schedule`."
        )
    table = table.drop_vars(AGE, errors="ignore")
    people = picked_for(people, table)
    shape = picked_for(_shape(schedule, people), table, YEAR)
    sexes = sex_dimension(people) if measure == "counts" and not sex_dimension(table) else None
    over = (AGE,) if sexes is None else (AGE, sexes)
    # Only the population's shares count, so it may stand for every state or year.
    table, people, shape = take_in(
        "population",
        flows=Amount(table, each=over) if measure == "counts" else table,
        population=people,
        schedule=shape,
    )
    moves, level = without_stayers(table), total(shape * people, *over)
    refuse(
        (level == 0) & (moves > 0),
        None,
        "`schedule` gives no migrants",
        "Check it and `population`.",
    )
    relative = shape / level.where(level != 0, 1.0)
    if measure == "rates":
        rates = moves * (relative * total(people, AGE))
        return label(flag_unknown(without_stayers(rates)), "rates", flows, units="1/year")
    migrants = without_stayers(moves * (relative * people))
    if population is not None:
        warn_unless_counts(table, "flows", "For rates, pass `measure='rates'`.")
        people = people / total(people, *over)
    if (stayers(table) > 0).any():
        migrants = _with_stayers(migrants, table, people)
    return label(flag_unknown(migrants), "count", flows)
