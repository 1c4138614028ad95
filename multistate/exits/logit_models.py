"""Multinomial logits of the cases' destinations, one for each origin: fitted and tabulated."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import MultistateError
from multistate.exits.episodes import Episodes
from multistate.exits.exit_blocks import Drawn
from multistate.exits.fit_options import Sharing, shared_across
from multistate.exits.fit_tables import Reported, labelled, tabulated
from multistate.exits.profiles import design_for, naming_origins, origins
from multistate.kernels.likelihoods.multinomial import Multinomial, log_shares
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import DESTINATION, ORIGIN, listing
from multistate.regression.bases import orthogonalised
from multistate.regression.joint_fits import Block, Predictor, Sampling, Sum, fit_blocks


@dataclass(frozen=True)
class LogitOptions:
    """The checked arguments of a logit. If not `by_origin`, the cases have one nominal origin."""

    formula: str
    origin: Hashable | None
    reference: Hashable | None
    sharing: Sharing
    sampling: Sampling
    by_origin: bool = True


def _against(term: str, across: set[str], origin: int, outcome: int, reference: int) -> Sum:
    """A term's coefficient for one outcome against the reference."""
    if DESTINATION in across:
        return {(term, None if ORIGIN in across else origin, None): 1.0}
    if ORIGIN in across:  # Origins differ in their reference, so each outcome has its own pull.
        return {(term, None, outcome): 1.0, (term, None, reference): -1.0}
    return {(term, origin, outcome): 1.0}


def _outcomes(cases: Episodes, seen: list[int], options: LogitOptions) -> list[int]:
    """The outcomes `seen`, with the reference first."""
    base = None if options.reference is None else cases.code(options.reference, "reference")
    if options.origin is not None and base is not None and base not in seen:
        raise MultistateError(
            f"No one from {options.origin!r} goes to {options.reference!r}. Choose from "
            f"{listing(cases.states[j] for j in seen)}."
        )
    first = base if base is not None and base in seen else seen[-1]
    return [first, *(j for j in seen if j != first)]


class LogitModels:
    """The fits to `cases` with the covariates `rows`, and the shares for the rows `wanted`."""

    def __init__(
        self,
        cases: Episodes,
        rows: pd.DataFrame,
        options: LogitOptions,
        wanted: pd.DataFrame | None,
    ) -> None:
        chosen = np.isin(cases.origin, origins(cases, options.origin))
        if not chosen.any():
            raise MultistateError("There are no cases to model. Check `origin` and the ages.")
        cases, self.states = cases.take(chosen), cases.states
        self.cases = cases
        with naming_origins(cases if options.by_origin else None):
            self.design = design = design_for(options.formula, rows[chosen])
            self.wanted = None if wanted is None else design.at(wanted)
        self.terms, across = design.terms, shared_across(options.sharing, design)
        self.blocks: dict[int, tuple[list[int], Block]] = {}
        for i in np.unique(cases.origin).tolist():
            own = cases.origin == i
            weight, destination = cases.weight[own], cases.destination[own]
            seen = _outcomes(cases, np.unique(destination).tolist(), options)
            basis = orthogonalised(design.values[own], weight)
            pairs = list(zip(self.terms, across, strict=True))
            predictors = [
                Predictor(basis, [_against(*pair, i, j, seen[0]) for pair in pairs])
                for j in seen[1:]
            ]
            outcome = pd.Index(seen).get_indexer(pd.Index(destination))
            likelihood = Multinomial(outcome, weight, basis.columns, len(predictors))
            start = np.zeros(len(predictors) * basis.columns.shape[1])
            self.blocks[i] = seen, Block(likelihood, predictors, cases.rows[own], [start])
        self.fits = fit_blocks([block for _, block in self.blocks.values()], options.sampling)
        self.spreads = list(dict.fromkeys(fit.spread for fit in self.fits.values()))

    def fitted(self, origin: int) -> Array:
        """The shares of an origin with several outcomes, by outcome and case."""
        block = self.blocks[origin][1]
        parameters = self.fits[block].own(block).reshape(len(block.predictors), -1)
        return np.asarray(np.exp(log_shares(parameters @ block.predictors[0].basis.columns.T)))

    def shares(self, drawn: Drawn, draws: int) -> Array:
        """By draw, row wanted, origin and destination; 0 from an origin with no cases."""
        assert self.wanted is not None
        size = len(self.states)
        shares = np.zeros((size, size, len(self.wanted), max(draws, 1)))
        for i, (seen, block) in self.blocks.items():
            fit = self.fits[block]
            logits = [fit.predicted(p, self.wanted, drawn[fit.spread]) for p in block.predictors]
            shares[i, seen] = np.exp(log_shares(np.reshape(logits, (-1, *shares.shape[2:]))))
        return shares.transpose(3, 2, 0, 1)

    def result(self) -> xr.Dataset:
        """The tables by origin, with the checks still in."""
        size, reports = len(self.states), []
        likelihood, references = np.full(size, np.nan), np.full(size, "", dtype=object)
        for i, (seen, block) in self.blocks.items():
            fit = self.fits[block]
            likelihood[i], references[i] = fit.log_likelihood(block), self.states[seen[0]]
            zero: list[Sum] = [{}] * len(self.terms)
            for j, sums in zip(seen, [zero, *(p.sums for p in block.predictors)], strict=True):
                reports.append(Reported((i, j), fit, dict(zip(self.terms, sums, strict=True))))
        variables = tabulated(reports, self.terms, (size, size))
        for name in ("converged", "_stationary", "_units"):
            variables[name] = (ORIGIN,), variables[name][1].min(axis=1)
        variables["log_likelihood"] = (ORIGIN,), likelihood
        variables["reference"] = (ORIGIN,), references.astype(str)
        return labelled(variables, self.states, self.terms)
