"""The one path from labelled arrays to kernels and checks, for NumPy and Dask alike."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr

from multistate.kernels.matrices.blocks import serial
from multistate.labels.names import MATRIX, order_of, transposed
from multistate.relay import Relayed

Dims = Sequence[Hashable]
Coordinate = tuple[xr.Variable, Any]  # With its pandas index, or None.
Result = TypeVar("Result")


def is_lazy(*arrays: xr.DataArray | xr.Variable) -> bool:
    """Whether any of the arrays is backed by Dask."""
    # Asking for the chunks is slow, so rule out NumPy first.
    return any(not isinstance(x.data, np.ndarray) and x.chunks is not None for x in arrays)


def _whole(array: xr.DataArray, dims: Dims) -> xr.DataArray:
    """`array` in one chunk along `dims`."""
    return array.chunk({dim: -1 for dim in dims if dim in array.dims}) if is_lazy(array) else array


def _serially(function: Callable[..., Any], *arrays: Any) -> Any:
    with serial():  # Dask runs the chunks in parallel already.
        return function(*arrays)


def _task(function: Callable[..., Result]) -> Callable[..., Result]:
    """`function` as Dask should run it: on one thread, with its warnings sent back."""
    return Relayed(partial(_serially, function))


def _as_outputs(kernel: Callable[..., Any], *arrays: Any) -> Any:
    results = kernel(*arrays)
    return results[0] if isinstance(results, tuple) and len(results) == 1 else results


def _alike(one: Coordinate, other: Coordinate) -> bool:
    (coord, index), (other_coord, other_index) = one, other
    if coord.dims != other_coord.dims or (index is None) != (other_index is None):
        return False
    if index is not None:
        return bool(index.equals(other_index))
    return not is_lazy(coord, other_coord) and coord.equals(other_coord)  # type: ignore[no-untyped-call]


def _needs_labels(arrays: Collection[xr.DataArray]) -> list[bool]:
    """Which arrays bring a coordinate that no earlier one has; or all, if any two disagree.

    The others can go to xarray as bare variables, which spares it aligning and merging them.
    """
    known: dict[Hashable, Coordinate] = {}
    needed: list[bool] = []
    for array in arrays:
        indexes = array.indexes
        own = {name: (coord, indexes.get(name)) for name, coord in array.coords.variables.items()}
        if not all(_alike(own[name], known[name]) for name in own if name in known):
            return [True] * len(arrays)
        needed.append(not needed or not own.keys() <= known.keys())
        known |= own
    return needed


def _spanning(
    array: xr.DataArray, dims: Dims, sizes: Mapping[Hashable, int], *, labelled: bool
) -> xr.DataArray | xr.Variable:
    """`array` with all of `dims`, each in one chunk."""
    array = _whole(array, dims)
    absent = {dim: sizes[dim] for dim in dims if dim not in array.dims}
    if labelled:
        return array.expand_dims(absent) if absent else array
    bare = array.variable
    return bare.set_dims({**absent, **bare.sizes}) if absent else bare  # type: ignore[no-untyped-call]


def apply_kernel(
    kernel: Callable[..., Any],
    inputs: Sequence[tuple[xr.DataArray, Dims]],
    outputs: Sequence[Dims],
    sizes: Mapping[Hashable, int] | None = None,
) -> tuple[xr.DataArray, ...]:
    """Run `kernel` on aligned arrays, each given with the dimensions of one problem.

    An input that lacks some of those is constant along them. `sizes` gives the output
    dimensions that no input has.
    """
    known = {dim: size for array, _ in inputs for dim, size in array.sizes.items()}
    # What becomes of the coordinates' attributes depends on how many arrays xarray merges.
    described = any(c.attrs for array, _ in inputs for c in array.coords.variables.values())
    arrays = [
        _spanning(array, dims, known, labelled=needed or described)
        for (array, dims), needed in zip(inputs, _needs_labels([x for x, _ in inputs]), strict=True)
    ]
    kernel = partial(_as_outputs, kernel)
    results = xr.apply_ufunc(
        _task(kernel) if is_lazy(*arrays) else kernel,
        *arrays,
        input_core_dims=[list(dims) for _, dims in inputs],
        output_core_dims=[list(dims) for dims in outputs],
        dask="parallelized",
        output_dtypes=[float] * len(outputs),
        dask_gufunc_kwargs={"output_sizes": dict(sizes or {}), "allow_rechunk": True},
        keep_attrs=False,
    )
    results = results if isinstance(results, tuple) else (results,)
    if len({array.name for array, _ in inputs}) > 1:  # As in arithmetic.
        for result in results:
            result.name = None
    return cast(tuple[xr.DataArray, ...], results)


def gather(
    results: Mapping[str, xr.DataArray], units: Mapping[str, str], like: xr.DataArray | None = None
) -> xr.Dataset:
    """Aligned results as a Dataset, each as `label` would leave it, at a fraction of the cost."""
    variables: dict[str, xr.DataArray | xr.Variable] = {}
    for (name, result), needed in zip(
        results.items(), _needs_labels(results.values()), strict=True
    ):
        order = order_of(result, like)
        variables[name] = (
            transposed(result, *order) if needed else result.variable.transpose(*order)
        )
        variables[name].attrs = {"units": units[name]}
    return xr.Dataset(variables)


def _bundle(arrays: Sequence[xr.DataArray], whole: Dims) -> xr.Dataset:
    """Aligned arrays in like chunks, with the dimensions `whole` in one piece."""
    bundle = xr.Dataset({f"_{position}": array for position, array in enumerate(arrays)})
    chunks = bundle.unify_chunks().chunksizes
    bundle = bundle.chunk({d: -1 if d in whole else chunks.get(d, -1) for d in bundle.dims})
    return bundle.assign_coords({k: v.variable.compute() for k, v in bundle.coords.items()})


def _run_chunk(
    function: Callable[..., xr.Dataset], dims: Mapping[Hashable, Dims], chunk: xr.Dataset
) -> xr.Dataset:
    result = function(
        *(chunk[f"_{position}"].rename(None) for position in range(len(chunk.data_vars)))
    )
    result = result.reset_coords(drop=True)
    return xr.Dataset({name: result[name].transpose(*order) for name, order in dims.items()})


def by_chunk(
    function: Callable[..., xr.Dataset],
    arrays: Sequence[xr.DataArray],
    batch: Dims,
    outputs: Mapping[str, xr.DataArray],
) -> xr.Dataset:
    """`function(*arrays)` left to Dask, one call for each chunk along the independent `batch`.

    For methods that need labels throughout. `outputs` shows each result for one slice.
    """
    import dask.array

    bare = [array.reset_coords(drop=True) for array in arrays]
    bundle = _bundle(bare, [dim for array in arrays for dim in array.dims if dim not in batch])
    template = xr.Dataset(
        coords={dim: bundle[dim].variable for dim in batch if dim in bundle.indexes}
    )
    for name, like in outputs.items():
        chunks = (*(bundle.chunksizes[dim] for dim in batch), *((size,) for size in like.shape))
        empty = dask.array.empty(tuple(map(sum, chunks)), chunks=chunks, dtype=like.dtype)
        template[name] = xr.DataArray(
            empty, like.reset_coords(drop=True).coords, (*batch, *like.dims)
        )
    shapes = {name: array.dims for name, array in template.items()}
    return xr.map_blocks(_task(partial(_run_chunk, function, shapes)), bundle, template=template)


def _check_chunk(check: Callable[..., xr.DataArray | None], chunk: xr.Dataset) -> xr.DataArray:
    arrays = [chunk[f"_{position}"] for position in range(len(chunk.data_vars))]
    mended = check(*arrays)
    return (arrays[0] if mended is None else mended).transpose(*arrays[0].dims).rename("_0")


def _check_single(
    check: Callable[..., xr.DataArray | None], *arrays: xr.DataArray
) -> xr.DataArray | None:
    mended = check(*(array.squeeze("_one") for array in arrays))
    return None if mended is None else mended.expand_dims("_one")


def checked(
    check: Callable[..., xr.DataArray | None],
    data: xr.DataArray,
    *others: xr.DataArray,
    whole: Dims = (),
) -> xr.DataArray:
    """`data`, once `check(data, *others)` has seen it; or what the check returns in its place.

    For Dask arrays the check runs inside each chunk when the result is computed, with the
    dimensions `whole` in one piece.
    """
    if not is_lazy(data, *others):
        mended = check(data, *others)
        return data if mended is None else mended
    spread = {
        dim: other[dim].values if dim in other.indexes else other.sizes[dim]
        for other in others
        for dim in other.dims
        if dim not in data.dims and dim not in whole
    }
    arrays = [data.astype(float).expand_dims(spread), *(o.reset_coords(drop=True) for o in others)]
    if not any(array.dims for array in arrays):  # xarray cannot map over blocks of no dimensions.
        one = checked(partial(_check_single, check), *(x.expand_dims("_one") for x in arrays))
        return one.squeeze("_one")
    bundle = _bundle(arrays, whole)
    result = xr.map_blocks(_task(partial(_check_chunk, check)), bundle, template=bundle["_0"])
    return result.rename(data.name)


def product(left: xr.DataArray, right: xr.DataArray) -> xr.DataArray:
    """`left * right`, without aligning labels that are alike."""
    return left * (right if _needs_labels([left, right])[1] else right.variable)


def matrix_product(left: xr.DataArray, right: xr.DataArray) -> xr.DataArray:
    """One step after another, for aligned origin-destination arrays."""
    return apply_kernel(np.matmul, [(left, MATRIX), (right, MATRIX)], [MATRIX])[0]
