"""Codes that begin with the code of the area that holds them, as those of NUTS do."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from multistate.kernels.matrices.stacks import Array

_NUTS = re.compile(
    "(A[LT]|B[AEG]|C[HYZ]|D[EK]|E[ELS]|F[IR]|GR|H[RU]|I[EST]|L[ITUV]|M[EKT]|N[LO]|P[LT]|R[OS]"
    "|S[EIK]|TR|U[AK]|XK)[0-9A-Z]{0,3}"
)


def children(labels: Sequence[str]) -> dict[int, list[int]]:
    """By position, the codes that continue each code with none between."""
    codes = {
        found[1]: k
        for k, label in enumerate(labels)
        if (found := re.match(r"([A-Z]{2}[0-9A-Z]{0,3}|[0-9]{1,12})($|[ :])", label))
    }
    below = defaultdict(list)
    for code, k in codes.items():
        starts = (code[:end] for end in range(len(code) - 1, 0, -1))
        if parent := next(filter(codes.__contains__, starts), None):
            below[codes[parent]].append(k)
    return below


def _is_nuts(label: str) -> bool:
    return bool(_NUTS.fullmatch(re.split("[ :]", label)[0]))


def upper_levels(labels: Sequence[str], below: dict[int, list[int]], cells: Array) -> list[str]:
    """The labels that hold those `below` them. `cells` is by label and cell.

    SE1 and SE11 are also postcodes, and 1 and 11 any two districts. So the numbers must agree,
    unless a country's own code stands above numbered regions.
    """
    nuts = {k: parts for k, parts in below.items() if _is_nuts(labels[k])}
    numbered = {x[:2] for x in labels if re.match(r"[A-Z]{2,4}[0-9]", x) and _is_nuts(x)}
    vouched = any(re.split("[ :]", labels[k])[0] in numbered for k in nuts)
    found = []
    for k, parts in below.items():
        whole, own = cells[k], cells[parts].sum(axis=0)
        both = np.isfinite(whole) & np.isfinite(own) & (whole != 0)
        same = both.any() and np.array_equal(whole[both], own[both])
        # Small or round numbers agree by chance.
        if same and k in nuts:
            same = np.abs(whole[both]).max() > 100 or len(np.unique(whole[both])) > 2
        elif same:
            telling = np.unique(whole[both & (np.abs(whole) > 1000) & (whole % 10 != 0)])
            same = len(telling) > 1 and (cells[:, both] == whole[both]).all(axis=1).mean() < 0.7
        if same or (vouched and k in nuts):
            found.append(labels[k])
    return found
