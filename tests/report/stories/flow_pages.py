"""Small tables with sums that can be checked by eye, and a way to run a command to its page."""

import numpy as np
import xarray as xr

import multistate as ms
from multistate.report.pages import pictures
from tests.report.reading_pages import Report

PLACES = {"origin": list("ABC"), "destination": list("ABC")}
# 2,100 migrants. Arrivals 800, 700, 600; departures 300, 700, 1,100.
MOVES = xr.DataArray([[0, 100, 200], [300, 0, 400], [500, 600, 0]], PLACES, name="count")
SEXES = xr.DataArray([1, 2], {"sex": ["F", "M"]})
AGES = xr.DataArray([1, 3], {"age": [0, 20]})


def by_state(values):
    return xr.DataArray(np.asarray(values), {"state": list("ABC")}, name="count")


def reporter(command, monkeypatch):
    """`report(line, name=table)` writes the tables, runs the line, and gives its page and text."""
    monkeypatch.setattr(pictures, "_as_svg", lambda draw: "<svg/>")  # Slow, and tested elsewhere.

    def report(line, **tables):
        for name, table in tables.items():
            ms.write_table(table.rename("count"), f"{name}.csv")
        printed = command(line, "--report page.html").stdout
        return Report("page.html"), " ".join(printed.split())

    return report
