"""Whole lives simulated person by person, with no use of the package's formulas.

People leave home at rates that vary with age. Some of those moves are trips, which end with a
move back to the home that was left; the others make a new home. The same people are seen at
every age, as in a stationary population.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from tests.build import names

# Moves a year from home, where the age profile is 1.
LEVELS = np.array([[0, 0.012, 0.008], [0.015, 0, 0.01], [0.018, 0.012, 0]])


def peaked(age):
    """An age profile with a sharp peak at 21, five times the level of middle age."""
    young = np.exp(-0.12 * (age - 19) - np.exp(-0.55 * (age - 19)))
    return 0.4 + 0.9 * np.exp(-0.1 * age) + 3.6 * young


def gompertz(age):
    """Death rates by age and region, for three regions."""
    return (2e-4 + 4e-5 * np.exp(0.092 * age))[:, None] * np.array([0.8, 1.0, 1.3])


@dataclass(frozen=True)
class Lives:
    """Stays in one place, in order of person and age. `to` is -1 if no move ended the stay."""

    states: list
    oldest: float
    birthplace: np.ndarray  # By person, as is the next.
    phase: np.ndarray  # The part of a year since the last birthday, on a census day.
    person: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    place: np.ndarray
    to: np.ndarray

    def _table(self, ages, dims, indices, weights=None):
        shape = (len(ages), *[len(self.states)] * len(dims))
        cells = np.bincount(np.ravel_multi_index(indices, shape), weights, np.prod(shape))
        coords = {"age": ages, **dict.fromkeys(dims, self.states)}
        return xr.DataArray(cells.reshape(shape).astype(float), coords)

    def years_lived(self, width=5, last=85):
        """Person-years by age, birthplace and state. The group from `last` is open."""
        ages, born = np.arange(0, last + 1, width), self.birthplace[self.person]
        groups = [
            self._table(
                [low],
                ["birthplace", "state"],
                (0 * born, born, self.place),
                self.end.clip(low, high) - self.begin.clip(low, high),
            )
            for low, high in zip(ages, [*ages[1:], np.inf], strict=True)
        ]
        return xr.concat(groups, "age")

    def expectancies(self):
        """Years lived in each state by a person of each birthplace."""
        born = xr.DataArray(np.bincount(self.birthplace), {"birthplace": self.states})
        return self.years_lived(last=0).sum("age") / born

    def register(self, width=5, last=85):
        """`moves`, `deaths` and `exposure`, by age at the event and birthplace."""
        ages, born = np.arange(0, last + 1, width), self.birthplace[self.person]
        group = np.minimum(self.end // width, len(ages) - 1).astype(int)
        moved, died = self.to >= 0, (self.to < 0) & (self.end < self.oldest)
        moves = [x[moved] for x in (group, born, self.place, self.to)]
        deaths = [x[died] for x in (group, born, self.place)]
        return xr.Dataset(
            {
                "moves": self._table(ages, ["birthplace", "origin", "destination"], moves),
                "deaths": self._table(ages, ["birthplace", "state"], deaths),
                "exposure": self.years_lived(width, last),
            }
        )

    def exit_rate(self, width=5, last=85):
        """Moves per person-year, by age at the move and state."""
        counts = self.register(width, last).sum("birthplace")
        return counts.moves.sum("destination").rename(origin="state") / counts.exposure

    def places(self, shift=0.0):
        """By person and year k, the place at age k + phase + shift; -1 if not then alive."""
        years, phase = int(self.oldest), self.phase[self.person] + shift
        # Each stay adds its place from its first census day, and takes it off after its last.
        changes = np.zeros((len(self.phase), years + 1), dtype=np.int8)
        for edge, sign in ((self.begin, 1), (self.end, -1)):
            year = np.ceil(edge - phase).clip(0, years).astype(int)
            np.add.at(changes, (self.person, year), (sign * (self.place + 1)).astype(np.int8))
        return changes.cumsum(axis=1, dtype=np.int8)[:, :-1] - 1

    def census(self, interval=5, width=5, last=85, age_at="end"):
        """Survivors by age, and by place now and `interval` years before."""
        now, before, size = self.places().T, self.places(-interval).T, len(self.states) + 1
        pairs = np.ascontiguousarray((before + 1).astype(np.int16) * size + now + 1)
        cells = np.array([np.bincount(year, minlength=size**2) for year in pairs])
        cells = cells.reshape(-1, size, size)[:, 1:, 1:].astype(float)
        first = int(interval) // width * width
        if age_at == "start":
            cells, first = cells[int(interval) :], 0
        ages = np.arange(first, last + 1, width)
        coords = {"age": ages, "origin": self.states, "destination": self.states}
        return xr.DataArray(np.add.reduceat(cells, ages), coords)


def simulate(
    people=100_000,
    *,
    seed=0,
    levels=LEVELS,
    profile=peaked,
    return_share=0.2,
    return_rate=0.7,
    onward=False,
    mortality=None,
    oldest=100,
):
    """Lives from birth, at home and in equal numbers in each region, until death or `oldest`.

    `return_share` of the moves from home are trips: one number, one for each region, or a
    function of the age at leaving. With `onward`, those on a trip may also move as the people
    around them do, and then forget their old home. `mortality` is a function like `gompertz`.
    """
    random, size = np.random.default_rng(seed), len(levels)
    birthplace = np.arange(people) % size
    place, home = birthplace.copy(), birthplace.copy()
    age, since = np.zeros(people), np.zeros(people)
    who, stays = np.arange(people), []
    exits, reach = levels.sum(axis=1), levels.cumsum(axis=1)
    grid = np.linspace(0, oldest, 50 * int(oldest) + 1)
    ceiling = 1.01 * profile(grid).max() * exits
    if mortality is not None:
        force = mortality(grid)
        hazard = np.vstack([0 * force[:1], (force[1:] + force[:-1]).cumsum(axis=0) * grid[1] / 2])
    while who.size:
        # Chances to move come at a ceiling rate, and each is taken in proportion to the true one.
        here, away = place[who], place[who] != home[who]
        back, free = return_rate * away, onward | ~away
        rate = back + ceiling[here] * free
        then = np.minimum(age[who] + random.exponential(1 / rate), oldest)
        over = then >= oldest
        for region in range(size if mortality is not None else 0):
            at = np.flatnonzero(here == region)
            fatal = np.interp(age[who[at]], grid, hazard[:, region])
            death = np.interp(fatal + random.exponential(size=len(at)), hazard[:, region], grid)
            over[at] |= death < then[at]
            then[at] = np.minimum(then[at], death)
        chance = (random.random(len(who)) * rate - back) / profile(then)
        returns = ~over & (chance < 0)
        leaves = ~over & ~returns & free & (chance < exits[here])
        to = np.where(leaves, (chance[:, None] >= reach[here]).sum(axis=1), -1)
        to[returns] = home[who[returns]]
        ended, moved = over | returns | leaves, returns | leaves
        stays.append([x[ended] for x in (who, since[who], then, here, to)])
        share = return_share(then) if callable(return_share) else return_share
        share = share if callable(return_share) else np.broadcast_to(share, size)[here]
        trip = random.random(len(who)) < share
        home[who[leaves]] = np.where(trip, here, to)[leaves]
        place[who[moved]], since[who[moved]] = to[moved], then[moved]
        age[who] = then
        who = who[~over]
    columns = [np.concatenate(column) for column in zip(*stays, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    stays = [column[order] for column in columns]
    return Lives(names(size), oldest, birthplace, random.random(people), *stays)
