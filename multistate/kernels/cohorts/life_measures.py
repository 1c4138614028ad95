"""Time in a state, entries and stays, by recursions from the oldest age down.

Matrices are (..., age, origin, destination), and `origin` is the state at that exact age. Within a
group rates are constant, or else everyone's one move or death is at its middle. An open last group
is a step that repeats for ever.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from multistate.kernels.matrices.exponential import exponential, exponential_with_years
from multistate.kernels.matrices.stacks import (
    Array,
    diagonal,
    generator,
    has_unknown,
    inverse,
    off_diagonal,
    row_sums,
    times_vector,
)
from multistate.kernels.matrices.transitions import forward

OF_ENTRY = ("entry_probability", "entry_age", "years_before_entry")
OPEN_STEP = 10.0  # Any length gives the same result.


@dataclass(frozen=True)
class Course:
    """What happens in each step of life."""

    probabilities: Array
    years: Array
    rates: Array  # These and mortality run by the clock of `separation.clock`.
    mortality: Array  # (..., age, origin)
    clock: Array  # (..., age, origin)
    at_middle: Array  # (..., age, 1, 1)
    widths: Array  # (age,), all finite
    counted: Array  # (age,)
    is_open: bool

    def added(self, own: Array, carried: Array) -> Array:
        """X(x) = own(x) + carried(x) X(x + h)."""
        result = np.array(own, dtype=float)
        if self.is_open:
            repeats = inverse(np.eye(carried.shape[-1]) - carried[..., -1, :, :])
            result[..., -1, :, :] = np.maximum(repeats, 0) @ own[..., -1, :, :]
        for age in range(len(self.widths) - 2, -1, -1):
            result[..., age, :, :] += carried[..., age, :, :] @ result[..., age + 1, :, :]
        return result

    def later(self, values: Array) -> Array:
        """The values at the end of each step."""
        last = values[..., -1:, :, :] * self.is_open
        return np.concatenate([values[..., 1:, :, :], last], axis=-3)

    def within(self, values: Array, otherwise: Array | float = 0.0) -> Array:
        """`values` in the steps that count."""
        return np.where(self.counted[:, None, None], values, otherwise)


def _halves(widths: Array, discount: float) -> tuple[Array, Array]:
    """The present value of the years in the first and second half of each step."""
    half = widths[:, None, None] / 2
    first = -np.expm1(-discount * half) / discount if discount else half
    return first, first * np.exp(-discount * half)


def _time(life: Course, discount: float) -> tuple[Array, Array]:
    """The years that count, discounted: those of each step, and all that remain."""
    years, widths = life.years, life.widths[:, None, None]
    if discount:
        first, second = _halves(life.widths, discount)
        start, end = np.eye(years.shape[-1]), life.probabilities
        plain, discounted = (
            np.where(
                life.at_middle,
                early * start + late * end,
                exponential_with_years(life.rates, life.mortality + rate, life.widths)[1],
            )
            for rate, early, late in ((0.0, widths / 2, widths / 2), (discount, first, second))
        )
        # What a separation adds to the years is valued at the middle of the step.
        years = discounted + (years - plain) * np.exp(-discount * widths / 2)
    years = life.within(years)
    return years, life.added(years, life.probabilities * np.exp(-discount * widths))


def _constant_moments(life: Course, inside: Array, discount: float) -> tuple[Array, Array, Array]:
    """Of a step's years R `inside` some states: E[R, and alive in each state], E[R] and E[R^2].

    They are blocks of one exponential, after Van Loan (1978). One more death per step in every
    state makes its matrix a generator, and is undone by the factor e.
    """
    size, widths = len(inside), life.widths[:, None]
    rates = np.zeros((*life.rates.shape[:-2], 2 * size + 1, 2 * size + 1))
    rates[..., :size, :size] = rates[..., size:-1, size:-1] = life.rates * widths[..., None]
    rates[..., :size, size:-1], rates[..., size:-1, -1] = np.diag(inside), inside
    dying = np.ones(rates.shape[:-1])
    dying[..., :size] += (life.mortality + 2 * discount) * widths - inside
    dying[..., size:-1] += (life.mortality + discount) * widths - inside
    blocks = np.exp(1.0) * exponential(rates, dying, 1.0)
    widths = widths[..., None]
    return (
        blocks[..., :size, size:-1] * widths,
        blocks[..., size:-1, -1:] * widths,
        blocks[..., :size, -1:] * 2 * widths**2,
    )


def _variances(life: Course, sets: Array, discount: float) -> Array:
    """Of the years in each of the (set, state) `sets`, as (..., age, origin, set)."""
    years, remaining = _time(life, discount)
    end, fading = life.probabilities, np.exp(-discount * life.widths)[:, None, None]
    first, second = _halves(life.widths, discount)
    dead = 1 - row_sums(end)[..., None]
    # A census's probabilities may differ a little from those of the rates behind them.
    excess = end - exponential(life.rates, life.mortality, life.widths)
    found = []
    for inside in sets:
        before = first * inside[:, None]
        lived = before + second * inside
        joint = end * lived * fading
        mean = row_sums(end * lived)[..., None] + dead * before
        spread = row_sums(end * lived**2)[..., None] + dead * before**2 - mean**2
        if not life.at_middle.all():
            smooth, mean, square = _constant_moments(life, inside, discount)
            joint = np.where(life.at_middle, joint, smooth + excess * lived * fading)
            spread = np.where(life.at_middle, spread, square - mean**2)
        # The means are the table's own, which know of any separation.
        now, whole = years @ inside[:, None], remaining @ inside[:, None]
        own = life.within(spread + now**2 + 2 * joint @ life.later(whole))
        found.append(life.added(own, end * fading**2) - whole**2)
    return np.asarray(np.maximum(np.concatenate(found, axis=-1), 0))


def _entries(life: Course) -> Array:
    smooth = (life.years / life.clock[..., None, :]) @ life.rates
    own = np.where(life.at_middle, off_diagonal(life.probabilities), smooth)
    return life.added(life.within(own), life.probabilities)


def _first_entry(life: Course, state: int) -> tuple[Array, Array, Array]:
    """Its chance, its mean wait among those who enter, and the years lived before it."""
    identity, widths = np.eye(life.rates.shape[-1]), life.widths[:, None, None]
    other = 1 - identity[state]
    # No one leaves the state, so those in it are all who have entered.
    smooth = exponential_with_years(
        life.rates * other[:, None], life.mortality * other, life.widths
    )
    held = np.where(other[:, None], life.probabilities, identity)
    end = np.where(life.at_middle, held, smooth[0])
    years = np.where(life.at_middle, widths / 2 * (identity + held), smooth[1])
    carried, entering = life.within(end * other, life.probabilities), end[..., [state]]
    chance = life.added(life.within(entering), carried)
    own = life.within(widths * entering - years[..., [state]])
    wait = life.added(own + widths * (carried @ life.later(chance)), carried)
    before = life.added(life.within(times_vector(years, other * life.clock)[..., None]), carried)
    return np.minimum(chance, 1), wait / np.where(chance > 0, chance, np.nan), before


def _stay(life: Course) -> Array:
    leaving = row_sums(life.rates) + life.mortality
    smooth = exponential_with_years(0 * life.rates, leaving, life.widths)
    identity = np.eye(leaving.shape[-1])
    staying = np.where(life.at_middle, life.probabilities * identity, smooth[0])
    years = np.where(
        life.at_middle, life.widths[:, None, None] / 2 * (identity + staying), smooth[1]
    )
    return life.added(times_vector(years, life.clock)[..., None], staying)[..., 0]


def _course(
    table: Sequence[Array], bounds: Array, between: tuple[float, float], method: str
) -> tuple[Course, Array]:
    """The steps of a table, cut at the ages `between`; and which of them begin its own groups."""
    cuts = np.union1d(bounds, [age for age in between if bounds[0] < age < bounds[-1]])
    starts, widths = cuts[:-1], np.diff(cuts)
    group = np.searchsorted(bounds, starts, side="right") - 1
    end, years, rates = (x[..., group, :, :] for x in np.broadcast_arrays(*table[:3]))
    mortality, clock = (np.broadcast_to(x[..., group, :], end.shape[:-1]) for x in table[3:])
    rates, mortality = off_diagonal(rates) * clock[..., None], mortality * clock
    is_open = np.isinf(widths)
    at_middle = np.full(end.shape[:-2], method == "midpoint")
    if method == "midpoint":
        # Its open group comes with the probabilities of one step, as long as the one before.
        widths = np.where(is_open, widths[-2], widths)
        years = widths[:, None, None] / 2 * (np.eye(end.shape[-1]) + end)
    else:
        anew = is_open | (widths != np.diff(bounds)[group])
        widths = np.where(is_open, OPEN_STEP, widths)
        if method == "linear":  # Which gives way to constant rates where it fails.
            at_middle = (forward(rates, mortality, widths, method=method)[1] == 0) & ~anew
        if anew.any():
            own = exponential_with_years(
                rates[..., anew, :, :], mortality[..., anew, :], widths[anew]
            )
            end[..., anew, :, :], years[..., anew, :, :] = (
                own[0],
                own[1] * clock[..., anew, None, :],
            )
    counted = (starts >= between[0]) & (starts < between[1])
    parts = end, years, rates, mortality, clock, at_middle[..., None, None], widths, counted
    return Course(*parts, bool(is_open[-1])), np.searchsorted(starts, bounds[:-1])


def measures(
    *table: Array,
    bounds: Array,
    between: tuple[float, float],
    discount: float,
    method: str,
    wanted: Sequence[str],
) -> tuple[Array, ...]:
    """The `wanted` measures, from a `table` of probabilities, years, rates, mortality and clock."""
    life, own = _course(table, bounds, between, method)
    size, found = life.rates.shape[-1], {}
    if "time_in_state" in wanted:
        found["time_in_state"] = _time(life, discount)[1]
    if "time_in_state_variance" in wanted:
        found["time_in_state_variance"] = _variances(life, np.eye(size), discount)
    if "entries" in wanted:
        found["entries"] = _entries(life)
    if {*OF_ENTRY} & {*wanted}:
        by_state = zip(*(_first_entry(life, state) for state in range(size)), strict=True)
        found |= {n: np.concatenate(x, axis=-1) for n, x in zip(OF_ENTRY, by_state, strict=True)}
    found = {name: values[..., own, :, :] for name, values in found.items()}
    if "entry_age" in wanted:
        found["entry_age"] += bounds[:-1, None, None]
    if "lifetime_variance" in wanted:
        found["lifetime_variance"] = _variances(life, np.ones((1, size)), discount)[..., 0][
            ..., own, :
        ]
    if "stay_length" in wanted:
        found["stay_length"] = _stay(life)[..., own, :]
    return tuple(found[name] for name in wanted)


def stable_mix(
    probabilities: Array, rates: Array, mortality: Array, *, is_open: bool
) -> tuple[Array, Array]:
    """The shares by state that one group's step leaves unchanged; and 1 where several do."""
    change = generator(rates, mortality) if is_open else np.array(probabilities)
    unknown = has_unknown(change)
    change[unknown] = 0.0
    diagonal(change)[...] -= diagonal(change).max(axis=-1, keepdims=True)
    roots, vectors = np.linalg.eig(np.swapaxes(change, -1, -2))
    leading = roots.real.argmax(axis=-1)[..., None, None]
    mix = np.abs(np.take_along_axis(vectors, leading, axis=-1)[..., 0])
    gaps = roots.real.max(axis=-1, keepdims=True) - roots.real
    tied = (gaps <= 1e-9 * np.abs(change).max(axis=(-2, -1))[..., None] + 1e-15).sum(axis=-1) > 1
    mix = np.where(unknown[..., None], np.nan, mix / mix.sum(axis=-1, keepdims=True))
    return mix, np.asarray(tied & ~unknown, dtype=float)
