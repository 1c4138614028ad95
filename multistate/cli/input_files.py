"""The inputs of a run: all read before any is used, so that no option is lost on them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress

import numpy as np
import xarray as xr

from multistate.cli.file_option import Source
from multistate.cli.input_options import Rule, parse_rules, prefix_hint, reading_arguments
from multistate.cli.input_reading import read_input
from multistate.cli.selection import dims_picked, picked
from multistate.errors import AssumptionWarning, LabelError, MultistateError, warn
from multistate.io.read import read_with_unused
from multistate.io.read_options import SeveralValuesError
from multistate.labels.ages import age_widths, by_age
from multistate.labels.align import nearest_hint
from multistate.labels.names import AGE, DESTINATION, DRAW, SCENARIO, SEX, YEAR, listing
from multistate.labels.sexes import with_one_sex_dimension
from multistate.repeat.repeat_models import STORED, as_stored
from multistate.wording import wordings

MODELS = ("--model", "--prior")
# The inputs that hold persons or events, and are combined with one another as such.
AMOUNTS = (
    *("--population", "--moves", "--flows", "--deaths", "--births", "--register", "--totals"),
    *("--immigration", "--emigrants", "--margin", "--departures", "--arrivals"),
    *("--start-population", "--end-population", "--net-migration", "--fixed-emigrants"),
    *("--fixed-departures", "--special", "--constraints", "--observed", "--sent", "--received"),
)
# These say whom an estimate is for, though they need not be in the detail of its margins.
PATTERNS = ("--offset", "--fixed", "--age-profile")
CHILDREN = ("--births", "--fertility")
# These go with the --population of their own years, if they say which those are.
OF_POPULATION = ("--moves", "--deaths", "--register", "--exit-rate", "--births", "--emigrants")


def _is_amount(source: Source, dim: str) -> bool:
    if not source.flag:
        return source.usual[0] not in ("rates", "probabilities")
    if source.key == "net_migration":
        return True
    # Fertility counts the children of both sexes, or of one.
    return source.flag in AMOUNTS or (source.flag, dim) == ("--fertility", SEX)


class InputFiles:
    """Reads the sources with their options, and picks what `--select` asks for."""

    def __init__(
        self,
        sources: Sequence[Source],
        options: Mapping[str, Sequence[str]],
        chunks: dict[str, int] | None,
        note: Callable[[str], None],
        mentioned: str = "",
    ) -> None:
        self.sources, self.chunks, self.note = sources, chunks, note
        self.mentioned = mentioned
        self.rules = parse_rules(options, sources)
        self.tables: dict[Source, list[xr.DataArray]] = {}
        self.used: set[str] = set()
        self.single_ages: dict[float, tuple[float, Source]] = {}

    def _rules_for(self, source: Source) -> list[Rule]:
        # A saved model is in our own layout, whatever the other files are in.
        return [
            rule
            for rule in self.rules
            if source in (rule.sources or ())
            or (rule.sources is None and (source.flag not in MODELS or rule.name == "select"))
        ]

    def _read(self, source: Source, value: str | None) -> xr.DataArray:
        options, rules = reading_arguments(self._rules_for(source))
        if source.flag in MODELS:
            table, unused = read_with_unused(source.path, value=value, **options)
        else:
            options |= {"value": value, "chunks": self.chunks}
            prefix = source.prefix if len(self.sources) > 1 else None
            table, unused = read_input(source.path, options, prefix, self.mentioned)
        self.used |= {str(rule) for rule in rules if (rule.name, rule.key) not in unused}
        return table

    def _variables(self, source: Source) -> list[xr.DataArray]:
        """The one variable to use, or all the parameters of a model."""
        try:
            table = self._read(source, source.column)
        except SeveralValuesError as error:
            if source.flag in MODELS:
                wanted = (*STORED, "exit_rate") if {*STORED} & {*error.candidates} else ()
                return [self._read(source, name) for name in error.candidates if name in wanted]
            names = [n for want in source.usual for n in error.candidates if n.casefold() == want]
            if source.column or not names:
                raise
            return [self._read(source, names[0])]
        return [] if source.flag in MODELS else [table]

    def _check_selection(self, rule: Rule) -> None:
        tables = [table for source in rule.sources or self.sources for table in self.tables[source]]
        if not any(dims_picked(table, str(rule.key)) for table in tables):
            dims = list(dict.fromkeys(dim for table in tables for dim in table.dims))
            who = "that input has no" if rule.sources else "no input has a"
            raise LabelError(
                f"{rule} picks nothing: {who} dimension {rule.key!r}{nearest_hint(rule.key, dims)}"
                f", only {listing(dims) or 'one value'}.{prefix_hint(str(rule.key), self.sources)}"
            )

    def _check_amounts(self, rule: Rule) -> None:
        """Warn if a selection takes part of some counts and must leave others whole."""
        dim = str(rule.key)
        if rule.sources or dim in (YEAR, DESTINATION, DRAW, SCENARIO):
            return
        amounts = {s: self.tables[s][0] for s in self.sources if _is_amount(s, dim)}
        whole = [source for source, table in amounts.items() if not dims_picked(table, dim)]
        # Births need no sex: the projection itself asks about the daughters.
        whole = [source for source in whole if not (dim == SEX and source.flag in CHILDREN)]
        amounts |= {s: self.tables[s][0] for s in self.sources if s.flag in PATTERNS}
        cut = [
            source
            for source, table in amounts.items()
            if any(table[own].size > 1 for own in dims_picked(table, dim))
        ]
        if cut and whole:
            scoped = " ".join(
                f"--select {source.prefix}:{rule.typed}"
                for source, tables in self.tables.items()
                if any(dims_picked(table, dim) for table in tables)
            )
            warn(
                f"{rule} takes part of {cut[0].name}, but all of {whole[0].name}, which is not by "
                f"{dim}. Leave out the selection; or if {whole[0].name} is for that part alone, "
                f"say so with {scoped}.",
                AssumptionWarning,
            )

    def _load(self) -> None:
        for source in self.sources:
            try:
                self.tables[source] = self._variables(source)
            except (MultistateError, OSError) as error:
                self.tables = {}
                if source.scenario is None:
                    raise
                problem = f"In scenario {source.scenario}: {wordings(error)}"
                raise MultistateError(problem) from error
        for rule in {str(rule): rule for rule in self.rules}.values():
            if rule.name == "select":
                self._check_selection(rule)
                self._check_amounts(rule)
            elif str(rule) not in self.used:
                hint = "" if rule.sources else prefix_hint(rule.key or rule.typed, self.sources)
                what = {"columns": "has that column", "labels": "has that label"}
                warn(f"{rule} has no effect: no input {what.get(rule.name, 'needs it')}.{hint}")
        dims = {dim for tables in self.tables.values() for table in tables for dim in table.dims}
        for dim in set(self.chunks or ()) - dims:
            warn(f"--chunks {dim}= has no effect: no input has it{nearest_hint(dim, dims)}.")

    def _selections(self, source: Source, table: xr.DataArray) -> dict[Hashable, list[str]]:
        """The labels wanted, by the table's dimension. Those for this input alone win."""
        wanted: dict[bool, dict[Hashable, list[str]]] = {False: {}, True: {}}
        for rule in self._rules_for(source):
            for dim in dims_picked(table, str(rule.key)) if rule.name == "select" else ():
                wanted[rule.sources is not None].setdefault(dim, []).append(rule.value)
        return wanted[False] | wanted[True]

    def _check_ages(
        self, source: Source, whole: xr.DataArray, part: xr.DataArray, texts: list[str]
    ) -> None:
        """Say if the groups reach further than was asked, or further in one input."""
        whole = by_age(whole, source.name)
        last = float(part[AGE].max())
        width = float(age_widths(whole, gaps=True)[np.searchsorted(whole[AGE].values, last)])
        _, dots, end = texts[-1].rpartition("..")
        if dots and end.isdecimal() and last <= int(end) < last + width - 1:
            group = f"{last:g}+" if np.isinf(width) else f"{last:g}-{last + width - 1:g}"
            self.note(f"--select age={texts[-1]} takes the whole of the group {group}.")
        if AGE not in part.dims:
            theirs, other = self.single_ages.setdefault(last, (width, source))
            if theirs != width:
                end = f"{last + max(width, theirs) - 1:g}".removesuffix("inf")
                raise LabelError(
                    f"The group from age {last:g} is not as wide in {source.name} as in "
                    f"{other.name}. Use --select age={last:g}..{end} for the same ages in both."
                )

    def _takes_own_years(self, source: Source) -> bool:
        """Whether `source` needs --population in its own years, and no undated counts need one."""
        events = [
            other
            for other in self.sources
            if other.flag in OF_POPULATION or (not other.flag and "moves" in other.usual[:1])
        ]
        counts = (self.tables[other][0] for other in events if other.flag != "--exit-rate")
        return source in events and all(YEAR in table.coords for table in counts)

    def _picked(
        self, source: Source, table: xr.DataArray, dim: Hashable, texts: list[str]
    ) -> xr.DataArray:
        """As `picked`. Years that only other inputs have are meant for those."""
        try:
            return picked(table, dim, texts, source.name)
        except LabelError as error:
            scoped, own = [], dim == YEAR and self._takes_own_years(source)
            people = [other for other in self.sources if own and other.flag == "--population"]
            for other in self.sources if dim == YEAR else ():
                if other in people:
                    continue
                theirs = self.tables[other][0]
                if YEAR in theirs.coords and self._selections(other, theirs).get(YEAR) == texts:
                    with suppress(LabelError):
                        picked(theirs, dim, texts, other.name)
                        scoped.append(f"--select {other.prefix}:year={','.join(texts)}")
            if not scoped and any(YEAR in self.tables[other][0].dims for other in people):
                raise LabelError(
                    f"{error} Leave out the selection: {source.name} goes with the --population "
                    "of its own years."
                ) from error
            if not scoped:
                raise
            way = f"If that is meant for the other inputs alone, use {' '.join(scoped)}."
            raise LabelError(f"{error} {way}") from error

    def select(self, source: Source, table: xr.DataArray, *, ages: bool = True) -> xr.DataArray:
        """What `--select` picks from a table of this source, perhaps leaving its ages whole."""
        for dim, texts in self._selections(source, table).items():
            if dim == AGE and not ages:
                continue
            whole, table = table, self._picked(source, table, dim, texts)
            if dim == AGE and AGE in whole.dims and whole[AGE].dtype.kind in "iuf":
                self._check_ages(source, whole, table, texts)
            if dim == DESTINATION and 1 < table[dim].size < whole[dim].size:
                warn(
                    f"--select leaves out of {source.name} those who go to the other states, so "
                    "the result is for a world without them. To keep them, merge those states "
                    "with `multistate convert --merge`.",
                    AssumptionWarning,
                )
        return table

    def table(self, source: Source, *, ages: bool = True) -> xr.DataArray:
        """The source's table. The first call reads them all."""
        if not self.tables:
            self._load()
        table = self.select(source, self.tables[source][0], ages=ages)
        if any(SEX in other.dims for tables in self.tables.values() for other in tables):
            table = with_one_sex_dimension({source.name: table}, SEX)[source.name]
        return table

    def model(self, source: Source) -> xr.Dataset:
        """A saved model. The period or sex that it was fitted on does not bind its use."""
        if not self.tables:
            self._load()
        if not self.tables[source]:
            raise MultistateError(f"{source.path} holds no model. Make one with --save-model.")
        parameters = [x if x.name == "exit_rate" else as_stored(x) for x in self.tables[source]]
        if any(values.name == "exit_rate" for values in parameters):
            # Beside the exit rates, a table of rows repeats a national figure for every state.
            parameters = [
                values if values.name == "exit_rate" else as_stored(values, by_state=False)
                for values in parameters
                if values.name != "exit_rate" or source.flag == "--prior"
            ]
        # Exit rates with one age only name the group that they were fitted to.
        return xr.Dataset(
            {x.name: self.select(source, x, ages=x.sizes.get(AGE) != 1) for x in parameters}
        )
