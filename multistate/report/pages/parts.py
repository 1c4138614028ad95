"""A part of a page: one table or picture, with a view for each choice of its switches."""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from multistate.labels.names import ORIGIN, SCENARIO, SEX, STATE, YEAR
from multistate.report.printer import one_line
from multistate.report.totals import is_total

View = tuple[int, ...]
# The switches that the whole page shares. Any other stands beside its own part.
SHARED = {STATE: "Region", ORIGIN: "Region", SEX: "Sex", SCENARIO: "Scenario"}
CENTRAL = ("medium", "middle", "central", "main", "principal", "reference", "baseline", "base")


@functools.cache
def templates() -> Any:
    """The templates, which escape all text that they are given."""
    import jinja2

    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def as_label(value: object) -> str:
    """A label as the reader sees it: a year 2020.0 as 2020."""
    return f"{value:.10g}" if isinstance(value, float | np.floating) else one_line(value)


def default_place(dim: Hashable, labels: Iterable[object]) -> int:
    """The latest year, the central scenario, or else the first label: the total if there is one."""
    names = [str(label).casefold() for label in labels]
    if dim == SCENARIO:
        return next((names.index(name) for name in CENTRAL if name in names), 0)
    return len(names) - 1 if dim == YEAR else 0


@dataclass(frozen=True)
class Switch:
    """A dimension of which the reader sees one label at a time."""

    dim: str
    labels: tuple[str, ...]

    @property
    def name(self) -> str:
        return SHARED.get(self.dim, self.dim.replace("_", " ").capitalize())

    @property
    def default(self) -> int:
        return default_place(self.dim, self.labels)

    def caption(self, place: int) -> str:
        label = self.labels[place]
        name = "Origin" if self.dim == ORIGIN else self.name
        return label if is_total(label) and not place else f"{name}: {label}"


@dataclass(frozen=True)
class Part:
    """`draw` gives the HTML of a view: the place of the chosen label on each switch.

    `most_views` limits a part whose views are slow to draw.
    """

    title: str
    switches: tuple[Switch, ...]
    draw: Callable[[View], str]
    notes: tuple[str, ...] = ()
    most_views: int = 20_000

    @property
    def default(self) -> View:
        return tuple(switch.default for switch in self.switches)

    @property
    def size(self) -> int:
        """The number of views."""
        return math.prod(len(switch.labels) for switch in self.switches)

    def views(self) -> Iterator[View]:
        """The default, then those that differ from it in one switch, and then the rest."""
        yield (default := self.default)
        places = [range(len(s.labels))[:: -1 if s.dim == YEAR else 1] for s in self.switches]
        short_first = sorted(range(len(places)), key=lambda k: len(places[k]))
        for k in short_first:
            yield from ((*default[:k], x, *default[k + 1 :]) for x in places[k] if x != default[k])
        for view in itertools.product(*places):
            if sum(a != b for a, b in zip(view, default, strict=True)) > 1:
                yield view

    def html(self, view: View) -> str:
        """A view under the names of its labels, so that it cannot pass for another."""
        order = [*SHARED]
        chosen = sorted(
            zip(self.switches, view, strict=True),
            key=lambda pair: order.index(pair[0].dim) if pair[0].dim in order else len(order),
        )
        names = [switch.caption(place) for switch, place in chosen]
        macros = templates().get_template("views.html").module
        return str(macros.caption(names)) + self.draw(view)


def switches_of(data: xr.DataArray | xr.Dataset, dims: Sequence[Hashable]) -> tuple[Switch, ...]:
    """A switch for each of these dimensions."""
    return tuple(Switch(str(dim), tuple(map(as_label, data[dim].values))) for dim in dims)


def shared_switches(parts: Sequence[Part]) -> list[Switch]:
    """The switches at the top of the page, with the labels of all parts, any total first."""
    dims = {SHARED[dim]: dim for dim in (STATE, SEX, SCENARIO)}
    found: dict[str, dict[str, None]] = {name: {} for name in dims}
    for part in parts:
        for switch in part.switches:
            if is_shared(switch, part):
                found[switch.name] |= dict.fromkeys(switch.labels)
    return [
        Switch(dims[name], tuple(sorted(labels, key=lambda label: not is_total(label))))
        for name, labels in found.items()
        if labels
    ]


def is_shared(switch: Switch, part: Part) -> bool:
    """Whether the page's switch moves it. Of `origin` and `state` together, only the first."""
    first = next(other for other in part.switches if other.name == switch.name)
    return switch.dim in SHARED and first is switch and len(switch.labels) > 1
