"""Match inputs by label. Nothing is ever dropped, or matched by position when it has labels."""

import difflib
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import LabelError, MultistateError
from multistate.kernels.matrices.stacks import is_sparse
from multistate.labels.names import (
    AGE,
    AGE_WIDTH,
    DESTINATION,
    DRAW,
    MATRIX,
    ORIGIN,
    STATE,
    YEAR,
    listing,
    named_dead,
    other_dims,
    show,
)
from multistate.wording import either

PLACES = (STATE, ORIGIN)


def as_array(data: object, name: str) -> xr.DataArray:
    """A numeric array with unique labels. A plain number counts as one with no dimensions."""
    if isinstance(data, int | float | np.number) and not isinstance(data, bool):
        return xr.DataArray(float(data))
    if not isinstance(data, xr.DataArray):
        raise MultistateError(
            f"`{name}` must be an xarray.DataArray, not {type(data).__name__}. Build one with "
            "`multistate.read_table` or `xarray.DataArray`, or pick one variable of a Dataset."
        )
    if data.dtype.kind not in "iuf":
        raise MultistateError(
            f"`{name}` holds {data.dtype} values, not real numbers. "
            + either(
                "Convert with `.astype(float)`.", "Choose a column of numbers, as FILE:COLUMN."
            )
        )
    if is_sparse(data.data):
        raise MultistateError(
            f"`{name}` is sparse, as only the rates of `project_population` may be. Use "
            "`.as_numpy()`."
        )
    indexes = data.indexes
    for dim, size in data.sizes.items():
        if size == 0:
            raise LabelError(f"`{name}` is empty: it has no `{dim}` labels. Check the selection.")
        if dim in indexes and not (index := indexes[dim]).is_unique:
            repeated = listing(index[index.duplicated()].unique())
            raise LabelError(
                f"`{name}` has repeated `{dim}` labels: {repeated}. "
                "Add up the repeated entries or give them different labels."
            )
    return data


def quoted(name: str) -> str:
    """An argument in backticks. A phrase such as "the table" is no argument, and has none."""
    return name if name.startswith("the ") else f"`{name}`"


def refuse_selected(data: xr.DataArray, name: str, dim: Hashable) -> None:
    """Refuse an array that lacks a needed dimension because one of its labels was selected."""
    for own in PLACES if dim == STATE else [dim]:
        if own in data.coords and not data[own].dims:
            way = ", or select a range" if dim in (AGE, YEAR) else " and pick from the result"
            raise LabelError(
                f"Selecting the one {dim} {show(data[own].values[()])} leaves {quoted(name)} with "
                f"no dimension {show(dim)}, which is needed. Leave out that selection{way}."
            )


def require_dims(data: xr.DataArray, name: str, *dims: Hashable) -> None:
    """Refuse an array that lacks one of `dims`."""
    if absent := [dim for dim in dims if dim not in data.dims]:
        refuse_selected(data, name, absent[0])
        subject = quoted(name)
        raise LabelError(
            f"{subject[0].upper()}{subject[1:]} has no dimension {listing(absent)}; its dimensions "
            f"are {listing(data.dims) or 'none'}. If they go by other names, use "
            + either("`.rename`.", f"--column THEIRS={absent[0]}.")
        )


def nearest_hint(value: Any, candidates: Any) -> str:
    """ " (nearest: 'x')", or nothing if no candidate is alike."""
    by_text = {str(candidate).casefold(): candidate for candidate in candidates}
    close = difflib.get_close_matches(str(value).casefold(), by_text, n=1, cutoff=0.5)
    return f" (nearest: {show(by_text[close[0]])})" if close else ""


def _only_in(owner: str, labels: "pd.Index[Any]", others: "pd.Index[Any]") -> list[str]:
    extra, spare = labels[~labels.isin(others)], others[~others.isin(labels)]
    if extra.empty:
        return []
    shown = [show(value) + nearest_hint(value, spare) for value in extra[:8]]
    more = f" and {len(extra) - 8} more" if len(extra) > 8 else ""
    return [f"only in {owner}: {', '.join(shown)}{more}"]


def match_labels(
    data: xr.DataArray,
    dim: Hashable,
    reference: xr.DataArray,
    reference_dim: Hashable,
    names: tuple[str, str],
) -> xr.DataArray:
    """`data` with its labels along `dim` in the order of those of `reference`."""
    ours, theirs = data.indexes.get(dim), reference.indexes.get(reference_dim)
    if ours is None and theirs is None and data.sizes[dim] == reference.sizes[reference_dim]:
        return data
    if ours is None or theirs is None:
        raise LabelError(
            f"{names[0]} and {names[1]} cannot be matched along `{dim}`, because "
            f"{names[ours is not None]} has no labels there. Add them"
            + either(" with `.assign_coords`.", " to the file.")
        )
    if ours.equals(theirs):
        return data
    positions = ours.get_indexer(theirs)
    if len(ours) != len(theirs) or (positions < 0).any():
        differences = _only_in(names[0], ours, theirs) + _only_in(names[1], theirs, ours)
        what = "state" if dim in MATRIX else f"`{dim}`"
        raise LabelError(
            f"The {what} labels of {names[0]} and {names[1]} differ; {'; '.join(differences)}. "
            + either(
                "Correct the labels, or select the same ones from both with `.sel`.",
                "Rename labels with --label THEIRS=YOURS, or pick the same ones with --select.",
            )
        )
    return data.isel({dim: positions})


def _squared(matrix: xr.DataArray, name: str) -> xr.DataArray:
    names = (f"the destinations of {quoted(name)}", "its origins")
    try:
        return match_labels(matrix, DESTINATION, matrix, ORIGIN, names)
    except LabelError as error:
        origins, destinations = (matrix.indexes.get(dim) for dim in MATRIX)
        if origins is None or destinations is None or not origins.isin(destinations).all():
            raise
        if dead := named_dead(destinations[~destinations.isin(origins)]):
            way = either(f"`.drop_sel(destination={dead[0]!r})`", f"--label {dead[0]}=")
            raise LabelError(
                f"{show(dead[0])} is a destination of {quoted(name)}, but the states must be those "
                f"of the living. Leave it out with {way}. Deaths are then what rows of "
                "probabilities lack to reach 1; rates of dying go in `mortality`."
            ) from None
        raise LabelError(
            f"{error} If only these origins were observed, give each of the others a row in which "
            "no one moves; in a census table, with one stayer."
        ) from None


def as_matrix(data: object, name: str) -> xr.DataArray:
    """An origin-destination array whose destinations are in the order of its origins."""
    array = as_array(data, name)
    require_dims(array, name, *MATRIX)
    return _squared(array, name)


def as_by_origin(data: object, name: str) -> xr.DataArray:
    """A per-state array, with its states along `origin`. It may be the same for all states."""
    array = as_array(data, name)
    if DESTINATION in array.dims or {STATE, ORIGIN} <= set(array.dims):
        way = either(
            "Keep `state` only, or check the order of the arguments.",
            "Give a table with one column of states, and check that no two files are swapped."
            if ORIGIN in array.dims
            else "Check that no two files are swapped; if not, use --column destination=state.",
        )
        raise LabelError(
            f"`{name}` must have one value per state, but its dimensions are "
            f"{listing(array.dims)}. {way}"
        )
    # A state left by `.sel` stays as a label, for `take_in` to compare.
    own = next((dim for dims in (array.dims, array.coords) for dim in PLACES if dim in dims), None)
    if others := [dim for dim in (*PLACES, DESTINATION) if dim != own and dim in array.coords]:
        array = array.drop_vars(others)
    return array.rename({STATE: ORIGIN}) if own == STATE else array


def by_state(data: xr.DataArray, dim: str = ORIGIN) -> xr.DataArray:
    """A per-state result, with `dim` named `state`."""
    if dim in data.coords and dim not in data.dims and STATE not in data.coords:
        return data.rename({dim: STATE})
    return _moved(data, dim, STATE)


def align(**arrays: xr.DataArray) -> list[xr.DataArray]:
    """The arrays, with each shared dimension in the order of the first array that has it.

    This is for arrays that are known to fit together. A user's inputs go through `take_in`.
    """
    return list(align_except(arrays, None).values())


def _disputed(arrays: Iterable[xr.DataArray]) -> set[Hashable]:
    """The names of the scalar labels on which the arrays differ."""
    labels = [(k, c) for array in arrays for k, c in array.coords.variables.items() if not c.dims]
    last = dict(labels)
    return {
        name for name, label in labels if label is not last[name] and not label.equals(last[name])
    }


def _is_square(array: xr.DataArray) -> bool:
    indexes = array.indexes
    return {*MATRIX} <= {*indexes} and bool(indexes[ORIGIN].equals(indexes[DESTINATION]))


def align_except(arrays: Mapping[str, xr.DataArray], free: str | None) -> dict[str, xr.DataArray]:
    """As `align`, but the labels along the dimension `free` may differ."""
    aligned: dict[str, xr.DataArray] = {}
    dims = {dim for array in arrays.values() for dim in array.dims}
    # xarray cannot combine a scalar label with a dimension, or another label, of the same name.
    stale = {*dims, *([AGE_WIDTH] if AGE in dims else []), *_disputed(arrays.values())}
    for name, array in arrays.items():
        if dropped := [k for k, c in array.coords.variables.items() if k in stale and not c.dims]:
            array = array.drop_vars(dropped)
        given = array
        for dim in other_dims(array, free):
            if owner := next((other for other in aligned if dim in aligned[other].dims), None):
                array = match_labels(array, dim, aligned[owner], dim, (quoted(name), quoted(owner)))
        leads = not any(DESTINATION in earlier.dims for earlier in aligned.values())
        if array is not given and leads and _is_square(given):
            array = _squared(array, name)  # Its destinations follow its origins.
        for other, earlier in aligned.items():
            if free != AGE:
                _require_same_widths(array, earlier, (name, other))
            _refuse_misnamed_states(array, earlier, name)
        aligned[name] = array
    return aligned


def _refuse_misnamed_states(array: xr.DataArray, earlier: xr.DataArray, name: str) -> None:
    """States under another name would broadcast against the real ones."""
    own = {*array.dims} - {*earlier.dims, AGE, YEAR, DRAW}
    if not own or {*MATRIX} & {*array.dims} or not {*MATRIX} <= {*earlier.indexes}:
        return
    for dim in own & {*array.indexes}:
        if array.indexes[dim].isin(earlier.indexes[ORIGIN]).all():
            names = MATRIX if dim == STATE else (STATE,)
            raise LabelError(
                f"`{name}` has its states along {show(dim)}. Rename that to "
                + " or ".join(
                    either(repr(new), f"{new}, with --column {dim}={new}") for new in names
                )
                + "."
            )


def _require_same_widths(a: xr.DataArray, b: xr.DataArray, names: tuple[str, str]) -> None:
    if AGE_WIDTH in a.coords and AGE_WIDTH in b.coords:
        if a.coords.variables[AGE_WIDTH].equals(b.coords.variables[AGE_WIDTH]):
            return
        first, second = (
            array[AGE_WIDTH].reset_coords(drop=True).fillna(np.inf) for array in (a, b)
        )
        if (first != second).any():
            raise LabelError(
                f"The `age_width` coordinates of {quoted(names[0])} and {quoted(names[1])} differ, "
                "and so do their age groups. Give both the same groups."
            )


def on_diagonal(matrix: xr.DataArray) -> xr.DataArray:
    """True where the destination is the origin, for a matrix from `as_matrix`."""
    coords = {dim: matrix[dim].variable for dim in MATRIX if dim in matrix.indexes}
    return xr.DataArray(np.eye(matrix.sizes[ORIGIN], dtype=bool), dims=MATRIX, coords=coords)


def without_stayers(matrix: xr.DataArray) -> xr.DataArray:
    """A matrix from `as_matrix`, with zeros on its diagonal."""
    return matrix.where(xr.Variable(MATRIX, ~np.eye(matrix.sizes[ORIGIN], dtype=bool)), 0.0)


def stayers(matrix: xr.DataArray) -> xr.DataArray:
    """The diagonal of a matrix from `as_matrix`, along `origin`."""
    diagonal: xr.DataArray = xr.apply_ufunc(
        lambda values: np.einsum("...ii->...i", values),
        matrix,
        input_core_dims=[MATRIX],
        output_core_dims=[[ORIGIN]],
        dask="allowed",
        keep_attrs=False,
    )
    return diagonal


def total(data: xr.DataArray, *dims: Hashable) -> xr.DataArray:
    """A sum over `dims` in which NaN stays unknown; xarray's own would count it as 0."""
    return data.sum(dims, skipna=False)


def _moved(data: xr.DataArray, old: str, new: str) -> xr.DataArray:
    if old not in data.dims:
        return data.drop_vars(old, errors="ignore")
    extras = [
        name for name, coord in data.coords.variables.items() if old in coord.dims and name != old
    ]
    return (data.drop_vars(extras) if extras else data).rename({old: new})


def as_destination(per_state: xr.DataArray) -> xr.DataArray:
    """A per-state array along `origin`, moved to `destination`."""
    return _moved(per_state, ORIGIN, DESTINATION)


def as_origin(per_state: xr.DataArray) -> xr.DataArray:
    """A per-state array along `destination`, moved to `origin`."""
    return _moved(per_state, DESTINATION, ORIGIN)
