"""Find where constraints that cover the same cells give different sums."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from multistate.kernels.cohorts.controls import SIGNS, Control, Mask
from multistate.kernels.margins.overlapping_sums import TOLERANCE
from multistate.kernels.matrices.stacks import Array


@dataclass(frozen=True)
class Disagreement:
    """Control number `one` gives `own` for some `cells`, and the rest together give `others`.

    Unless `same_cells`, the rest cover only a part of those cells, and yet give more.
    """

    one: int
    cells: Mask
    own: float
    others: float
    same_cells: bool

    @property
    def share(self) -> float:
        """The difference, as a share of the larger sum."""
        return abs(self.own - self.others) / max(abs(self.own), abs(self.others), 1e-300)


def _groups(control: Control, target: Array) -> Array:
    """Each cell's group, or -1 if it has no target."""
    group = control.of_cells()
    return np.where(np.isnan(target[group]), -1, group)


def _against_rest(
    one: int, controls: Sequence[Control], targets: Sequence[Array]
) -> list[Disagreement]:
    """The two sums in each block of cells that no group of either side reaches out of."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    groups = np.array([_groups(*pair) for pair in zip(controls, targets, strict=True)])
    own, rest = groups[one] >= 0, np.delete(groups >= 0, one, axis=0).sum(axis=0)
    if rest.max() > 1:  # Their targets cannot be added up.
        return []
    count = groups.shape[1]
    firsts = count + np.cumsum([0, *map(len, targets)])
    control, cell = np.nonzero(groups >= 0)
    links = np.array([cell, firsts[control] + groups[control, cell]])
    if controls[one].kind != controls[one - 1].kind:  # Arrivals equal departures over all states.
        every, states = np.arange(count), len(controls[one].groups[-1])
        links = np.hstack([links, [every, every - every % states]])
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), (firsts[-1], firsts[-1]))
    block = connected_components(graph, directed=False)[1]
    values = np.nan_to_num(np.concatenate(targets))
    mine = np.repeat(np.arange(len(targets)) == one, [*map(len, targets)])
    sums = [np.bincount(block[count:], values * side, block.max() + 1) for side in (mine, ~mine)]
    found = []
    for k in np.setdiff1d(block[:count][rest > 0], block[:count][~own]):
        cells = block[:count] == k
        same = bool(rest[cells].all())
        if same or (sums[1][k] > sums[0][k] and min(SIGNS[controls[one].kind]) >= 0):
            found.append(Disagreement(one, cells, float(sums[0][k]), float(sums[1][k]), same))
    return found


def disagreement(controls: Sequence[Control], targets: Sequence[Array]) -> Disagreement | None:
    """The widest that sums alone can show. `targets` are by group, and NaN where it is free."""
    kinds = [control.kind for control in controls]
    if len(kinds) < 2 or (
        len(set(kinds)) > 1 and sorted(kinds) != ["in_migration", "out_migration"]
    ):
        return None
    found = [x for one in range(len(kinds)) for x in _against_rest(one, controls, targets)]
    return max((x for x in found if x.share > TOLERANCE), key=lambda x: x.share, default=None)
