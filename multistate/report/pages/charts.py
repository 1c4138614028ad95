"""Charts of labelled arrays. Every dimension that a chart has no room for becomes a switch.

Along `draw` they show the median, with an interval of the coverage `level` where there is room.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_widths
from multistate.labels.names import AGE, DESTINATION, DRAW, ORIGIN, STATE
from multistate.report.digits import significant
from multistate.report.pages.canvas import ROW, Axis, Canvas, label_axis, number_axis, ratio_axis
from multistate.report.pages.parts import Part, View, as_label, switches_of
from multistate.report.palette import BLUE, GREY, ORANGE, PALETTE
from multistate.report.tabulation import per_cent
from multistate.report.totals import with_age_names

Limits = tuple[xr.DataArray, xr.DataArray]
ONE, INK = "_one_series", "#222222"
# Thin lines need the darker colours first. States keep those that they have in every picture.
STRONG = tuple(PALETTE[k] for k in (0, 4, 2, 1, 7, 6, 5, 8, 3))
STATES = (STATE, ORIGIN, DESTINATION, "from")
MOST_ROWS = 60


@dataclass(frozen=True)
class _Sliced:
    """Arrays with the axes (switch..., series, position), and the labels of the last two."""

    arrays: dict[str, Array]
    series: list[str]
    positions: xr.DataArray
    part: Part

    def drawn_by(self, draw: Callable[[dict[str, Array]], Canvas]) -> Part:
        def html(view: View) -> str:
            canvas = draw({name: array[view] for name, array in self.arrays.items()})
            return canvas.html(self.part.title)

        return replace(self.part, draw=html)


def _sliced(
    title: str,
    data: xr.DataArray,
    along: str,
    series: str | None,
    notes: Sequence[str],
    level: float | None = None,
    **others: xr.DataArray | None,
) -> _Sliced:
    if DRAW in data.dims:
        data, count = data.compute(), data.sizes[DRAW]
        notes = [*notes, f"Medians of {count:,} draws."]
        if level is not None:
            notes[-1] = f"Medians of {count:,} draws, with the middle {per_cent(level)}."
            for side, q in (("lower", (1 - level) / 2), ("upper", (1 + level) / 2)):
                others[side] = data.reduce(np.quantile, DRAW, q=q, method="median_unbiased")
        data = data.median(DRAW, skipna=False)
    if series not in data.dims:
        data, series = data.expand_dims({ONE: [""]}), ONE
    switched = [dim for dim in data.dims if dim not in (along, series)]
    data = data.transpose(*switched, series, along)
    arrays = {
        name: array.reindex_like(data).broadcast_like(data).transpose(*data.dims).values
        for name, array in others.items()
        if array is not None
    }
    return _Sliced(
        {name: x.astype(float) for name, x in (arrays | {"values": data.values}).items()},
        [as_label(label) for label in data[series].values],
        data[along],
        Part(title, switches_of(data, switched), str, tuple(notes)),
    )


def _colors(
    labels: Sequence[str], values: Array, palette: Sequence[str], among: Sequence[object] = ()
) -> dict[int, str]:
    """A colour for each series, as `plot.state_colors` has them, or for the largest of many."""
    every = sorted({*labels, *map(as_label, among)})
    if len(labels) < len(every) <= len(palette):
        return {k: palette[every.index(label)] for k, label in enumerate(labels)}
    if len(labels) == 1:
        return {0: BLUE}
    if len(labels) <= len(palette):
        ranked = sorted(range(len(labels)), key=lambda k: labels[k])
        return dict(sorted(zip(ranked, palette, strict=False)))
    sizes = np.nansum(np.abs(values), axis=1)
    return dict(zip(np.argsort(-sizes, kind="stable").tolist(), palette, strict=False))


def _stack(labels: Sequence[str], values: Array) -> list[tuple[str, str, Array]]:
    """The label, colour and values of each layer. Beyond the palette, the rest are added up."""
    colors = _colors(labels, values, PALETTE)
    layers = [(labels[k], color, values[k]) for k, color in colors.items()]
    if rest := [k for k in range(len(labels)) if k not in colors]:
        name = labels[rest[0]] if len(rest) == 1 else f"{len(rest)} others"
        layers.append((name, GREY, values[rest].sum(axis=0)))
    return layers


def _age_bounds(ages: xr.DataArray) -> tuple[Array, Array]:
    """Where each group starts and ends. An open one is drawn as wide as the one before."""
    widths = age_widths(ages, gaps=True)
    if np.isinf(widths[-1]):
        widths[-1] = widths[-2] if len(widths) > 1 else 1
    return ages.values.astype(float), ages.values + widths


def lines(
    title: str,
    data: xr.DataArray,
    x: str,
    y_title: str,
    *,
    series: str | None = None,
    x_title: str | None = None,
    observed: xr.DataArray | None = None,
    limits: Limits | None = None,
    level: float = 0.95,
    from_zero: bool = True,
    logarithmic: bool = False,
    exact_ages: bool = False,
    among: Sequence[object] = (),
    notes: Sequence[str] = (),
) -> Part:
    """A line along `x` for each label of `series`, with a band of `limits` and dots `observed`.

    Age groups are drawn at their middles, unless the ages are `exact_ages`. Series that are only
    some `among` a page's labels keep the colours that they have in a chart of all.
    """
    lower, upper = limits or (None, None)
    others = {"lower": lower, "upper": upper, "observed": observed}
    sliced = _sliced(title, data.sortby(x), x, series, notes, level, **others)
    palette = PALETTE if series in STATES else STRONG
    span = at = sliced.positions.values.astype(float)
    if x == AGE and not exact_ages:
        starts, ends = _age_bounds(sliced.positions)
        at, span = (starts + ends) / 2, np.append(starts, ends[-1])
    across = number_axis(x_title or x.replace("_", " ").capitalize(), span, exact=True)

    def draw(own: dict[str, Array]) -> Canvas:
        if logarithmic:
            up = ratio_axis(y_title, *own.values())
        else:
            up = number_axis(y_title, *own.values(), 0.0 if from_zero else None)
        canvas, colors = Canvas(across, up), _colors(sliced.series, own["values"], palette, among)
        rest = [k for k in range(len(sliced.series)) if k not in colors]
        for k in (*rest, *reversed(colors)):
            label, color = sliced.series[k], colors.get(k, GREY)
            if "lower" in own and k in colors:
                canvas.area(at, own["lower"][k], own["upper"][k], color, label, "band")
            canvas.line(at, own["values"][k], color, label, "line" if k in colors else "faint")
            if "observed" in own:
                canvas.dots(at, own["observed"][k], color if len(colors) > 1 else INK, label)
        canvas.key = [(sliced.series[k], c, "line") for k, c in colors.items() if sliced.series[k]]
        canvas.key += [(f"{len(rest)} other{'s' * (len(rest) > 1)}", GREY, "line")] * bool(rest)
        canvas.key += [("observed", INK, "dot")] * ("observed" in own)
        return canvas

    return sliced.drawn_by(draw)


def areas(
    title: str, data: xr.DataArray, x: str, y_title: str, *, series: str, notes: Sequence[str] = ()
) -> Part:
    """The labels of `series`, stacked along `x`, whose values are points."""
    sliced = _sliced(title, data.sortby(x), x, series, notes)
    at = sliced.positions.values.astype(float)
    across = number_axis(x.capitalize(), at, exact=True)

    def draw(own: dict[str, Array]) -> Canvas:
        canvas = Canvas(across, number_axis(y_title, 0.0, own["values"].sum(axis=0) * (1 - 1e-9)))
        low = np.zeros(len(at))
        for label, color, values in _stack(sliced.series, own["values"]):
            canvas.area(at, low, low + values, color, label)
            canvas.key.append((label, color, "area"))
            low = low + values
        return canvas

    return sliced.drawn_by(draw)


def _in_rows(
    data: xr.DataArray, rows: str, notes: Sequence[str]
) -> tuple[xr.DataArray, Sequence[str]]:
    """No more rows than can be read: those of the largest values."""
    if (count := data.sizes[rows]) <= MOST_ROWS:
        return data, notes
    sizes = abs(data).fillna(0).sum([dim for dim in data.dims if dim != rows]).values
    kept = np.sort(np.argsort(-sizes, kind="stable")[:MOST_ROWS])
    return data.isel({rows: kept}), [*notes, f"The {MOST_ROWS} largest of {count:,} rows."]


def _row_height(count: int) -> int:
    return 54 + count * (ROW if count > 20 else 26)


def _marking_unknown(rows: Axis, unknown: Array) -> Axis:
    """An empty or short bar would pass for a small value. `unknown` is by series and row."""
    marks = [" (unknown)" if x.all() else " (partly unknown)" * bool(x.any()) for x in unknown.T]
    ticks = [(at, text + mark) for (at, text), mark in zip(rows.ticks, marks, strict=True)]
    return replace(rows, ticks=ticks)


def bars(
    title: str,
    data: xr.DataArray,
    rows: str,
    x_title: str,
    *,
    series: str | None = None,
    notes: Sequence[str] = (),
) -> Part:
    """A bar for each label of `rows`, stacked by `series`, with any negative parts to the left."""
    data, notes = _in_rows(with_age_names(data), rows, notes)
    sliced = _sliced(title, data, rows, series, notes)
    names = [as_label(label) for label in sliced.positions.values]

    def draw(own: dict[str, Array]) -> Canvas:
        layers = _stack(sliced.series, own["values"])
        stacked = np.array([values for *_, values in layers])
        ends = [np.nansum(side(stacked, 0), axis=0) for side in (np.minimum, np.maximum)]
        down = _marking_unknown(label_axis(names), np.isnan(own["values"]))
        canvas = Canvas(number_axis(x_title, 0.0, *ends), down, _row_height(len(names)))
        reached = np.zeros((2, len(names)))  # By side of zero, and row.
        for label, color, values in layers:
            for row in np.flatnonzero(np.isfinite(values)).tolist():
                side, value = int(values[row] >= 0), float(values[row])
                start = float(reached[side, row])
                reached[side, row] += value
                text = f"{', '.join(filter(None, [names[row], label]))}: {significant(value)}"
                shade = ORANGE if len(layers) == 1 and not side else color
                canvas.box((start, start + value), (row - 0.38, row + 0.38), shade, text)
        canvas.key = [(label, color, "area") for label, color, _ in layers if label]
        return canvas

    return sliced.drawn_by(draw)


def dots(
    title: str,
    data: xr.DataArray,
    rows: str,
    x_title: str,
    *,
    series: str | None = None,
    limits: Limits | None = None,
    level: float = 0.95,
    ratios: bool = False,
    from_zero: bool = True,
    notes: Sequence[str] = (),
) -> Part:
    """In each row, a dot for each label of `series`, on a line between its `limits`.

    `ratios` are on a logarithmic axis, with a rule at 1.
    """
    data, notes = _in_rows(with_age_names(data), rows, notes)
    lower, upper = (with_age_names(limit) for limit in limits) if limits else (None, None)
    sliced = _sliced(title, data, rows, series, notes, level, lower=lower, upper=upper)
    names, count = [as_label(label) for label in sliced.positions.values], len(sliced.series)
    palette = PALETTE if series in STATES else STRONG

    def draw(own: dict[str, Array]) -> Canvas:
        start = 1.0 if ratios else 0.0 if from_zero else None
        axis = (ratio_axis if ratios else number_axis)(x_title, start, *own.values())
        canvas = Canvas(axis, replace(label_axis(names), gridded=True), _row_height(len(names)))
        if ratios:
            canvas.line(np.ones(2), np.array([-0.5, len(names) - 0.5]), INK, "No effect", "rule")
        colors = _colors(sliced.series, own["values"], palette)
        for k, label in enumerate(sliced.series):
            # Apart within the row, so that equal values do not hide each other.
            color, shift = (
                colors.get(k, GREY),
                (0.6 if "lower" in own else 0.36) * ((k + 0.5) / count - 0.5),
            )
            for row, value in enumerate(own["values"][k].tolist()):
                text = f"{', '.join(filter(None, [names[row], label]))}: {significant(value)}"
                if "lower" in own:
                    ends = np.array([own["lower"][k, row], own["upper"][k, row]])
                    ends = np.clip(ends, axis.low, axis.high)  # An infinite limit.
                    canvas.line(ends, np.full(2, row + shift), color, text, "limits")
                canvas.dots(np.array([value]), np.array([row + shift]), color, text)
        canvas.key = [(sliced.series[k], c, "dot") for k, c in colors.items() if sliced.series[k]]
        return canvas

    return sliced.drawn_by(draw)


def pyramid(
    title: str, people: xr.DataArray, base: xr.DataArray, sex: str | None, names: tuple[str, str]
) -> Part:
    """Persons per year of age, a sex on each side, with `base` in outline. `names` are theirs."""
    notes = ["The open age group is drawn as wide as the one before it."]
    base = base.median(DRAW, skipna=False) if DRAW in base.dims else base
    sex = sex if people.sizes.get(sex) == 2 else None
    sliced = _sliced(title, people.sortby(AGE), AGE, sex, notes, base=base)
    starts, ends = _age_bounds(sliced.positions)
    steps = np.column_stack([starts, ends]).ravel()
    up = number_axis("Age", steps, exact=True)
    signs = (-1, 1) if sex else (1,)

    def draw(own: dict[str, Array]) -> Canvas:
        now, before = (own[name] / (ends - starts) for name in ("values", "base"))
        reach = np.nan_to_num([now, before]).max()
        axis = number_axis("Persons per year of age", reach, -reach if sex else 0.0)
        ticks = [(at, text.removeprefix("-")) for at, text in axis.ticks]
        canvas = Canvas(replace(axis, ticks=ticks), up, 380)
        for k, (sign, color) in enumerate(zip(signs, (BLUE, ORANGE), strict=False)):
            label = ", ".join(filter(None, [sliced.series[k], names[0]]))
            edge = np.concatenate([[0], sign * np.repeat(now[k], 2), [0]])
            ages = np.concatenate([steps[:1], steps, steps[-1:]])
            canvas.line(edge, ages, color, label, "area")
            canvas.line(sign * np.repeat(before[k], 2), steps, INK, names[1], "outline")
            canvas.key.append((label, color, "area"))
        canvas.key.append((names[1], INK, "line"))
        return canvas

    return sliced.drawn_by(draw)
