"""Inputs that hold records, with the reading options and `--select` of every command."""

from collections.abc import Mapping, Sequence

import pandas as pd
import xarray as xr

from multistate.cli.file_option import Source
from multistate.cli.input_options import Rule, prefix_hint, reading_arguments
from multistate.cli.run import BadInput, Run
from multistate.cli.selection import picked
from multistate.io.records import records_with_unused
from multistate.labels.align import nearest_hint
from multistate.labels.names import listing

FOR_RECORDS = ("columns", "sheet", "decimal", "missing", "encoding", "max_bytes")


def _selected(run: Run, frame: pd.DataFrame, source: Source, rules: Sequence[Rule]) -> pd.DataFrame:
    """The rows that `--select` picks. A selection for this input alone wins."""
    for column in dict.fromkeys(str(rule.key) for rule in rules):
        own = [rule for rule in rules if rule.key == column]
        own = [rule for rule in own if rule.sources] or own
        values = frame[column].dropna().drop_duplicates().tolist()
        # Under a name of its own, so that a column called `age` is not taken for age groups.
        dim = f"value of {column}"
        labels = picked(
            xr.DataArray(values, {dim: values}), dim, [r.value for r in own], source.name
        )
        kept = frame[column].isin(labels.values.ravel().tolist())
        run.say(f"{own[-1]} keeps {kept.sum():,} of the {len(frame):,} rows of {source.name}.")
        frame = frame[kept]
    return frame.reset_index(drop=True)


def _report_unused(run: Run, used: set[str], columns: list[str]) -> None:
    for rule in (rule for rule in run.files.rules if str(rule) not in used):
        hint = "" if rule.sources else prefix_hint(rule.key or rule.typed, run.sources)
        if rule.name == "select":
            raise BadInput(
                f"{rule} picks nothing: there is no column {rule.key!r}"
                f"{nearest_hint(rule.key, columns)}, only "
                f"{listing(dict.fromkeys(columns), 20)}.{hint}"
            )
        why = "no input has that column" if rule.name == "columns" else "no input needs it"
        run.warn(f"{rule} has no effect: {why}.{hint}")
    if run.files.chunks:
        run.warn("--chunks has no effect on records, which are held in memory.")


def _read(run: Run, source: Source) -> tuple[pd.DataFrame, set[str]]:
    """One input as selected, and the options that had an effect on it."""
    if source.column:
        raise BadInput(f"{source.path} holds records, which are read whole. Name no column.")
    rules = [rule for rule in run.files.rules if source in (rule.sources or [source])]
    options, reading = reading_arguments([rule for rule in rules if rule.name in FOR_RECORDS])
    frame, unused = records_with_unused(source.path, **options)
    picks = [rule for rule in rules if rule.name == "select" and rule.key in frame]
    used = {str(rule) for rule in (*reading, *picks) if (rule.name, rule.key) not in unused}
    return _selected(run, frame, source, picks), used


def read_all_records(run: Run, unselectable: Mapping[str, str]) -> dict[Source, pd.DataFrame]:
    """Every input that the run still needs. `unselectable` has advice for some columns."""
    frames, used = {}, set()
    for rule in run.files.rules:
        if rule.name == "select" and rule.key in unselectable:
            raise BadInput(f"{rule} would bias the result. {unselectable[str(rule.key)]}")
    for source in list(run.unread):
        frames[source], own = _read(run, source)
        used |= own
        run.used(source, f"{len(frames[source]):,} rows")
    _report_unused(run, used, [str(name) for frame in frames.values() for name in frame])
    return frames
