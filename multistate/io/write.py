"""Labelled arrays to files, each written whole or not at all."""

import os
from pathlib import Path

import xarray as xr

from multistate.errors import MultistateError, warn
from multistate.io.frames import as_frame, for_rows
from multistate.io.rehearsal import rehearse
from multistate.io.replacing import replacing as replacing
from multistate.io.write_arrays import write_arrays
from multistate.io.write_rows import write_parquet, write_text, write_workbook
from multistate.labels.checks import choice
from multistate.labels.names import AGE_WIDTH, listing, show
from multistate.wording import either

SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
FORMATS = (*SEPARATORS, ".xlsx", ".parquet", ".nc", ".zarr")


def check_format(path: Path) -> None:
    """Refuse a name that says no known format."""
    if path.suffix.lower() not in FORMATS:
        raise MultistateError(
            f"Cannot tell what format to give {path}. End its name with one of {listing(FORMATS)}."
        )


def _write_rows(dataset: xr.Dataset, path: Path, layout: str, target: Path) -> None:
    scalars = {
        str(name): coord.values.item() if coord.dtype.kind in "biufU" else str(coord.values)
        for name, coord in dataset.coords.items()
        if not coord.dims
    }
    dataset, suffix = for_rows(dataset), path.suffix.lower()
    frame, marks = as_frame(dataset, layout)
    plain, markable = rehearse(dataset, layout, SEPARATORS.get(suffix))
    if not plain and not markable:
        warn(
            f"{target} may not read back as it is: its names or labels are empty, repeated or of "
            "mixed kinds. Rename them, or write netCDF."
        )
    if suffix not in SEPARATORS:
        marks.scalars = scalars
        write = write_workbook if suffix == ".xlsx" else write_parquet
        write(frame, path, marks if markable and (scalars or not plain) else None)
        return
    if lost := [name for name in scalars if name != AGE_WIDTH]:
        labels = ", ".join(f"{name}={show(scalars[name])}" for name in lost)
        advice = f", add a column with `.expand_dims({lost!r})`, or select with `drop=True`"
        warn(
            f"{target} has no column for {labels}, which is left out. Write .xlsx, .parquet or "
            f".nc to keep it{either(advice, '')}."
        )
    write_text(frame, path, SEPARATORS[suffix], marks if markable and not plain else None)


def write_table(
    data: xr.DataArray | xr.Dataset, path: str | os.PathLike[str], *, layout: str = "tidy"
) -> None:
    """Write an array or a Dataset, in the format that the name ends with.

    The formats are .csv, .tsv, .xlsx, .parquet, .nc and .zarr. A file that is there already is
    replaced only once the new one is whole.

    Parameters
    ----------
    data
        An array, or a Dataset such as a life table.
    path
        The file to write.
    layout
        For the first four: "tidy", a column for each dimension and each variable; or "matrix",
        with destinations across. A variable has empty labels for the dimensions that it lacks.
        Other coordinates are left out, but for `age_width` and, in .xlsx and .parquet, the labels
        that `.sel` leaves; netCDF and Zarr keep everything.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> people = xr.DataArray([1000, 500], {"state": ["town", "country"]}, name="population")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ms.write_table(people, path := pathlib.Path(folder, "people.csv"))
    ...     print(path.read_text(), end="")
    state,population
    town,1000
    country,500
    """
    choice(layout, ("tidy", "matrix"), "layout")
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise MultistateError(
            f"`data` must be a DataArray or a Dataset, not {type(data).__name__}."
        )
    check_format(target := Path(os.path.expanduser(path)))
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(
            name="value" if not data.name or data.name in data.coords else data.name
        )
    with replacing(target) as temporary:
        if target.suffix.lower() in (".nc", ".zarr"):
            write_arrays(data, temporary)
        else:
            _write_rows(data, temporary, layout, target)
