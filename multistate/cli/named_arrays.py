"""The entries of --paths, --constraints and --history, as the library's arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from multistate.cli.file_option import Source
from multistate.cli.named_values import Entry
from multistate.cli.run import BadInput, Run
from multistate.labels.align import by_state, nearest_hint
from multistate.labels.intake import scalar_labels
from multistate.labels.names import SEX, STATE, YEAR, listing
from multistate.labels.sexes import sex_dimension

EARLIEST, LATEST = 200, 500  # Years from the start, beyond which a key is no year.


@dataclass
class NamedArrays:
    """Reads the entries of one `flag`, whose labels are the states and sexes of `people`."""

    run: Run
    flag: str
    people: xr.DataArray
    start: int

    @property
    def _labels(self) -> dict[str, dict[str, object]]:
        people = by_state(self.people)
        dims = {STATE: STATE, SEX: sex_dimension(people)}
        return {
            name: {str(label): label for label in people[dim].values.tolist()}
            for name, dim in dims.items()
            if dim in people.dims
        }

    def _placed(self, text: str, entry: Entry) -> tuple[str, object]:
        """The dimension and label that a text names. It may be a sum, or start with DIM=."""
        dim, equals, rest = text.partition("=")
        known = self._labels
        if equals and dim in known:
            known, text = {dim: known[dim]}, rest
        found = [(dim, labels[text]) for dim, labels in known.items() if text in labels]
        if not found and self.flag == "--constraints":
            parts = {part.strip() for part in text.split("+")}
            found = [(dim, text) for dim, labels in known.items() if parts <= {*labels}]
        if len(found) > 1:
            raise BadInput(
                f"{text!r} in {self.flag} {entry} is a state and a sex. Write state={text} or "
                f"sex={text}."
            )
        if not found:
            labels = [label for own in known.values() for label in own]
            raise BadInput(
                f"{text!r} in {self.flag} {entry} is no state or sex of --population"
                f"{nearest_hint(text, labels)}, which has {listing(labels, 12)}. For ages, give a "
                "file."
            )
        return found[0]

    def _anchors(self, entries: Sequence[Entry]) -> xr.DataArray:
        """Numbers for the same labels: one for all years, or one for each of some."""
        first, years = entries[0], [e.year for e in entries if e.year is not None]
        if len({*years}) < len(entries) > 1:
            raise BadInput(
                f"{self.flag} gives a year twice in {listing(map(str, entries))}. Keep one."
            )
        for year in years:
            if not -EARLIEST < year - self.start < LATEST:
                raise BadInput(
                    f"{self.flag} {first.name} has {year:g} where the year belongs. Write labels, "
                    f"then the year, then the value, as in {first.name}=LABEL:{self.start}:VALUE."
                )
        if not years:
            return xr.DataArray(first.value)
        labels = [int(year) if year.is_integer() else year for year in years]
        return xr.DataArray([entry.value for entry in entries], {YEAR: labels})

    def _pieces(self, entries: Sequence[Entry]) -> dict[str, list[tuple[Entry, xr.DataArray]]]:
        """By name, an array for each file and for each set of labels, with its first entry."""
        groups: dict[object, list[Entry]] = {}
        for entry in entries:
            key = (entry.name, frozenset(entry.labels), *entry.sources)
            groups.setdefault(key, []).append(entry)
        pieces: dict[str, list[tuple[Entry, xr.DataArray]]] = {}
        for group in groups.values():
            first = group[0]
            is_file = isinstance(first.value, Source)
            data = self.run.read(first.sources[0]) if is_file else self._anchors(group)
            for dim, label in (self._placed(text, first) for text in first.labels):
                if dim in data.coords:
                    raise BadInput(f"{self.flag} {first} gives its {dim} twice. Give it once.")
                data = data.expand_dims({dim: [label]})
            pieces.setdefault(first.name, []).append((first, data))
        return pieces

    def listed(self, entries: Sequence[Entry]) -> dict[str, list[xr.DataArray]]:
        """Each name's arrays, which all hold at once. Messages call each by its entry."""
        pieces, argument = self._pieces(entries), self.flag[2:]
        self.run.rename(
            **{
                f"{argument}['{name}'][{k}]": self._called(entry)
                for name, own in pieces.items()
                for k, (entry, _) in enumerate(own)
            }
        )
        return {name: [data for _, data in own] for name, own in pieces.items()}

    def _called(self, entry: Entry) -> str:
        if entry.sources:
            return entry.sources[0].name
        return f"{self.flag} {entry.name}" + f" for {', '.join(entry.labels)}" * bool(entry.labels)

    def _on_all_labels(self, data: xr.DataArray, entry: Entry) -> xr.DataArray:
        """By year, and by every state or sex if by any: NaN for those that it is not for."""
        data = by_state(data)
        data = data.expand_dims([d for d in (YEAR, STATE, SEX) if d in scalar_labels(data)])
        data = data if YEAR in data.dims else data.expand_dims({YEAR: [self.start]})
        for dim, labels in self._labels.items():
            if dim in data.dims:
                own = [self._placed(f"{dim}={x}", entry)[1] for x in data[dim].values.tolist()]
                data = data.assign_coords({dim: own}).reindex({dim: list(labels.values())})
        return data

    def _overlaid(self, pieces: Sequence[tuple[Entry, xr.DataArray]]) -> xr.DataArray:
        """One array, in which a series for more particular labels takes the place of a general."""
        name = pieces[0][0].name
        arrays = [self._on_all_labels(data, entry) for entry, data in pieces]
        if name == "net_migration" and len({frozenset(x.dims) for x in arrays}) > 1:
            raise BadInput(
                f"The entries of {self.flag} {name} count persons, and differ in detail. Give all "
                "by the same dimensions, and any sum as --constraints."
            )
        ranks = [
            len({STATE, SEX} & {*x.dims}) + len(entry.labels)
            for (entry, _), x in zip(pieces, arrays, strict=True)
        ]
        arrays = list(xr.align(*arrays, join="outer"))
        result = xr.DataArray(np.nan)
        for rank in sorted({*ranks}):
            layer = xr.DataArray(np.nan)
            for data in (x for x, own in zip(arrays, ranks, strict=True) if own == rank):
                if YEAR in layer.dims and (layer.notnull().any(YEAR) & data.notnull()).any():
                    raise BadInput(
                        f"Two entries of {self.flag} {name} are for the same people. Keep one, or "
                        "give one file with all the years."
                    )
                layer = data.where(data.notnull(), layer)
            result = layer.where(layer.notnull().any(YEAR), result)
        return result

    def joined(self, entries: Sequence[Entry]) -> dict[str, xr.DataArray]:
        """One array for each name."""
        return {
            name: own[0][1] if len(own) == 1 and not own[0][0].labels else self._overlaid(own)
            for name, own in self._pieces(entries).items()
        }
