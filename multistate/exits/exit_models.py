"""The models of all the exits of a table of episodes: set up, fitted, tabulated and predicted."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import (
    AssumptionWarning,
    MissingDataWarning,
    MultistateError,
    RepairWarning,
    warn,
)
from multistate.exits.episodes import Episodes
from multistate.exits.estimators import over_states
from multistate.exits.exit_blocks import (
    Covariates,
    Drawn,
    Exit,
    Model,
    cox_model,
    curve_model,
    piecewise_model,
)
from multistate.exits.fit_options import Sharing, Strata, shared_across
from multistate.exits.fit_tables import Reported, labelled, report_lone, tabulated
from multistate.exits.profiles import PROFILE, design_for, naming_origins, report_references
from multistate.kernels.likelihoods.risk_sets import exposure
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import AGE, DESTINATION, DRAW, MATRIX, ORIGIN, cells, listing
from multistate.regression.design_matrix import Design
from multistate.regression.joint_fits import Sampling, Spread, fit_blocks
from multistate.wording import either


@dataclass(frozen=True)
class ExitOptions:
    """The checked arguments of `fit_exit`. `groups` are age bounds and widths."""

    formula: str
    baseline: str
    cause_specific: bool
    groups: tuple[Array, Array]
    shape: Mapping[str, str]
    sharing: Sharing
    strata: Strata | None
    ties: str
    sampling: Sampling


def _effects(design: Design, values: Any) -> Any:
    """`values`, whose last axis is by term, without the intercept."""
    if design.intercept is None:
        raise MultistateError(
            "The baseline is the intercept. Take '0 +' or '- 1' out of `formula` and `shape`."
        )
    return values[..., 1:] if design.intercept == 0 else np.delete(values, design.intercept, -1)


def _terms(design: Design) -> list[str]:
    return list(_effects(design, np.array(design.terms, dtype=object)))


class ExitModels:
    """The fit of every exit from the origins `chosen`, and its rates for the profiles `wanted`."""

    def __init__(
        self,
        episodes: Episodes,
        chosen: list[int],
        options: ExitOptions,
        wanted: pd.DataFrame | None,
    ) -> None:
        self.episodes, self.chosen, self.options, self.wanted = episodes, chosen, options, wanted
        size, strata = len(episodes.states), options.strata
        self.size = (size, size if options.cause_specific else 1)
        left = np.bincount(episodes.origin[episodes.destination >= 0], minlength=size) > 0
        self.left = [i for i in chosen if left[i]]
        self.terms: list[str] = []
        self.designs: list[Design] = []
        self.renamed: dict[str, str] = {}
        self.models: list[Model] = []
        if wanted is not None:
            self.wanted_strata = strata.of(wanted) if strata else np.zeros(len(wanted), int)
        if self.left:
            self._set_up(episodes.take(np.isin(episodes.origin, self.left)))
        self.fits = fit_blocks([model.block for model in self.models], options.sampling)
        self.spreads: list[Spread] = list(dict.fromkeys(fit.spread for fit in self.fits.values()))
        self._predictions = []
        for model in self.models if wanted is not None else ():
            stratum = model.exit.stratum
            rows = np.flatnonzero((self.wanted_strata == stratum) | (stratum is None))
            if len(rows):
                further, rates = model.predictor(self.fits[model.block], self.profiles.take(rows))
                self.spreads += further
                self._predictions.append((model.exit.cell, rows, rates))
        self._report_repairs()

    def _set_up(self, own: Episodes) -> None:
        options, rows = self.options, own.covariates()
        with naming_origins(own):
            design = design_for(options.formula, rows)
            shape = {k: design_for(text, rows) for k, text in options.shape.items()}
            if self.wanted is not None:
                self.profiles = Covariates(
                    _effects(design, design.at(self.wanted)),
                    {name: _effects(d, d.at(self.wanted)) for name, d in shape.items()},
                    self.wanted_strata,
                )
        covariates = Covariates(
            _effects(design, design.values),
            {name: _effects(d, d.values) for name, d in shape.items()},
            options.strata.code[own.rows] if options.strata else np.zeros(len(rows), int),
        )
        self.terms, self.designs = _terms(design), [design, *shape.values()]
        across = _effects(design, np.array(shared_across(options.sharing, design), dtype=object))
        shape_terms = {name: _terms(d) for name, d in shape.items()}
        for i, stratum, there in self._at_risk(own, covariates.stratum):
            whole = len(there) == len(rows)
            part, values = (own, covariates) if whole else (own.take(there), covariates.take(there))
            left = part.destination >= 0
            for j in np.unique(part.destination[left]).tolist() if options.cause_specific else [0]:
                moved = part.destination == j if options.cause_specific else left
                effects: list[Hashable] = [
                    (term, None if ORIGIN in dims else i, None if DESTINATION in dims else j)
                    for term, dims in zip(self.terms, across, strict=True)
                ]
                if moved.any():
                    exit = Exit((i, j), stratum, part, moved, values, effects, shape_terms)
                    self.models.append(self._model(exit))

    def _at_risk(self, own: Episodes, strata: Array) -> Iterator[tuple[int, int | None, Array]]:
        """The rows of each origin; by stratum, unless Cox's likelihood takes them all at once."""
        for i in self.left:
            rows = np.flatnonzero(own.origin == i)
            if self.options.strata is None or self.options.baseline == "cox":
                yield i, None, rows
            else:
                for code in np.unique(strata[rows]).tolist():
                    yield i, code, rows[strata[rows] == code]

    def _model(self, exit: Exit) -> Model:
        options, weight = self.options, exit.episodes.weight
        if options.baseline == "piecewise":
            return piecewise_model(exit, options.groups[0])
        if options.baseline != "cox":
            return curve_model(exit, options.baseline, options.groups, options.sampling.unit)
        every = self.episodes.weight
        people = (
            not options.sampling.survey and (np.abs(every - every.round()) <= 1e-6 * every).all()
        )
        copies = weight.round() if people else np.ones(len(weight))
        tied = copies if options.ties == "efron" else None
        return cox_model(exit, options.groups[0], tied, options.sampling)

    def _report_repairs(self) -> None:
        early = np.unique([row for model in self.models for rows in model.early for row in rows])
        if len(early):
            ages = np.unique(self.episodes.stop[np.isin(self.episodes.rows, early)])
            warn(
                f"{len(early)} moves are at exactly age {listing(ages.tolist())}, where a group "
                "begins in which no one spends any time. They count in the group before. Take "
                "that bound out of `ages`.",
                RepairWarning,
            )
        held = [(self.episodes.states[m.exit.cell[0]], m.held) for m in self.models if m.held]
        if held:
            more = f", and some in {len(held) - 1} more models" * (len(held) > 1)
            warn(
                f"The moves from {held[0][0]!r} cannot identify the baseline's "
                f"{listing(held[0][1])}{more}. Those are held as in a fit with no covariates, and "
                "the errors take them as known. The baseline 'piecewise' holds nothing.",
                AssumptionWarning,
            )

    def _reports(self) -> tuple[list[Reported], list[str]]:
        """What each fit says of each cell, and all the terms."""
        strata, taken = self.options.strata, set(self.terms)
        sums: dict[Any, dict[str, Any]] = {}
        first, last = dict[str, float](), dict[str, None]()

        def free(term: str) -> str:
            return self.renamed.setdefault(term, f"baseline {term}") if term in taken else term

        for model in self.models:
            exit = model.exit
            suffix = "" if strata is None or exit.stratum is None else strata.name(exit.stratum)
            own = {free(term + suffix): name for term, name in model.baseline.items()}
            shape = {free(term): name for term, name in model.shape.items()}
            for text, term in zip(own, model.baseline, strict=True):
                first[text] = float(term[4:-1]) if term.startswith("age[") else 0.0
            last |= dict.fromkeys(shape)
            names = own | dict(zip(self.terms, exit.effects, strict=True)) | shape
            found = sums.setdefault((exit.cell, self.fits[model.block]), {})
            found |= {term: {name: 1.0} for term, name in names.items()}
        terms = [*sorted(first, key=first.__getitem__), *self.terms, *last]
        return [Reported(cell, fit, found) for (cell, fit), found in sums.items()], terms

    def report_terms(self) -> None:
        """After `result`, warn of terms that may not mean what they seem to."""
        for design in self.designs:
            report_references(design, self.episodes.frame)
        if renamed := self.renamed:
            warn(
                f"The term {listing(renamed)} is the covariate's, and the baseline's own is called "
                f"{listing(renamed.values())}. Rename the covariate to keep them apart."
            )

    def report_never_left(self) -> None:
        """Say why no origin has coefficients."""
        states, at_risk = self.episodes.states, np.unique(self.episodes.origin)
        idle = [i for i in self.chosen if i not in self.left]
        entered, stayed = ([states[i] for i in idle if (i in at_risk) == x] for x in (False, True))
        causes = [f"No episode starts in {listing(entered)}"] * bool(entered)
        causes += [f"No one leaves {listing(stayed)}"] * bool(stayed)
        if not causes:
            return
        way = either("`origin`", "--origin")
        warn(
            f"{'. '.join(causes)}. So there is no exit to fit there: the rate is taken as 0, no "
            f"coefficient is known, and 'converged' is false. That is right for a final state, "
            f"such as death. Otherwise check the episodes, or name another state as {way}.",
            MissingDataWarning,
        )

    def _rates(self, drawn: Drawn, draws: int) -> Array:
        """By draw, profile, origin, destination and age."""
        ages, own, strata = self.options.groups[0], self.episodes, self.options.strata
        rates = np.zeros((*self.size, len(self.wanted_strata), len(ages), max(draws, 1)))
        for cell, rows, predict in self._predictions:
            rates[cell][rows] = predict(drawn)
        lone = [
            f"origin={own.states[model.exit.cell[0]]!r}, age={age:g}"
            for model in self.models
            for age in model.lone
        ]
        if lone and draws:
            where = "; ".join(list(dict.fromkeys(lone))[:6])
            report_lone(f"the baseline at {where}", "Use wider groups in `ages`.")
        for code in np.unique(self.wanted_strata).tolist():
            part = own if strata is None else own.take(strata.code[own.rows] == code)
            for i in set(self.left) - set(np.unique(part.origin).tolist()):
                fitted = [model.exit.cell[1] for model in self.models if model.exit.cell[0] == i]
                rates[i][np.ix_(fitted, self.wanted_strata == code)] = np.nan
            if self.options.baseline in ("piecewise", "cox"):
                self._warn_of_empty_groups(part, "" if strata is None else strata.name(code)[1:])
        return rates.transpose(4, 2, 0, 1, 3)

    def _warn_of_empty_groups(self, episodes: Episodes, stratum: str) -> None:
        ages = self.options.groups[0]
        own = episodes.from_age(ages[0])
        years = exposure(own.origin, own.start, own.stop, own.weight, ages, len(own.states))
        gaps = (years == 0) & np.isin(np.arange(len(years)), episodes.origin)[:, None]
        if gaps[self.chosen].any():
            empty = over_states({"gaps": ((ORIGIN, AGE), gaps)}, own.states, ages)["gaps"]
            warn(
                f"No one {stratum and f'of {stratum} '}is at risk in {cells(empty[self.chosen])}. "
                "The rates there are set to 0.",
                MissingDataWarning,
            )

    def result(self, drawn: Drawn, draws: int) -> xr.Dataset:
        """All the origins' tables, with the checks still in, and the rates for `drawn`."""
        reports, terms = self._reports()
        events, likelihood = np.zeros(self.size), np.full(self.size, np.nan)
        for model in self.models:
            cell, value = model.exit.cell, self.fits[model.block].log_likelihood(model.block)
            likelihood[cell] = value + (likelihood[cell] if events[cell] else 0.0)
            events[cell] += model.exit.episodes.weight @ model.exit.moved
        variables = tabulated(reports, terms, self.size)
        variables |= {"log_likelihood": (MATRIX, likelihood), "events": (MATRIX, events)}
        name = "rates" if self.options.cause_specific else "exit"
        if self.wanted is not None:
            variables[name] = (DRAW, PROFILE, *MATRIX, AGE), self._rates(drawn, draws)
        if not self.options.cause_specific:
            variables = {
                key: (
                    tuple(d for d in dims if d != DESTINATION),
                    v.squeeze(dims.index(DESTINATION)),
                )
                for key, (dims, v) in variables.items()
            }
        states, ages = self.episodes.states, self.options.groups[0]
        rates = {name: variables.pop(name)} if name in variables else {}
        result = labelled(variables, states, terms)
        return result.assign(over_states(rates, states, ages)) if rates else result
