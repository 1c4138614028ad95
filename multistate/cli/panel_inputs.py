"""The survey file and model options of `multistate fit-panel`, as the library's."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from multistate.cli.run import BadInput, Run, needed
from multistate.io.formats.stated_table import number_text
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import nearest_hint
from multistate.labels.names import AGE, STATE, listing
from multistate.panel import wide_files
from multistate.panel.visits import PERSON, WEIGHT
from multistate.regression.design_matrix import uses

Options = dict[str, Any]
Pair = tuple[str, str]
ALL = "all"
TRACED = "traced alive"


def _halves(text: str, mark: str, flag: str, example: str) -> Pair:
    one, found, other = (part.strip() for part in text.partition(mark))
    if not (one and found and other):
        raise BadInput(f"{flag} has {text!r}. Write it as in {flag} {example}.")
    return one, other


def _named(texts: Sequence[str], flag: str, example: str) -> dict[str, str]:
    pairs = [_halves(text, "=", flag, example) for text in texts]
    if len(named := dict(pairs)) < len(pairs):
        names = pd.Index([name for name, _ in pairs])
        raise BadInput(f"{flag} repeats {listing(names[names.duplicated()])}. Give each once.")
    return named


def pairs_of(texts: Sequence[str], flag: str) -> list[Pair]:
    """Pairs of states, each written as A:B."""
    return [_halves(text, ":", flag, "well:ill,ill:well") for text in texts]


def sets_of(texts: Sequence[str]) -> dict[str, list[str]]:
    """The states that each label may stand for."""
    named = _named(texts, "--sets", "alive=well,ill")
    return {label: [state.strip() for state in text.split(",")] for label, text in named.items()}


def formulas_of(frame: pd.DataFrame, options: Options) -> tuple[str, dict[Pair, str]]:
    """The formula of all transitions, and of those that have their own."""
    own = _named(options["formula_for"], "--formula-for", "'ill:well=age + sex'")
    named = {options["time"], *frame, *_named(options["wide"], "--wide", "state=health_#")}
    has_age = AGE in named or (STATE not in frame and wide_files.wave_columns(frame, AGE))
    common = options["formula"] or (AGE if has_age else "1")
    return common, dict(zip(pairs_of(list(own), "--formula-for"), own.values(), strict=True))


def given_mix(frame: pd.DataFrame, living: Sequence[str]) -> Array:
    """The share of each living state, from the file of --start-distribution."""
    if set(frame) != {STATE, "share"} or sorted(frame[STATE].map(number_text)) != sorted(living):
        raise BadInput(
            "The file of --start-distribution needs just the columns 'state' and 'share', and one "
            f"row for each of {listing(living, 20)}."
        )
    shares = pd.to_numeric(frame["share"], errors="coerce").set_axis(frame[STATE].map(number_text))
    values = shares[list(living)].to_numpy(dtype=float, na_value=np.nan)
    if not (np.isfinite(values).all() and values.min() >= 0 and values.sum() > 0):
        raise BadInput(
            "The shares of --start-distribution must be numbers, none negative and not all 0."
        )
    return np.asarray(values / values.sum())


def _patterns(frame: pd.DataFrame, options: Options, formulas: Sequence[str]) -> dict[str, str]:
    """What --wide gives, and the columns needed that are found only with a wave's number."""
    given = _named(options["wide"], "--wide", "state=health_#")
    stems = dict.fromkeys(str(name).rstrip("0123456789").rstrip("_. ") for name in frame)
    stems |= dict.fromkeys(stem.removesuffix("_w").removesuffix("_wave") for stem in stems)
    covariates = [
        stem
        for stem in stems
        if stem.isidentifier() and stem not in frame and any(uses(f, stem) for f in formulas)
    ]
    return {name: name for name in (STATE, options["time"], *covariates)} | given


def _long(run: Run, frame: pd.DataFrame, options: Options, formulas: Sequence[str]) -> pd.DataFrame:
    """A row for each person and wave, with the states as text."""
    time = options["time"]
    if not options["wide"] and (STATE in frame or not wide_files.wave_columns(frame, STATE)):
        if absent := [name for name in (PERSON, time, STATE) if name not in frame]:
            raise BadInput(
                f"{options['path'].name} has no column {listing(absent)}; it has "
                f"{listing(frame, 20)}. Name it with --column THEIRS={absent[0]}; or, if each wave "
                "has its own columns, with --wide state=PATTERN, in which # is the wave's number."
            )
        return frame.astype({STATE: object})
    patterns = _patterns(frame, options, formulas)
    long = wide_files.from_wide(frame, patterns, time)
    sources = (
        listing(wide_files.wave_columns(frame, one).values(), 3) for one in patterns.values()
    )
    found = "; ".join(f"{name} from {text}" for name, text in zip(patterns, sources, strict=True))
    missed = long[STATE].isna()
    run.say(
        f"{len(frame):,} persons in {len(long) // len(frame)} waves: {found}. "
        f"{missed.sum():,} of their {len(long):,} waves have no state."
    )
    return long.assign(**{STATE: long[STATE].map(number_text, na_action="ignore")})


def _with_ends(
    run: Run, panel: pd.DataFrame, options: Options, wide: bool
) -> tuple[pd.DataFrame, bool]:
    """The panel with its deaths and tracing as rows, and whether any is one of tracing."""
    time, death = options["time"], options["death"]
    for name in ("death_age", "alive_age"):
        if options[name] is not None:
            needed(death, "--death", f"with --{name.replace('_', '-')}, as in --death dead")
    if death is None:
        return panel, False
    if options["death_age"] is not None:
        panel = wide_files.with_deaths(panel, options["death_age"], time, death)
    elif wide:
        panel = wide_files.without_repeated_deaths(panel, death)
        if options["exact_death"] and not run.given("exact_death"):
            raise BadInput(
                f"Say what the {time} of a wave that reports a death is: that of the death, with "
                "--exact-death, or that of the wave, with --no-exact-death. If deaths have a "
                "column of their own, name it with --death-age."
            )
    if options["alive_age"] is not None:
        panel = wide_files.with_survival(panel, options["alive_age"], time, death, TRACED)
        if not (traced := bool((panel[STATE] == TRACED).any())):
            run.idle("where no survivor was traced beyond their last wave", "alive_age")
        return panel, traced
    if options["death_age"] is not None:
        wide_files.report_late_deaths(panel[panel[STATE].notna()], time, death)
    return panel, False


def _refuse_ends(panel: pd.DataFrame, states: Sequence[str]) -> None:
    """Refuse to fit moves out of a state that no one leaves, which is most likely death."""
    known = panel[panel[STATE].notna()]
    following = known.groupby(PERSON)[STATE].shift(-1)
    left = set(known[STATE][following.notna() & (following != known[STATE])])
    if left and (ends := [state for state in states if state not in left]):
        raise BadInput(
            f"No one leaves {listing(ends)}, but --transitions {ALL} has moves out of it. If it is "
            f"death, say --death {ends[0]}. Otherwise list the moves in --transitions."
        )


def _check_weights(panel: pd.DataFrame, options: Options) -> None:
    if options["weights"] is not None and WEIGHT not in panel:
        like = [name for name in panel if re.search("weight|wg?t|wght", str(name), re.IGNORECASE)]
        raise BadInput(
            f"--weights needs a column {WEIGHT!r}, but there are only {listing(panel, 20)}. Name "
            f"it, as in --column {like[0] if like else 'THEIRS'}={WEIGHT}."
        )


def _transitions(panel: pd.DataFrame, options: Options, sets: Sequence[str]) -> list[Pair]:
    states = [state for state in sorted(panel[STATE].dropna().unique()) if state not in sets]
    death, given = options["death"], options["transitions"]
    if death is not None and death not in states:
        raise BadInput(
            f"--death is {death!r}{nearest_hint(death, states)}, but the states are "
            f"{listing(states, 20)}. Correct it, or give the ages at death with --death-age."
        )
    if not given:
        raise BadInput(
            f"--transitions is needed: the direct moves between {listing(states, 20)}, as in "
            f"--transitions {states[0]}:{states[-1]},... or --transitions {ALL}."
        )
    if given == [ALL]:
        if death is None:
            _refuse_ends(panel, states)
        return [(one, other) for one in states for other in states if other != one != death]
    return pairs_of(given, "--transitions")


def panel_and_model(
    run: Run, frame: pd.DataFrame, options: Options
) -> tuple[pd.DataFrame, Options]:
    """The panel, and the arguments of `fit_panel` that describe states and formulas."""
    common, own = formulas_of(frame, options)
    sets, death = sets_of(options["sets"]), options["death"]
    formulas = [common, *own.values()]
    wide = bool(options["wide"]) or STATE not in frame
    panel = _long(run, frame, options, formulas)
    _check_weights(panel, options)
    if options["states"]:
        labels = _named(options["states"], "--states", "1=well,2=ill")
        panel[STATE] = wide_files.labelled(panel[STATE], labels, [*sets, death])
    panel, traced = _with_ends(run, panel, options, wide)
    panel = panel[panel[STATE].notna()] if wide else panel
    moves = _transitions(panel, options, [*sets, TRACED])
    if traced:
        sets[TRACED] = list(dict.fromkeys(s for move in moves for s in move if s != death))
    confused = options["misclassified"]
    return panel.reset_index(drop=True), {
        "transitions": moves,
        "formula": dict.fromkeys(moves, common) | own,
        "sets": sets or None,
        "misclassified": pairs_of(confused, "--misclassified") if confused else None,
    }
