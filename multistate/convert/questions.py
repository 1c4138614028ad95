"""Census questions other than the place of residence some years ago, to and from move rates.

last-move   of the people now in `destination`, the share whose last move within the interval came
            from `origin`; those who made none are on the diagonal, so columns sum to 1
duration    of the people now in `state`, the share who arrived within the interval
birthplace  of those born in `origin` and now in an age group, the share now in `destination`
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from multistate.convert.repairs import SLIGHT_REPAIR
from multistate.errors import InvalidRatesError, LabelError, MultistateError, RepairWarning, warn
from multistate.kernels.chains import chain_views
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_widths, by_age
from multistate.labels.align import (
    as_array,
    as_destination,
    as_origin,
    by_state,
    on_diagonal,
    require_dims,
    stayers,
    total,
    without_stayers,
)
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import (
    MOST_ROUNDING,
    ROUND_OFF,
    as_conditional,
    as_flows,
    as_per_state,
    choice,
    flag_unknown,
    refuse,
    report_unused,
)
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, STATE, cells, label
from multistate.repeat.chain_inputs import chain_inputs
from multistate.wording import either

RESIDENCE, LAST_MOVE, DURATION, BIRTHPLACE = "residence", "last-move", "duration", "birthplace"
QUESTIONS = (RESIDENCE, LAST_MOVE, DURATION, BIRTHPLACE)
OF_RESIDENTS = (LAST_MOVE, DURATION)  # Shares of the people at the census, not of those at risk.
Kernel = Callable[..., tuple[Array, ...]]
CHILDHOOD = 15  # Years: a wider group's rates are far from constant, and its ages far from even.
FROM_COUNTS = either(
    "Pass the counts through `probabilities_from_counts`, with the same `question`.",
    "Give the counts, with --from transitions.",
)


def check_questions(population: object, origins: object, given: str, wanted: str) -> None:
    """Refuse or report the arguments that the question `given` or `wanted` needs or does not."""
    if origins is None and given == DURATION:
        raise MultistateError(
            "Durations of residence show how many arrived, but not from where, so they cannot "
            "give rates. Give `origins`: flows from any source, to share out each state's arrivals."
        )
    if origins is not None and given != DURATION:
        report_unused("origins", "it is for a table of durations")
    if given in OF_RESIDENTS or wanted in OF_RESIDENTS:
        if population is None:
            raise MultistateError(
                "Last moves and durations are shares of each state's people at the census. Give "
                "those people as `population`."
            )
    elif population is not None:
        report_unused("population", "it is for last moves and durations")


def as_question(question: str, table: object = None, name: str = "question") -> str:
    """A known question. Warns if `table` is a result of ours that answers another."""
    choice(question, QUESTIONS, name)
    attrs = getattr(table, "attrs", {})
    made = attrs.get("question", RESIDENCE if {"interval", "method"} <= {*attrs} else question)
    if made in QUESTIONS and made != question:
        warn(f"The table answers the question {made!r}, not {question!r}. Give that as `question`.")
    return question


def warn_of_other_question(table: object) -> None:
    """For a function that takes tables of residence only."""
    if (made := getattr(table, "attrs", {}).get("question")) in QUESTIONS[1:]:
        warn(
            f"The table answers the question {made!r}, but is taken as one of residence. Find its "
            "rates with `to_rates` and that `question`, and use those."
        )


def _check_residents(people: xr.DataArray) -> None:
    refuse(people == 0, None, "`population` is 0", "Leave the state out, or merge the group.")


def _residents(population: object) -> xr.DataArray:
    people = as_per_state(population, "population")
    require_dims(by_state(people), "population", STATE)
    return checked(_check_residents, people)


def _check_columns(table: xr.DataArray) -> xr.DataArray:
    columns = total(table, ORIGIN)
    of_origins = (abs(total(table, DESTINATION) - 1) < 1e-9).all(ORIGIN)
    allowance = min(table.sizes[ORIGIN] * 5e-4, MOST_ROUNDING)
    refuse(
        abs(columns - 1) > ROUND_OFF + allowance * ~of_origins,
        columns,
        "A table of last moves holds shares of each destination's people, but the columns of "
        "`probabilities` do not sum to 1",
        FROM_COUNTS,
    )
    refuse((stayers(table) == 0).all(ORIGIN), None, "No one has stayed put", FROM_COUNTS)
    return table / columns


def _check_recent(recent: xr.DataArray) -> None:
    refuse(recent >= 1, recent, "The share of recent arrivals is not below 1", FROM_COUNTS)


def _check_origins(arrivals: xr.DataArray, recent: xr.DataArray) -> None:
    problem = "`origins` has no flows into a state that has recent arrivals"
    refuse((arrivals == 0) & (recent > 0), None, problem, "Give a table that has some.")


def _warn_unless_persons(flows: xr.DataArray) -> None:
    of_destinations = (abs(total(flows, ORIGIN) - 1) < MOST_ROUNDING).all()  # As last moves are.
    if 0 < without_stayers(flows).max() < 1 and not of_destinations:
        warn(
            "`origins` looks like rates or probabilities, which leave out the size of each origin. "
            "Give numbers of migrants."
        )


def _with_origins(durations: object, origins: object) -> xr.DataArray:
    """The last moves that durations make, if arrivals are shared out as `origins` are."""
    recent = checked(_check_recent, as_per_state(durations, "probabilities"))
    recent, flows = take_in(
        "probabilities", probabilities=recent, origins=as_flows(origins, "origins")
    )
    flows = without_stayers(checked(_warn_unless_persons, as_flows(flows, "origins"), whole=MATRIX))
    recent = as_destination(recent.broadcast_like(stayers(flows)))
    arrivals = checked(_check_origins, total(flows, ORIGIN), recent)
    movers = flows * recent / arrivals.where(arrivals != 0, 1.0)
    return movers.where(~on_diagonal(flows), 1 - recent)


def _check_counts(movers: xr.DataArray, staying: xr.DataArray, people: xr.DataArray) -> None:
    problem = "`transitions` has more recent arrivals than `population` has people"
    refuse(movers > people * (1 + ROUND_OFF), movers, problem, "Give the people at the census.")
    refuse(
        (staying > 0) & (abs(staying + movers - people) > ROUND_OFF * people),
        staying,
        "`transitions` has non-movers that disagree with `population` at the census",
        "Leave out `population` to use these, or set the diagonal to 0 to replace them.",
    )


def _check_non_movers(table: xr.DataArray) -> None:
    remedy = "Put them on the diagonal, or give the `population` at the census."
    refuse((stayers(table) == 0).all(ORIGIN), None, "`transitions` has no non-movers", remedy)


def shares_of_residents(
    counts: xr.DataArray, population: xr.DataArray | None, question: str
) -> tuple[xr.DataArray, xr.DataArray]:
    """Counts of last moves or recent arrivals as shares; and the people at the census."""
    table = (as_flows if question == LAST_MOVE else as_per_state)(counts, "transitions")
    if population is None and question == LAST_MOVE:
        table = checked(_check_non_movers, table, whole=MATRIX)
        people = _residents(as_origin(total(table, ORIGIN)))
        shares = table / as_destination(people)
    else:
        check_questions(population, None, RESIDENCE, question)
        table, people = take_in(
            transitions=Amount(table),
            population=Amount(_residents(population), base_of="transitions"),
        )
        if question == DURATION:
            shares = by_state(checked(_check_counts, table, 0 * table, people) / people)
        else:
            movers = as_origin(total(without_stayers(table), ORIGIN))
            movers = checked(_check_counts, movers, stayers(table), people)
            shares = table.where(~on_diagonal(table), people - movers) / as_destination(people)
    shares = flag_unknown(shares.clip(min=0))
    return label(shares, "probabilities", counts, units="1", question=question), by_state(people)


def _from_birth(matrix: xr.DataArray, interval: float, name: str) -> tuple[xr.DataArray, Array]:
    """`matrix` by age from birth, and the widths of its groups."""
    if AGE in matrix.coords and AGE not in matrix.dims and matrix[AGE] != 0:
        raise LabelError(f"Birthplaces depend on all earlier ages. Give `{name}` from age 0.")
    if AGE not in matrix.dims:
        if interval > CHILDHOOD:
            warn(
                f"Without ages, a birthplace table is taken to be of people spread evenly over the "
                f"ages 0 to {interval:g}, moving at constant rates. A table for all ages does not "
                "tell when people moved: give it by age, or for children alone."
            )
        return matrix.drop_vars(AGE, errors="ignore").expand_dims(AGE), np.array([interval])
    matrix = by_age(matrix, name)
    if matrix[AGE][0] != 0:
        raise LabelError(f"Birthplaces depend on all earlier ages. Give `{name}` from age 0.")
    widths = age_widths(matrix)
    if np.isfinite(widths[-1]) and not np.isclose(widths[-1], interval):
        raise MultistateError(
            f"For birthplaces by age, the interval is the width of the oldest group: "
            f"{widths[-1]:g}, not {interval:g}."
        )
    return matrix, np.append(widths[:-1], interval)


def _report_fit(_: xr.DataArray, error: xr.DataArray, *, allowed: bool) -> None:
    if (failed := error == np.inf).any():
        raise InvalidRatesError(
            f"No rates give these answers to `question` ({cells(failed)}). Check that it is the "
            "question that the table answers, and merge small groups."
        )
    if (inexact := error > ROUND_OFF).any():
        problem = f"No valid rates give the table exactly ({cells(inexact)})"
        if not allowed:
            raise InvalidRatesError(f"{problem}. Use repair='weighted'.")
        doubt = "" if error.max() < SLIGHT_REPAIR else " Wider groups may fit better."
        warn(
            f"{problem}. With the negative ones at 0, the shares are met to within "
            f"{float(error.max()):.2g}.{doubt}",
            RepairWarning,
        )


def _check_start(_: xr.DataArray, before: xr.DataArray) -> None:
    refuse(
        before < 0,
        before,
        "At these rates `population` cannot be the one at the census: a state would have started "
        "with fewer than no people",
        "Give the people that the rates belong to, or a shorter interval.",
    )


@dataclass(frozen=True)
class Census:
    """A question other than residence, with all that it takes to answer it."""

    question: str
    interval: float
    population: xr.DataArray | None
    model: xr.Dataset | None

    def _of_residents(self, kernel: Kernel, matrix: xr.DataArray, name: str) -> list[xr.DataArray]:
        people = Amount(_residents(self.population), base_of=name if name != "rates" else None)
        given: dict[str, xr.DataArray | Amount] = {name: matrix, "population": people}
        matrix, residents = take_in(name, **given)
        chain, inputs = chain_inputs(matrix, self.model)
        bound = partial(kernel, interval=self.interval, model=chain)
        second = (ORIGIN,) if name == "rates" else ()
        return [*apply_kernel(bound, [*inputs, (residents, (ORIGIN,))], [MATRIX, second])]

    def _of_natives(self, kernel: Kernel, matrix: xr.DataArray, name: str) -> list[xr.DataArray]:
        aged, widths = _from_birth(matrix, self.interval, name)
        if AGE not in matrix.dims and getattr(self.model, "sizes", {}).get(AGE, 1) > 1:
            raise LabelError(f"`model` is by age and `{name}` is not. Give it the children's age.")
        chain, inputs = chain_inputs(aged, self.model, AGE)
        bound = partial(kernel, widths=widths, model=chain)
        outputs = [(AGE, *MATRIX), (AGE,)][: 1 if name == "rates" else 2]
        results = apply_kernel(bound, inputs, outputs)
        if AGE in matrix.dims:
            return [*results]
        return [result.squeeze(AGE) for result in results]

    def answers(self, rates: xr.DataArray) -> xr.DataArray:
        """The table, from checked rates of all moves."""
        rates = without_stayers(rates)
        if self.question == BIRTHPLACE:
            table = self._of_natives(chain_views.birthplace, rates, "rates")[0]
        else:
            table, before = self._of_residents(chain_views.last_move, rates, "rates")
            table = checked(_check_start, table, before, whole=MATRIX)
        table = flag_unknown(table)
        if self.question == DURATION:
            table = by_state(as_origin(total(without_stayers(table), ORIGIN)))
        attrs = {"units": "1", "interval": self.interval, "question": self.question}
        return label(table, "probabilities", rates, **attrs)

    def rates(self, table: object, origins: object, repair: str | None) -> xr.DataArray:
        """The rates of all moves that give the table."""
        if repair not in ("weighted", None):
            raise MultistateError("With this `question`, `repair` is 'weighted' or None.")
        name = "probabilities"
        if self.question == BIRTHPLACE:
            shares = as_conditional(table, name, "A birthplace table is of the living natives.")
            found = self._of_natives(chain_views.from_birthplace, shares, name)
        else:
            if self.question == DURATION:
                shares = _with_origins(as_array(table, name), origins)
            else:
                shares = checked(_check_columns, as_flows(table, name), whole=MATRIX)
            found = self._of_residents(chain_views.from_last_move, shares, name)
        return checked(partial(_report_fit, allowed=repair is not None), *found)
