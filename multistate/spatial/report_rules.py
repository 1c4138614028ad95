"""What the senders' and the receivers' rules of stay do to their reports."""

import xarray as xr

from multistate import relay
from multistate.convert.stays import as_stay, change_stay
from multistate.errors import (
    AssumptionWarning,
    InvalidRatesError,
    LabelError,
    MultistateError,
    warn,
)
from multistate.labels.align import as_destination, match_labels, without_stayers
from multistate.labels.checks import as_per_state, refuse, report_unused
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, STATE, other_dims
from multistate.wording import either, wordings

USUAL_STAY = 1.0  # Years: the United Nations' long-term migrant.
FEWEST = 0.5  # Persons in an empty corridor, which needs a multiplier too.


def _rule(stay: object, name: str, reports: xr.DataArray, end: str) -> xr.DataArray:
    """One side's years of stay, along its own end of the corridors."""
    if isinstance(stay, xr.DataArray) and STATE in stay.dims:
        stay = stay.rename({STATE: ORIGIN})
        stay = stay if end == ORIGIN else as_destination(stay)
    years = as_stay(stay, name)
    if extra := other_dims(years, *reports.dims):
        raise LabelError(f"`{name}` is by {extra[0]}, and the reports are not. Select one.")
    if DESTINATION in years.dims:
        names = (f"the states of `{name}`", "those of the reports")
        years = match_labels(years, DESTINATION, reports, DESTINATION, names)
    reports, years = take_in("sent", sent=reports, **{name: years})
    lacking = (years.isnull() & reports.notnull()).any(other_dims(reports, end, *years.dims))
    refuse(lacking, None, f"`{name}` is unknown for a state that reports", "Give its rule.")
    return years


def _converted(
    rates: xr.DataArray, rule: xr.DataArray, target: xr.DataArray, model: xr.Dataset | None
) -> xr.DataArray:
    """`change_stay`, whose messages name arguments that our caller does not have."""
    units = "Check that `population` is in persons, and that the reports are for one year"
    try:
        with relay.collected() as told:
            converted = change_stay(rates, rule, target, model=model)
    except InvalidRatesError as error:
        raise InvalidRatesError(
            f"Too many move for all to have stayed so long. {units}, and `sender_stay` and "
            "`receiver_stay` in years."
        ) from error
    for warning in told:
        text = wordings(warning)
        if text.startswith("By `rates`"):
            warn(f"The reports are very many for `population`. {units}.")
        elif not text.startswith(("`stay`", "`to`")):  # Told already, under their own names.
            warn(text, type(warning))  # type: ignore[arg-type]
    return converted


def to_one_rule(
    reports: list[xr.DataArray],
    stays: dict[str, object],
    to_stay: float | None,
    population: xr.DataArray | None,
    model: xr.Dataset | None,
) -> list[xr.DataArray]:
    """For each side, the multipliers that bring its reports to the rule `to_stay`."""
    if all(stay is None for stay in stays.values()):
        for name, value in {"to_stay": to_stay, "population": population, "model": model}.items():
            if value is not None:
                report_unused(name, "`sender_stay` and `receiver_stay` are not given")
        return [xr.ones_like(side) for side in reports]
    if any(stay is None for stay in stays.values()) or population is None:
        raise MultistateError(
            "To convert the reports to one rule, give all of `sender_stay`, `receiver_stay` and "
            "`population`."
        )
    target = as_stay(USUAL_STAY if to_stay is None else to_stay, "to_stay")
    if target.ndim:
        raise MultistateError("`to_stay` must be one number of years, the rule of the whole table.")
    people = Amount(as_per_state(population, "population").compute(), base_of="sent")
    _, base = take_in("sent", sent=Amount(reports[0]), population=people)
    refuse(~(base > 0), None, "`population` is 0 or unknown", "Give every state's population.")
    rules = [
        _rule(stay, name, side, end).fillna(target)
        for (name, stay), side, end in zip(stays.items(), reports, MATRIX, strict=True)
    ]
    if model is None and any((rule != target).any() for rule in rules):
        warn(
            "Without a model of repeat migration, rules of stay differ far less than real ones "
            f"do. Give {either('`model`', '--model')}.",
            AssumptionWarning,
        )
    multipliers = []
    for own, other, rule in zip(reports, reports[::-1], rules, strict=True):
        # A multiplier depends a little on all the rates, so the gaps need rough figures.
        rates = without_stayers(own.fillna(other).fillna(0).clip(min=FEWEST) / base)
        ratio = _converted(rates, rule, target, model) / rates.where(rates > 0)
        if extra := other_dims(ratio, *own.dims):
            raise LabelError(f"`model` is by {extra[0]}, and the reports are not. Select one.")
        multipliers.append(ratio.where(rates > 0, 1.0).transpose(*own.dims))
    return multipliers
