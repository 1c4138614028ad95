"""The periods that a dimension's labels stand for, taken together."""

import itertools
import re

from multistate.errors import AssumptionWarning, warn
from multistate.io.read_options import Options, option
from multistate.labels.names import YEAR
from multistate.labels.periods import Period, parse_period
from multistate.labels.spelling import parse_whole_year

ROUNDING = 1e-6


def plain_number(label: str) -> float | None:
    """A label as a number, if nothing is lost by that, as a leading zero would be."""
    number = re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?(e-\d+)?", label, re.ASCII)
    return float(label) if number else None


def are_whole_years(labels: list[str]) -> bool:
    """Whether labels are numbers, spans of years, or ISO dates on one day of each year."""
    days = {label[4:] for label in labels if re.fullmatch(r"\d{4}-\d\d-\d\d", label)}
    texts = [label[:4] if days == {label[4:]} else label for label in labels]
    starts = {parse_whole_year(text) or plain_number(text) for text in texts}
    return None not in starts and len(starts) == len(labels)


def _are_months(labels: list[str], options: Options) -> bool:
    """Whether "2001-04" is April and not a span of years, which it is if it can be."""
    pairs = sorted(
        (int(found[1]), int(found[2]), label)
        for label in labels
        if (found := re.fullmatch(r"([12]\d{3})[-/](\d\d)", label))
    )
    if not pairs or not all(1 <= month <= 12 for _, month, _ in pairs):
        return False
    no_spans = [label for year, end, label in pairs if not 0 < (end - year) % 100 <= 25]
    if len({year for year, *_ in pairs}) < len(pairs):
        steps = {12 * (b[0] - a[0]) + b[1] - a[1] for a, b in itertools.pairwise(pairs)}
        return bool(no_spans) or (len(pairs) > 2 and min(steps) in (1, 3, 6))
    if no_spans and len({month for _, month, _ in pairs}) > 1:
        month = no_spans[0].replace("-", "M").replace("/", "M")
        warn(
            f"{options.name}: {no_spans[0]!r} is taken as the year {month[:4]}. For months, "
            f"rename each, as with {option('labels', {no_spans[0]: month})}.",
            AssumptionWarning,
        )
    return False


def _day_first(labels: dict[str, int], options: Options) -> bool:
    """Whether dates such as 01/04/1990 have the day first."""
    dated = [label for label in labels if re.fullmatch(r"\d\d?[-/]\d\d?[-/]\d{4}", label)]
    day, month = ([parse_period(x, day_first=way) for x in dated] for way in (True, False))
    if None in day or None in month or day == month or len({x[:-4] for x in dated}) == 1:
        return None not in day
    # A series is on the first of each month, not on the first days of each January.
    firsts = [{int(re.split("[-/]", label)[k]) for label in dated} == {1} for k in (0, 1)]
    if any(firsts):
        return firsts[0]
    raise options.error(
        f"dates such as {dated[0]!r} may have the day or the month first. Write them as "
        f"1990-12-31, in the file or with {option('labels')}.",
        labels[dated[0]],
    )


def _periods(labels: dict[str, int], options: Options) -> dict[str, Period]:
    months, day_first = _are_months(list(labels), options), _day_first(labels, options)
    periods = {}
    for label, line in labels.items():
        part = parse_period(label, day_first=day_first)
        year = parse_whole_year(label)
        year = plain_number(label) if year is None else year
        if part and (year is None or (months and plain_number(label) is None)):
            periods[label] = part
        elif year is not None:
            periods[label] = Period(year, float(year.is_integer()))
        else:
            raise options.error(
                f"{label!r} is no year such as '1985', '1985-90' or '1985Q2'. Say what it means, "
                f"or leave it out, with {option('labels', {YEAR: {label: None}})}.",
                line,
            )
    # Counts on one day of each year, such as 31 December, are those years'.
    dates = {label: own for label, own in periods.items() if own.day}
    if len({own.day for own in dates.values()}) == 1:
        periods |= {label: Period(own.start // 1, 0.0) for label, own in dates.items()}
    return periods


def period_starts(labels: dict[str, int], options: Options) -> dict[str, float]:
    """The start of each period that is kept, from labels with their lines."""
    periods = _periods(labels, options)
    ordered = sorted(periods, key=lambda label: (periods[label].start, -periods[label].length))
    for longer, label in itertools.pairwise(ordered):
        (start, length, _), own = periods[longer], periods[label]
        holds = 0 < own.length < length and own.start < start + length - ROUNDING
        if holds and options.aggregates == "drop":
            del periods[longer]
        elif holds:
            raise options.error(
                f"the period {longer!r} holds {label!r}. Leave out the longer periods with "
                f"{option('aggregates', 'drop')}, or others with {option('labels')}.",
                max(labels[longer], labels[label]),
            )
        elif start == own.start and None in (plain_number(longer), plain_number(label)):
            raise options.error(
                f"the periods {longer!r} and {label!r} start in the same year. Make them one, or "
                f"leave one out, with {option('labels')}.",
                max(labels[longer], labels[label]),
            )
    return {label: period.start for label, period in periods.items()}
