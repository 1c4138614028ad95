"""Scales and marks for the report's own charts.

They are SVG of a few kilobytes, drawn in a millisecond, so that every region, sex and scenario
can have its own. A picture by matplotlib is some hundred times slower.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from multistate.kernels.matrices.stacks import Array
from multistate.report.pages.parts import templates
from multistate.report.palette import in_words
from multistate.report.printer import width_of

WIDTH, HEIGHT = 720, 330
LETTER = 7.6  # A generous width for a letter of the 12-pixel font.
LONGEST_LABEL = 30
ROW = 17


@dataclass(frozen=True)
class Axis:
    """A range of values, with its title and its labelled ticks."""

    title: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]
    logarithmic: bool = False
    gridded: bool = True

    def share(self, values: Array | float) -> Array:
        """How far along the axis these values are, from 0 to 1."""
        scale = np.log if self.logarithmic else np.asarray
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high, at = scale(self.low), scale(self.high), scale(np.asarray(values, float))
        return np.asarray((at - low) / (high - low))


def _finite(values: Iterable[Array | float | None]) -> Array:
    joined = np.concatenate([np.ravel(x) for x in values if x is not None]).astype(float)
    return np.asarray(joined[np.isfinite(joined)])


def _step(span: float) -> float:
    power = 10.0 ** math.floor(math.log10(span / 6))
    return next(k * power for k in (1, 2, 5, 10) if span / (k * power) <= 6.5)


def number_axis(title: str, *values: Array | float | None, exact: bool = False) -> Axis:
    """An axis that holds the values and ends at round numbers, or if `exact` where they do."""
    known = _finite(values)
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
    if high - low <= 1e-9 * abs(high):
        low, high = (0.0, 1.0) if not high else (low - abs(low) / 20, high + abs(high) / 20)
    step = _step(high - low)
    if exact and high - low >= 1 and (known == np.round(known)).all():
        step = max(step, 1.0)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    low, high = (low, high) if exact else (first * step, last * step)
    places = [k * step for k in range(first, last + 1) if low - 1e-9 * step <= k * step <= high]
    ticks = [(x, f"{x:.10g}" if exact else in_words(x)) for x in places]
    return Axis(title, low, high, ticks, gridded=not exact)


def ratio_axis(title: str, *values: Array | float | None) -> Axis:
    """A logarithmic axis that holds the positive values."""
    known = _finite(values)
    known = known[known > 0] if (known > 0).any() else np.ones(1)
    low, high = max(float(known.min()), 1e-30) / 1.1, min(float(known.max()), 1e30) * 1.1
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    places: list[float] = []
    for leads in ((0.9, 1, 1.1, 1.2, 1.5, 2, 3, 5, 7), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1,)):
        places = sorted(k * 10.0**p for p in powers for k in leads if low <= k * 10.0**p <= high)
        if len(places) <= 7:
            break
    places = places[:: -(-len(places) // 7) or 1]
    return Axis(title, low, high, [(x, in_words(x)) for x in places], logarithmic=True)


def _shortened(label: str) -> str:
    while width_of(label) > LONGEST_LABEL:
        label = label[:-2] + "…"
    return label


def label_axis(labels: Sequence[str]) -> Axis:
    """A row for each label, from the top down."""
    ticks = [(float(k), _shortened(label)) for k, label in enumerate(labels)]
    return Axis("", len(labels) - 0.5, -0.5, ticks, gridded=False)


@dataclass(frozen=True)
class Mark:
    """An SVG path of a `kind`: line, area, band, dot, outline or rule. `label` is its tooltip."""

    kind: str
    path: str
    color: str
    label: str


@dataclass
class Canvas:
    """Marks, placed by their values on two axes."""

    x: Axis
    y: Axis
    height: int = HEIGHT
    key: list[tuple[str, str, str]] = field(default_factory=list)  # Label, colour and kind.
    marks: list[Mark] = field(default_factory=list)

    def __post_init__(self) -> None:
        # A capital is half as wide again.
        sizes = (width_of(text) + sum(map(str.isupper, text)) / 2 for _, text in self.y.ticks)
        widest = max(sizes, default=0)
        self.width = WIDTH
        self.left = round(12 + LETTER * widest + 20 * bool(self.y.title))
        self.top, self.bottom = 10, self.height - 44
        # The first and last labels of the lower axis reach beyond it by half their width.
        longest = LETTER * max((len(text) for _, text in self.x.ticks), default=0)
        self.left, self.right = max(self.left, round(longest / 2)), WIDTH - round(8 + longest / 2)
        gaps = np.diff(self.across(np.array([at for at, _ in self.x.ticks])))
        if gaps.size and gaps.min() < longest + 4:
            # Every second one, in step with any zero.
            first = next((k % 2 for k, (at, _) in enumerate(self.x.ticks) if not at), 0)
            self.x = replace(self.x, ticks=self.x.ticks[first::2])

    def across(self, values: Array | float) -> Array:
        return np.asarray(self.left + self.x.share(values) * (self.right - self.left)).round(1)

    def up(self, values: Array | float) -> Array:
        return np.asarray(self.bottom - self.y.share(values) * (self.bottom - self.top)).round(1)

    def _runs(self, x: Array, *ys: Array) -> list[list[list[str]]]:
        """For each unbroken run of known values, the points of each of `ys`."""
        across, ups = self.across(x), [self.up(y) for y in ys]
        known = np.isfinite(across + sum(ups))
        runs = np.split(np.arange(len(known)), np.flatnonzero(np.diff(known)) + 1)
        return [
            [
                [f"{a:g},{b:g}" for a, b in zip(across[run].tolist(), y[run].tolist(), strict=True)]
                for y in ups
            ]
            for run in runs
            if run.size and known[run[0]]
        ]

    def line(self, x: Array, y: Array, color: str, label: str, kind: str = "line") -> None:
        """A line, broken where a value is unknown."""
        runs = (points * (1 + (len(points) == 1)) for (points,) in self._runs(x, y))
        self.marks.append(Mark(kind, "".join("M" + " ".join(run) for run in runs), color, label))

    def area(
        self, x: Array, low: Array, high: Array, color: str, label: str, kind: str = "area"
    ) -> None:
        """The area between two lines."""
        runs = self._runs(x, high, low)
        path = "".join(f"M{' '.join([*upper, *lower[::-1]])}Z" for upper, lower in runs)
        self.marks.append(Mark(kind, path, color, label))

    def box(self, x: tuple[float, float], y: tuple[float, float], color: str, label: str) -> None:
        """A rectangle."""
        self.area(np.array(x), np.full(2, y[0]), np.full(2, y[1]), color, label)

    def dots(self, x: Array, y: Array, color: str, label: str) -> None:
        """A dot at each known point."""
        points = (point for (run,) in self._runs(x, y) for point in run)
        self.marks.append(Mark("dot", "".join(f"M{point}h0" for point in points), color, label))

    def html(self, title: str) -> str:
        return str(templates().get_template("views.html").module.chart(self, title))
