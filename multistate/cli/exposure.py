"""The years and people of --population that go with a table of counts."""

import numpy as np
import xarray as xr

from multistate.cli.file_option import Source
from multistate.cli.run import BadInput, Run
from multistate.labels.intake import scalar_labels
from multistate.labels.names import AGE, SEX, YEAR, listing, show
from multistate.labels.sexes import FEMALE, MALE, with_one_sex_dimension


def own_years(persons: xr.DataArray, counts: xr.DataArray, source: Source) -> xr.DataArray:
    """The population of each year of `counts`, if both say which years they are for."""
    if YEAR not in persons.dims or YEAR not in counts.coords:
        return persons
    years = counts[YEAR].values
    if (absent := np.setdiff1d(years, persons[YEAR].values)).size:
        shared = np.setdiff1d(years, absent)
        way = f", or pick from those that it has: --select {source.prefix}:year="
        raise BadInput(
            f"{source.name} has the years {listing(absent)}, which --population lacks. Add them to "
            f"it{way + ','.join(map(str, shared)) if shared.size else ''}."
        )
    return persons.sel({YEAR: years})


def in_register_years(run: Run, population: Source, register: Source) -> xr.DataArray:
    """A life table's population for its register, though a year was selected for the deaths."""
    persons, moves = run.read(population), run.read(register)
    whole = run.files.tables[population][0]
    if YEAR in persons.dims or YEAR not in whole.dims or YEAR not in moves.coords:
        return persons
    if not moves[YEAR].isin(whole[YEAR]).all():
        return persons
    run.say("--register is divided by the --population of its own years.")
    every = run.files.select(population, whole.rename({YEAR: "_year"})).rename(_year=YEAR)
    return with_one_sex_dimension({"--": every}, SEX)["--"] if SEX in persons.coords else every


def warn_of_other_years(
    run: Run, persons: xr.DataArray, counts: xr.DataArray, source: Source
) -> None:
    """Warn if one year's people are to serve other years' counts, which averaging would hide."""
    year = scalar_labels(persons).get(YEAR)
    if year is not None and {*counts[YEAR].values} != {year}:
        run.warn(
            f"{source.name} is for {listing(counts[YEAR].values)}, but is divided by the "
            f"--population of {year}, so the rates are off by as much as the population changed. "
            "Give --population for the same years, and select no year from it."
        )


def _opposite(one: object, other: object) -> bool:
    """Whether two labels are a woman's and a man's, however each is spelled."""
    labels = {str(one).casefold(), str(other).casefold()}
    return bool(labels & FEMALE and labels & MALE)


def refuse_other_people(persons: xr.DataArray, counts: xr.DataArray, source: Source) -> None:
    """Refuse to divide deaths or moves by the people of another sex or age."""
    for dim, label in scalar_labels(persons).items():
        if dim not in (SEX, AGE) or dim not in counts.coords:
            continue
        theirs = counts[dim].values.ravel()
        if theirs.size > 1 or _opposite(label, theirs[0]):
            raise BadInput(
                f"{source.name} is for {dim} {listing(theirs, 3)}, and cannot be divided by the "
                f"--population of {dim} {show(label)} alone. Leave out the selection, or select "
                f"from every input, as with --select {dim}={label}."
            )


def refuse_one_sex_for_both(run: Run, deaths: Source, moving: Source | None) -> None:
    """Refuse a life table for several sexes from the deaths that were selected of one."""
    sex = scalar_labels(run.files.table(deaths)).get(SEX)
    selected = SEX in run.files.tables[deaths][0].dims
    if moving is None or not selected or str(sex).casefold() not in FEMALE | MALE:
        return
    if (table := run.files.table(moving, ages=False)).sizes.get(SEX, 1) > 1:
        raise BadInput(
            f"{deaths.name} is for sex {show(sex)} alone, and {moving.name} for "
            f"{listing(table[SEX].values)}, so all would die at that sex's rates. Leave out the "
            f"selection, or select from every input with --select sex={sex}. To lend one sex's "
            "death rates on purpose, give them as --mortality."
        )


def for_whole_register(
    run: Run, persons: xr.DataArray, moves: xr.DataArray, table: xr.DataArray
) -> xr.DataArray:
    """Warn if one sex or age is to bear a register of all. Its label is then no longer true."""
    for dim, label in scalar_labels(persons).items():
        if dim in (SEX, AGE) and dim not in moves.coords and table.sizes.get(dim, 1) > 1:
            run.warn(
                f"--population is for {dim} {show(label)} alone, and --register is not by {dim}, "
                "so all its moves are put down to those people and the rates are too high. Leave "
                "out the selection; or if --register is for them alone, select them from the "
                "table too."
            )
            persons = persons.drop_vars([dim])
    return persons
