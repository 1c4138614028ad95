"""Datasets to netCDF and Zarr, in the forms that those can hold."""

import json
import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import MultistateError, warn
from multistate.io.netcdf import write_netcdf
from multistate.labels.names import listing

NAMES = {
    "netCDF": re.compile(r"(?:\w|[^\0-\x7f])[^/\0-\x1f\x7f]*(?<! )"),
    "Zarr": re.compile(r"(?!\.|__|zarr\.json$)[^/\\\0-\x1f]+"),
}
# Readers take these as instructions to change the numbers.
INSTRUCTIONS = ("scale_factor", "add_offset", "missing_value", "_FillValue", "_Unsigned")


def _attribute(value: Any) -> Any:
    """Text, a number, or a list of either; anything else as its text."""
    items = list(value) if isinstance(value, list | tuple) or np.ndim(value) == 1 else [value]
    kinds = {np.asarray(item).dtype.kind if np.isscalar(item) else "O" for item in items}
    return value if kinds <= set("iuf") or kinds == {"U"} else str(value)


def _attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    if found := [key for key in attrs if key in INSTRUCTIONS]:
        warn(
            f"The attributes {listing(found)} would change the numbers on reading, and are "
            "written with 'original_' before their names."
        )
    return {
        f"original_{key}" if key in found else str(key): _attribute(value)
        for key, value in attrs.items()
    }


def _storable(variable: xr.Variable) -> xr.Variable:
    if not isinstance(variable.dtype, np.dtype) or variable.dtype.kind not in "biufMm":
        values = np.asarray(variable.values, dtype=object)
        flat = pd.Series(values.ravel()).infer_objects()
        if not (isinstance(flat.dtype, np.dtype) and flat.dtype.kind in "biufMm"):
            flat = flat.astype(object).map(str, na_action="ignore").astype(object)
        data = flat.to_numpy().reshape(values.shape)
    elif variable.chunks is None:
        data = variable.to_numpy()
    else:  # Zarr's chunks are all of one size, but for a smaller last one.
        even = {dim: max(*sizes, 1) for dim, sizes in variable.chunksizes.items()}
        data = variable.chunk(even).data
    return xr.Variable(tuple(map(str, variable.dims)), data, _attributes(variable.attrs))


def _check_names(names: set[Hashable], kind: str) -> None:
    if bad := sorted(str(name) for name in names if not NAMES[kind].fullmatch(str(name))):
        raise MultistateError(
            f"{kind} cannot hold the name {listing(bad)}. Rename it with letters, digits and '_', "
            "or write CSV or Parquet."
        )


def _write_zarr(dataset: xr.Dataset, path: Path) -> None:
    dataset.to_zarr(path, mode="w", consolidated=False)
    # xarray looks for this index of the arrays, but Zarr cannot be asked for it without a warning.
    if (root := path / "zarr.json").exists():
        arrays = {
            file.parent.name: json.loads(file.read_bytes()) for file in path.glob("*/zarr.json")
        }
        index = {"kind": "inline", "must_understand": False, "metadata": arrays}
        group = json.loads(root.read_bytes()) | {"consolidated_metadata": index}
        root.write_text(json.dumps(group, indent=2))


def write_arrays(dataset: xr.Dataset, path: Path) -> None:
    """Write netCDF if the name ends with .nc, and else Zarr."""
    netcdf = path.suffix.lower() == ".nc"
    _check_names({*dataset.variables, *dataset.dims}, "netCDF" if netcdf else "Zarr")
    stored = xr.Dataset(
        {str(name): _storable(dataset.variables[name]) for name in dataset.data_vars},
        {str(name): _storable(dataset.variables[name]) for name in dataset.coords},
        _attributes(dataset.attrs),
    )
    (write_netcdf if netcdf else _write_zarr)(stored, path)
