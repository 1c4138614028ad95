"""What the demo's report says."""

import xarray as xr

from multistate.labels.names import AGE, DESTINATION, ORIGIN, YEAR
from multistate.report.pages.page import Page
from multistate.report.pages.provenance import Input
from multistate.report.stories.flow_story import between_regions
from multistate.report.stories.phrases import extreme, percent, persons


def introduce_demo(page: Page, source: str, note: str) -> None:
    """The title, the method, and the bundled data with their `source` and `note`."""
    page.title = "Migration between four US regions: an illustration"
    page.inputs += [Input("Bundled flows", "", [source]), Input("Bundled ages", "", [note])]
    page.explain(
        "The flows of 1975-80 are scaled to meet each region's population in 1985 and 1990.",
        "The matrix logarithm turns the five-year table into yearly rates, and the standard "
        "schedule of Rogers and Castro (1981) gives them an age pattern.",
        "Those rates, with illustrative mortality and fertility, give a multiregional life table "
        "and a projection (Rogers 1975).",
    )


def answer_demo(
    page: Page, flows: xr.DataArray, census: xr.DataArray, table: xr.Dataset, future: xr.Dataset
) -> None:
    """One figure from each step, and how the estimate compares with the `census`."""
    estimated, counted = (persons(between_regions(x).sum()) for x in (flows, census))
    years = table["life_expectancy"].isel({AGE: 0})
    at_home = years.where(years[ORIGIN] == years[DESTINATION]).sum(DESTINATION)
    share, region = extreme(at_home / years.sum(DESTINATION), highest=True)
    end = future["population"].isel({YEAR: -1})
    year = f"{float(end[YEAR]):g}"
    page.answer(
        f"An estimated {estimated} people changed region between 1985 and 1990; the census counted "
        f"{counted}.",
        f"At such rates, those born in the {region[ORIGIN]} would stay most, living "
        f"{percent(share)} of their lives there, and the population would be {persons(end.sum())} "
        f"in {year}. Those two figures rest on illustrative ages, and are not for quoting.",
        figures={
            "Migrants in 1985-90, estimated": estimated,
            "Migrants in 1985-90, counted": counted,
            f"Illustrative population in {year}": persons(end.sum()),
        },
    )
