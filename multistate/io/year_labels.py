"""The periods that a dimension's labels stand for, taken together."""

import itertools
import re
from collections.abc import Collection, Sequence

from multistate.errors import AssumptionWarning, warn
from multistate.io.covers import Overlap, finest_cover, spare_words
from multistate.io.read_options import Options, option
from multistate.labels.names import YEAR
from multistate.labels.periods import Period, parse_period
from multistate.labels.spelling import parse_whole_year, unflagged

DIGITS = 6  # Of a year, to which the end of one period is the start of the next.


def plain_number(label: str) -> float | None:
    """A label as a number, if nothing is lost by that, as a leading zero would be."""
    number = re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?(e-\d+)?", label, re.ASCII)
    return float(label) if number else None


def are_whole_years(labels: list[str]) -> bool:
    """Whether labels are numbers, spans of years, or ISO dates on one day of each year."""
    days = {label[4:] for label in labels if re.fullmatch(r"\d{4}-\d\d-\d\d", label)}
    texts = [label[:4] if days == {label[4:]} else label for label in labels]
    starts = {parse_whole_year(text) or plain_number(text) for text in texts}
    plain = all(unflagged(label) == label for label in labels)
    return plain and None not in starts and len(starts) == len(labels)


def _are_months(labels: list[str], options: Options | None) -> bool:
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
    if options and no_spans and len({month for _, month, _ in pairs}) > 1:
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


def _spelt_out(labels: Collection[str]) -> dict[str, str]:
    """Labels without their flags, and with 202011, 20204 and 20201130 as what they stand for."""
    texts = {label: unflagged(label) for label in labels}
    long = {x: text for x, text in texts.items() if re.fullmatch(r"(1[89]|2[01])[0-9]{3,6}", text)}
    if all(len(x) == 6 and (int(x[:4]) + 1) % 100 == int(x[4:]) for x in long.values()):
        return texts | {label: f"{x[:4]}-{int(x[:4]) + 1}" for label, x in long.items()}
    forms = {5: "{}Q{}", 6: "{}M{}", 7: "", 8: "{}-{}-{}"}
    parts = {label: forms[len(x)].format(x[:4], x[4:6], x[6:]) for label, x in long.items()}
    return texts | parts if all(map(parse_period, parts.values())) else texts


def _with_spans(periods: dict[str, Period], texts: dict[str, str]) -> dict[str, Period]:
    """Spans of years with their lengths. "2010-2015" holds 2015 only if the others show that."""
    ends = {}
    for label, own in periods.items():
        found = re.search(r"\d{4} ?(?:[-–/_]|to) ?(\d{4}|\d\d)$", texts[label])
        if found and own.length == 1 and (years := (int(found[1]) - own.start) % 100) > 0:
            ends[label] = own.start + years
    starts = {periods[label].start for label in ends}
    single = {own.start for label, own in periods.items() if label not in ends}
    chained = any(end in starts for end in ends.values())
    stepped = not chained and any(end + 1 in starts for end in ends.values())
    for label, end in ends.items():
        start = periods[label].start
        held = stepped or ({end - 1, end} <= single and (end - start > 1 or len(ends) == 1))
        # "2019-20" is a financial year, and "2001-12" among others may be a month.
        periods[label] = Period(start, end - start + (held and (end - start > 1 or not stepped)))
    return periods


def _parsed(texts: dict[str, str], months: bool, day_first: bool) -> dict[str, Period]:
    """The period of each label that is one."""
    periods = {}
    for label, text in texts.items():
        part = parse_period(text, day_first=day_first)
        year = parse_whole_year(text)
        year = plain_number(text) if year is None else year
        if part and (year is None or (months and plain_number(text) is None)):
            periods[label] = part
        elif year is not None:
            periods[label] = Period(year, float(year.is_integer()))
    # Counts on one day of each year, such as 31 December, are those years'.
    dates = {label: own for label, own in periods.items() if own.day}
    if len({own.day for own in dates.values()}) == 1:
        periods |= {label: Period(own.start // 1, 0.0) for label, own in dates.items()}
    # Labels such as 2019-12 and 2020-01 are no spans of 93 and 81 years.
    odd = any(
        (found := re.fullmatch(r"(\d{4})[-/](\d\d)", text))
        and (int(found[2]) - int(found[1])) % 100 > 25
        for text in texts.values()
    )
    return periods if odd else _with_spans(periods, texts)


def _advice(unknown: list[str], periods: dict[str, Period]) -> str:
    """What to do with labels that are no periods. One that speaks of a year is not to be lost."""
    years = {x: found[0] for x in unknown if (found := re.search(r"(?<!\d)[12]\d{3}(?!\d)", x))}
    if unknown[0] not in years:
        leave = option("labels", {YEAR: {unknown[0]: None}})
        return f"Say what it means, or leave it out, with {leave}."
    free = {float(year) for year in years.values()} - {own.start for own in periods.values()}
    if len(free) == len(years) <= 12:
        return f"Say what it means, as with {option('labels', {YEAR: years})}."
    return f"Give each period such a name with {option('labels')}."


def _periods(labels: dict[str, int], options: Options) -> dict[str, Period]:
    texts = _spelt_out(labels)
    lines = {texts[label]: line for label, line in labels.items()}
    periods = _parsed(texts, _are_months(list(lines), options), _day_first(lines, options))
    if unknown := [label for label in labels if label not in periods]:
        raise options.error(
            f"{unknown[0]!r} is no year such as '1985', '1985-90' or '1985Q2'. "
            + _advice(unknown, periods),
            labels[unknown[0]],
        )
    return periods


def _overlap(periods: dict[str, Period]) -> Overlap | None:
    spans = {
        label: (round(own.start, DIGITS), round(own.start + own.length, DIGITS))
        for label, own in periods.items()
        if own.length
    }
    ordered = sorted(spans, key=lambda label: (spans[label][0], -spans[label][1]))
    for a, b in itertools.pairwise(ordered):
        if spans[b][0] < spans[a][1] and spans[a] != spans[b]:
            # Of two names for one period, neither is the spare one.
            finest = {spans[label] for label in finest_cover(spans)}
            return Overlap((a, b), [x for x in spans if finest and spans[x] not in finest])
    return None


def overlapping_periods(labels: Sequence[str]) -> Overlap | None:
    """The overlap among those of some labels that are periods, if there is one."""
    texts = _spelt_out(labels)
    return _overlap(_parsed(texts, _are_months(list(texts.values()), None), True))


def _settle(
    overlap: Overlap, periods: dict[str, Period], labels: dict[str, int], options: Options
) -> None:
    """Refuse periods that overlap; or warn, if they are years or longer and can be told apart."""
    (a, b), advice = overlap.pair, f"some with {option('labels')}"
    if overlap.spare:
        drop = option("aggregates", "drop")
        advice = f"{spare_words(overlap.spare)} with {drop}, or others with {option('labels')}"
    same = periods[a].start == periods[b].start
    how = "start in the same year" if same and periods[b].length >= 1 else "overlap"
    problem = f"the periods {a!r} and {b!r} {how}. Leave out {advice}."
    if same or periods[b].length < 1:
        raise options.error(problem, max(labels[a], labels[b]))
    if options.aggregates != "keep":
        warn(f"{options.name}: a sum would count people twice, as {problem}")


def period_starts(labels: dict[str, int], options: Options) -> dict[str, float]:
    """The start of each period that is kept, from labels with their lines."""
    periods = _periods(labels, options)
    if overlap := _overlap(periods):
        if overlap.spare and options.aggregates == "drop":
            periods = {label: own for label, own in periods.items() if label not in overlap.spare}
        else:
            _settle(overlap, periods, labels, options)
    for a, b in itertools.pairwise(sorted(periods, key=lambda label: periods[label].start)):
        if periods[a].start == periods[b].start and None in (plain_number(a), plain_number(b)):
            raise options.error(
                f"the periods {a!r} and {b!r} start in the same year. Make them one, or leave one "
                f"out, with {option('labels')}.",
                max(labels[a], labels[b]),
            )
    return {label: period.start for label, period in periods.items()}
