"""Age groups and cohorts as means over the Lexis diagram, and the way from one to another."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from multistate.kernels.curves.sharpening import Change, Profiles, sharpen, sharpen_rows
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import with_ages
from multistate.labels.align import on_diagonal
from multistate.labels.apply import apply_kernel
from multistate.labels.names import AGE, AGE_WIDTH, DESTINATION

OPEN_WIDTH = 10.0  # How far the people of an open group are taken to spread.
INSTANT = 1e-4  # Years: an interval that stands for none.
NARROW = 2.5  # Years: groups up to this width are many enough to show their noise.


def shared_years(ages: tuple[Array, Array], cohorts: tuple[Array, Array], interval: float) -> Array:
    """The area that each age group (rows) shares with each cohort in the Lexis diagram.

    Both are pairs of lower bounds and widths; the cohorts' are those at the interval's end.
    """
    first = cohorts[0]
    last = first + np.where(np.isinf(cohorts[1]), OPEN_WIDTH + interval, cohorts[1])

    def area_below(age: Array) -> Array:
        age = np.minimum(age[:, None], last)
        corners = (age + interval - first, age + interval - last, age - first)
        upper, beyond, lower = (np.maximum(corner, 0.0) ** 2 / 2 for corner in corners)
        return np.asarray(upper - beyond - lower)

    area = area_below(ages[0] + ages[1]) - area_below(ages[0])
    return np.where(area > 1e-9, area, 0.0)


@dataclass(frozen=True)
class Cohorts:
    """Groups by age at the end of an `interval`, which is 0 for age at the move."""

    ends: Array
    widths: Array
    interval: float
    guessed: int = 0  # How many of the youngest were not observed.

    @property
    def oldest(self) -> float:
        """The highest age that any of them reaches."""
        width = self.widths[-1]
        return float(self.ends[-1] + (OPEN_WIDTH + self.interval if np.isinf(width) else width))

    def weights(self, years: Array) -> Array:
        """By group, the share of its time that is spent in each single year of age."""
        cells = (years, np.ones(len(years)))
        area = shared_years(cells, (self.ends, self.widths), self.interval or INSTANT).T
        area[area.sum(axis=1) == 0, 0] = 1.0  # Not yet born.
        return np.asarray(area / area.sum(axis=1, keepdims=True))

    def profiles(self, *others: "Cohorts") -> Profiles:
        """The finder of single-year profiles from these groups, over the `others`' ages too."""
        first = max(np.floor(min(c.ends[0] - c.interval for c in (self, *others))), 0.0)
        years = np.arange(first, max(first + 3, *(c.oldest for c in (self, *others))))
        noisy = bool(np.median(self.widths) <= NARROW)
        return Profiles(years + 0.5, self.weights(years), noisy, self.guessed)


def sharpened(
    data: xr.DataArray, old: Cohorts, new: Cohorts, plain: Array, ages: Array
) -> xr.DataArray:
    """`data` for `new` cohorts, labelled `ages`. `plain` holds the weights of a plain average."""
    profiles = old.profiles(new)
    exact = new.weights(profiles.ages - 0.5)
    if np.isinf(new.widths[-1]):  # Nothing shows the shape within an open group.
        exact[-1] = plain[-1] @ profiles.known
    change = Change(profiles, plain, exact)
    sizes: dict[Hashable, int] = {"_new": len(ages)}
    data = data.drop_vars([name for name, c in data.coords.items() if AGE in c.dims])
    data = data.drop_vars(AGE_WIDTH, errors="ignore").astype(float)
    if DESTINATION in data.dims:
        inputs = [(data, [DESTINATION, AGE]), (on_diagonal(data).astype(float), [DESTINATION])]
        kernel = partial(sharpen_rows, change=change)
        (result,) = apply_kernel(kernel, inputs, [[DESTINATION, "_new"]], sizes)
    else:
        kernel = partial(sharpen, change=change)
        (result,) = apply_kernel(kernel, [(data, [AGE])], [["_new"]], sizes)
    return with_ages(result.rename(_new=AGE).transpose(*data.dims), ages, new.widths)
