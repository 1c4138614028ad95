"""Labelled arrays to tidy CSV files."""

import os

import xarray as xr


def write_table(data: xr.DataArray | xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a tidy CSV file: one column for each dimension, and one for each variable."""
    dataset = data.to_dataset(name=data.name or "value") if isinstance(data, xr.DataArray) else data
    dataset = dataset.reset_coords(drop=True)
    frame = (dataset if dataset.dims else dataset.expand_dims("row")).to_dataframe()
    frame.to_csv(path, index=bool(dataset.dims))
