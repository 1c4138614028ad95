"""A panel model's rates and mortality by age, for given people, with draws."""

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import AssumptionWarning, MissingDataWarning, MultistateError, warn
from multistate.exits.estimators import over_states
from multistate.exits.profiles import PROFILE
from multistate.kernels.curves.rogers_castro import closed_widths
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import AGE, DRAW, MATRIX, MORTALITY, STATE, listing, named_dead
from multistate.panel.panel_model import PanelEstimates, PanelModel
from multistate.panel.pieces import split
from multistate.panel.plausibility import check_overlap, check_pace, report_unlike
from multistate.panel.visits import covariates_of
from multistate.regression.estimates import drawn, unbounded

LONG_GAP = 4.0  # Years between rows, beyond which an age held still is far behind the true one.
FAR = 10.0  # Years outside the ages followed.
VAGUE = 3.0  # The error of a log rate whose 95% interval spans a factor of 100,000.
MANY_LEFT = 0.1  # The share of a cohort that may reach the open group without a warning.
EXTEND = "For a life table, extend `ages` until few are left, as to 110."


class AgeProfiles:
    """The rows to predict for: each profile at the middle of each age group.

    A group that one of the cuts divides has a row for each part. The ages stand for the column
    `age` if a formula uses it, and otherwise for the time.
    """

    def __init__(
        self, model: PanelModel, groups: tuple[Array, Array], wanted: pd.DataFrame
    ) -> None:
        self.model, self.ages, clock = model, groups[0], model.clock
        used = covariates_of(model.visits.frame, model.terms.formulas)
        self.axis = AGE if AGE in used else clock.time
        self.varying = self.axis in used
        self.on_clock = self.axis == clock.time
        needed = [*used, *[clock.time] * bool(len(clock.cuts))]
        if self.axis in wanted:
            raise MultistateError(f"`ages` gives the {self.axis}. Take it out of `profiles`.")
        if absent := [n for n in dict.fromkeys(needed) if n != self.axis and n not in wanted]:
            raise MultistateError(
                f"The rates depend on {listing(absent)}. Give a value of each in `profiles`."
            )
        widths = closed_widths(groups[1])
        cuts = clock.cuts if self.on_clock else clock.cuts[:0]
        group, start, stop = split(self.ages, self.ages + widths, cuts)
        self.shares = (group == np.arange(len(widths))[:, None]) * (stop - start) / widths[group]
        self.count, self.top = len(wanted), stop[-1]
        check_pace(model.visits, model.space, clock.time, uses_age=AGE in used)
        self.constant = not (self.varying or len(cuts))
        self.overlaps = self.constant or check_overlap(
            model.visits, self.axis, self.ages[0], self.top
        )
        rows = wanted.iloc[np.repeat(np.arange(self.count), len(group))].reset_index(drop=True)
        rows[self.axis] = np.tile((start + stop) / 2, self.count)
        times = rows[clock.time].to_numpy(float) if len(clock.cuts) else np.zeros(len(rows))
        try:
            self.contrasts = model.terms.at(rows, clock.band(times))
        except MultistateError as error:
            if "extend beyond" not in str(error):
                raise
            raise MultistateError(
                "`ages` or `profiles` go beyond the data, where a spline of `formula` has no "
                "value. Use one that goes on straight: cr(age, df=3, constraints='center')."
            ) from error
        report_unlike(model.visits, wanted, [n for n in dict.fromkeys(needed) if n != self.axis])
        self._report_no_death()
        self._report_ages([name for name in used if name != self.axis and name != clock.time])

    def _report_no_death(self) -> None:
        space = self.model.space
        ends = [state for k, state in enumerate(space.states) if k not in space.pairs[:, 0]]
        if space.death is None and (dead := named_dead(ends)):
            warn(
                f"No one leaves {dead[0]!r}, but it counts as a living state and there is no "
                "`mortality`. Name it as `death`, with `exact_death` off if its time is not known.",
                AssumptionWarning,
            )

    def _report_ages(self, others: list[str]) -> None:
        visits, clock = self.model.visits, self.model.clock
        later = ~visits.first[1:]
        gaps = np.diff(visits.time)[later]
        for name in others:
            if pd.api.types.is_numeric_dtype(column := visits.frame[name].iloc[visits.rows]):
                change = np.diff(column.to_numpy(dtype=float, na_value=np.nan))[later]
                pace = (change / gaps)[np.isfinite(change)]
                if len(pace) and pace.min() > 0 and np.ptp(pace) < 0.1 * pace.mean():
                    warn(
                        f"The covariate {name!r} rises with time, but `profiles` holds it still at "
                        "all `ages`. Use the column 'age' in `formula`, as in I(age - 70).",
                        AssumptionWarning,
                    )
        if self.on_clock and (clock.cuts >= self.top).any():
            warn(
                f"The open group, from {self.ages[-1]:g}, has the rates from before the `cuts` "
                f"{listing(clock.cuts[clock.cuts >= self.top].tolist())}. Extend `ages` to them.",
                AssumptionWarning,
            )
        if not self.varying:
            return
        if clock.step is None and (gap := gaps @ gaps / gaps.sum()) > LONG_GAP:
            warn(
                f"The {self.axis} is held at each row's until the next, typically {gap:.3g} years "
                f"later, so the rates are those of people about {gap / 2:.2g} years older. Set "
                "`step` to 1 to let it advance.",
                AssumptionWarning,
            )
        youngest = self.model.pieces.covariates[self.axis].min()
        if self.overlaps and not isinstance(youngest, str) and self.ages[0] < youngest - FAR:
            warn(
                f"`ages` starts at {self.ages[0]:g}, but no one is followed below {youngest:.3g}, "
                "so the rates there are extrapolated. Start `ages` later.",
                AssumptionWarning,
            )

    def _by_transition(self, fit: PanelEstimates, parameters: Array, drawing: bool) -> Array:
        """Rates by transition, draw, profile and age."""
        names, found, unknown, vague = self.model.space.names, [], [], []
        for name, zero, own in zip(names, fit.at_zero, self.contrasts, strict=True):
            rows = fit.padded(own)  # By row to predict for and parameter.
            with np.errstate(over="ignore"):
                best, rates = np.exp(rows @ fit.maximum.parameters), np.exp(parameters @ rows.T)
            loose = unbounded(fit.maximum, rows)
            none = zero | (loose & (best < 1 / fit.years))
            rates = np.where(none, 0.0, np.where(loose, np.nan, rates))
            variance = ((rows @ fit.spread.covariance) * rows).sum(axis=1)
            if np.isnan(rates).any():
                unknown.append(name)
            elif (
                drawing
                and not fit.near_zero[names.index(name)]
                and (variance[~none] > VAGUE**2).any()
            ):
                vague.append(name)
            parts = rates.reshape(len(parameters), self.count, -1)
            starts = (self.shares > 0).argmax(axis=1)
            found.append(np.add.reduceat(parts * self.shares.sum(axis=0), starts, axis=-1))
        if unknown:
            warn(
                f"Some rates of {listing(unknown)} are NaN: the data do not bound them for these "
                "`ages` and `profiles`. Use fewer terms for them, or `shared` effects.",
                MissingDataWarning,
            )
        if vague:
            warn(
                f"The data can hardly tell some rates of {listing(vague)} from zero, so their "
                "draws span many powers of ten, and intervals are unsound. Use fewer terms "
                "for them, or `shared` effects.",
                AssumptionWarning,
            )
        return np.array(found)

    def _report_open_group(self, rates: Array, remedy: str) -> None:
        """Warn if the open group's constant mortality matters. `rates` is by transition and age."""
        from scipy.linalg import expm

        space = self.model.space
        if space.death is None or not self.varying or not np.isfinite(rates).all():
            return
        generators = np.zeros((len(self.ages), len(space.states), len(space.states)))
        generators[:, space.pairs[:, 0], space.pairs[:, 1]] = rates.T
        generators -= np.eye(len(space.states)) * generators.sum(axis=2, keepdims=True)
        alive = np.append(np.full(space.death, 1 / space.death), 0.0)
        for step in expm(generators[:-1] * np.diff(self.ages)[:, None, None]):
            alive = alive @ step
        if (left := 1 - alive[-1]) > MANY_LEFT:
            warn(
                f"About {left:.0%} reach the open group, from {self.ages[-1]:g}, whose rates stop "
                f"changing with {self.axis}. {remedy}",
                AssumptionWarning,
            )

    def predicted(
        self,
        fit: PanelEstimates,
        draws: int,
        random: np.random.Generator,
        remedy: str | None = EXTEND,
    ) -> xr.Dataset:
        """`rates` among the living and, if there is a death, `mortality`; by draw and profile.

        `remedy` is the advice if many reach the open group, or None if that does not matter.
        """
        space, parameters = self.model.space, fit.maximum.parameters[None]
        if draws:
            covariance = fit.spread.covariance * (1.0 if fit.maximum.stationary else np.nan)
            parameters = drawn(parameters[0], covariance, draws, random)
        each = self._by_transition(fit, parameters, draws > 0)
        if remedy is not None:
            self._report_open_group(np.median(each, axis=1).min(axis=1), remedy)
        size, living = len(space.states), len(space.living)
        rates = np.zeros((len(parameters), self.count, living, size, len(self.ages)))
        rates[:, :, space.pairs[:, 0], space.pairs[:, 1]] = each.transpose(1, 2, 0, 3)
        variables: dict[str, tuple[tuple[str, ...], Array]] = {
            "rates": ((DRAW, PROFILE, *MATRIX, AGE), rates[:, :, :, :living])
        }
        if space.death is not None:
            variables[MORTALITY] = (DRAW, PROFILE, STATE, AGE), rates[:, :, :, space.death]
        result = over_states(variables, space.living, self.ages)
        return result.assign(
            {name: result[name].assign_attrs(units="1/year") for name in variables}
        )
