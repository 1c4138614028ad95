"""Labelled arrays to files, each written whole or not at all."""

import io
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import MultistateError
from multistate.io.read_options import MOST_CELLS
from multistate.io.replacing import replacing as replacing
from multistate.io.words import escape
from multistate.io.write_arrays import write_arrays
from multistate.labels.checks import choice
from multistate.labels.names import AGE_WIDTH, DESTINATION, MATRIX, listing

SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
FORMATS = (*SEPARATORS, ".xlsx", ".parquet", ".nc", ".zarr")
SHEET_SIZE = (1_048_575, 16_384)


def check_format(path: Path) -> None:
    """Refuse a name that says no known format."""
    if path.suffix.lower() not in FORMATS:
        raise MultistateError(
            f"Cannot tell what format to give {path}. End its name with one of {listing(FORMATS)}."
        )


def _as_frame(dataset: xr.Dataset, layout: str) -> pd.DataFrame:
    if (cells := math.prod(dataset.sizes.values()) * len(dataset)) > MOST_CELLS:
        raise MultistateError(
            f"As one table this would have {cells:,} cells. Write netCDF or Zarr, or one variable."
        )
    widths = [AGE_WIDTH] if AGE_WIDTH in dataset.coords and dataset[AGE_WIDTH].dims else []
    dataset = dataset.reset_coords(widths).reset_coords(drop=True).compute()
    names = [name for name in dataset if name not in widths]
    dims = list(
        dict.fromkeys(
            dim
            for name in sorted(names, key=lambda n: -dataset[n].ndim)
            for dim in dataset[name].dims
        )
    )
    if not dims:
        return pd.DataFrame({name: [dataset[name].item()] for name in names})
    if layout == "tidy":
        return dataset[[*widths, *names]].to_dataframe(dim_order=dims).reset_index()
    if len(names) > 1 or not set(MATRIX) <= set(dims):
        raise MultistateError(
            "A matrix is one variable by origin and destination. Use layout='tidy'."
        )
    dims.remove(DESTINATION)
    stub = (
        dataset.isel({DESTINATION: 0}, drop=True).to_dataframe(dim_order=dims)[widths].reset_index()
    )
    values = dataset[names[0]].transpose(*dims, DESTINATION).values.reshape(len(stub), -1)
    return pd.concat([stub, pd.DataFrame(values, columns=dataset[DESTINATION].values)], axis=1)


def _write_text(frame: pd.DataFrame, path: Path, separator: str) -> None:
    for k, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            codes, texts = pd.factorize(frame.iloc[:, k].astype(str))
            frame.isetitem(k, np.array([escape(text) for text in texts], dtype=object)[codes])
    header = [escape(str(name)) for name in frame.columns]
    # Excel takes UTF-8 for a legacy code page unless the file is marked.
    plain = all(
        str(text).isascii()
        for text in [
            *header,
            *(t for _, c in frame.select_dtypes(exclude="number").items() for t in c.unique()),
        ]
    )
    frame.to_csv(
        path,
        sep=separator,
        header=header,
        index=False,
        encoding="utf-8" if plain else "utf-8-sig",
        lineterminator="\n",
    )


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if any(size > most for size, most in zip(frame.shape, SHEET_SIZE, strict=True)):
        raise MultistateError(
            f"A sheet cannot hold {frame.shape[0]:,} x {frame.shape[1]:,} cells. Write CSV, "
            "Parquet or netCDF."
        )
    rows = [list(frame.columns), *frame.astype(object).to_numpy().tolist()]
    if bad := {
        x for row in rows for x in row if isinstance(x, str) and ILLEGAL_CHARACTERS_RE.search(x)
    }:
        raise MultistateError(
            f"A sheet cannot hold the control characters in {listing(bad)}. Rename these labels."
        )
    book = Workbook(write_only=True)
    sheet = book.create_sheet("Table")

    def cell(value: Any) -> Any:
        if isinstance(value, bool) or value != value:
            return value if value == value else None
        # Text is marked as such, or "=..." would be a formula; numbers keep all their digits.
        made = WriteOnlyCell(sheet, str(value))
        made.data_type = "n" if isinstance(value, int | float) and math.isfinite(value) else "s"
        return made

    try:
        for row in rows:
            sheet.append([cell(value) for value in row])
        sheet.close()
    except BaseException:
        with suppress(Exception):  # Left open, the sheet prints a traceback when it is collected.
            sheet._writer.close()
        raise
    book.save(buffer := io.BytesIO())
    path.write_bytes(buffer.getvalue())


def write_table(
    data: xr.DataArray | xr.Dataset, path: str | os.PathLike[str], *, layout: str = "tidy"
) -> None:
    """Write an array or a Dataset, in the format that the name ends with.

    The formats are .csv, .tsv, .xlsx, .parquet, .nc and .zarr. A file that is there already is
    replaced only once the new one is whole.

    Parameters
    ----------
    layout
        For the first four: "tidy", a column for each dimension and each variable; or "matrix",
        with destinations across. Variables are repeated along the dimensions that they lack,
        and of other coordinates only `age_width` is kept; netCDF and Zarr keep everything.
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
    suffix = target.suffix.lower()
    with replacing(target) as temporary:
        if suffix in (".nc", ".zarr"):
            write_arrays(data, temporary)
        elif suffix == ".xlsx":
            _write_workbook(_as_frame(data, layout), temporary)
        elif suffix == ".parquet":
            _as_frame(data, layout).rename(columns=str).to_parquet(temporary, index=False)
        else:
            _write_text(_as_frame(data, layout), temporary, SEPARATORS[suffix])
