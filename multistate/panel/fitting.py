"""Rates from a panel survey, which sees each person's state only now and then."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from multistate.errors import MultistateError
from multistate.exits.estimators import open_groups
from multistate.exits.profiles import Profiles, as_profiles, finished, report_references
from multistate.labels.checks import report_unused
from multistate.panel.panel_model import PanelEstimates, PanelModel, Specification
from multistate.panel.panel_tables import tables
from multistate.panel.predicted_rates import AgeProfiles
from multistate.panel.prevalence import prevalence_by_age
from multistate.panel.state_space import Pair
from multistate.regression.estimates import generator


def fit_panel(
    panel: pd.DataFrame,
    transitions: Iterable[Pair],
    formula: str | Mapping[Any, str] = "1",
    *,
    time: str = "age",
    death: Hashable | None = None,
    ages: ArrayLike | None = None,
    profiles: Profiles | None = None,
    exact_death: bool = True,
    sets: Mapping[Any, Sequence[Hashable]] | None = None,
    misclassified: Iterable[Pair] | None = None,
    certain: Hashable | None = None,
    first_state: Hashable | Mapping[Any, float] | None = None,
    cuts: ArrayLike | None = None,
    step: float | None = None,
    shared: str | Sequence[str] | Mapping[str, Any] | None = None,
    errors: str | None = None,
    cluster: Hashable | None = None,
    weights: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    prevalence_ages: ArrayLike | None = None,
) -> xr.Dataset:
    """The rates of moving between states that are seen at any times, by maximum likelihood.

    Any number of moves may happen between two rows. Each log rate is linear in its terms.

    Parameters
    ----------
    panel
        A row for each observation: `person`, the time, `state`, any covariates, and optionally the
        person's `weight`. Each person's rows are in order of time.
    transitions
        The direct moves that are allowed, as (origin, destination) pairs.
    formula
        The right-hand side for every rate, such as "age + sex"; or a mapping from pair to formula,
        in which the pairs left out have no covariates. It is evaluated as Python code. A row's
        covariates hold until the next row.
    time
        The column of the times, in years.
    death
        The state of the dead. Its time is that of the death itself, from an unknown state.
    ages, profiles
        To predict for: the lower bounds of age groups, and a mapping of one person's covariates or
        a DataFrame of several, which adds the dimension `profile`. A group has the rates of its
        middle, and the open group counts as wide as the one before. The ages stand for the column
        `age` if `formula` uses it, and otherwise for `time`. Values outside the panel's are
        reported, and `ages` that are all far outside are refused.
    exact_death
        False if a death is known only to have happened by its row's time.
    sets
        Labels in `state` that stand for any of several states, as in {"alive": ["well", "ill"]}.
    misclassified
        The (true, recorded) pairs of states that can be confused. Their chances are estimated.
    certain
        A column that is True where the record cannot be misclassified.
    first_state
        The true state of everyone at their first row, or a mapping of known shares. The first row
        is then a reading like any other. By default it is taken as true.
    cuts
        Times at which all rates jump, also between rows. Each adds a term, such as "age[T.65]": the
        log of the rate from there to the next cut over that before the first.
    step
        Let `time` and `age` in `formula` advance between rows, in steps of so many years.
    shared
        Terms with one effect on all the rates that have them. Or a mapping from terms to "origin"
        or "destination", to share across those; to a list of pairs; or to several such lists.
    errors
        "model", or "clustered" or "robust" for a sandwich. The default is "model", or "clustered"
        if there is a `cluster` or the weights are from a survey.
    cluster
        The column of the independent units, such as households. By default, the person.
    weights
        What the column `weight` is: "frequency", a number of people, or "survey". The default is
        "frequency", with a warning if the weights do not look like it.
    draws, seed
        Draw the predictions so many times from the estimates' normal distribution, along the
        dimension `draw`.
    prevalence_ages
        The lower bounds of age groups in which to check the fit (of `time`, if there is no `age`).
        Adds `observed_prevalence` and `expected_prevalence` by `age_seen` and `state`: the shares
        of the living at their later `records`, as seen and as expected from their first.

    Returns
    -------
    xarray.Dataset
        `coefficient` and `standard_error` by `transition` ("well -> ill") and `term`, on the log
        scale and NaN where a rate lacks the term; their `covariance`, also by `other_transition`
        and `other_term`; `log_likelihood`; `converged`; and the numbers of `parameters`, `persons`,
        `rows_used` and `rows_dropped`. A coefficient that the data do not bound has an infinite
        error. With `ages`, the `rates` among the living and, with `death`, their `mortality`. With
        `misclassified`, the chances `misclassification` and their `misclassification_se`, by
        `true_state` and `recorded_state`.

    Examples
    --------
    Of four people who were well, one is ill a year later, so the rate is -log(3/4).

    >>> import pandas as pd
    >>> panel = pd.DataFrame({"person": [1, 1, 2, 2, 3, 3, 4, 4], "age": [60, 61] * 4})
    >>> panel["state"] = ["well"] * 7 + ["ill"]
    >>> fit = ms.fit_panel(panel, [("well", "ill")], ages=[60])
    >>> round(fit.rates.sel(origin="well", destination="ill").item(), 4)
    0.2877
    """
    count, random = generator(draws, seed)
    if ages is None and profiles is not None:
        raise MultistateError("Give `ages`, the lower bounds of the age groups to predict for.")
    if ages is None and count:
        report_unused("draws", "there are no `ages` to predict for")
    given = Specification(
        transitions,
        formula,
        time,
        death,
        exact_death,
        sets,
        misclassified,
        certain,
        first_state,
        cuts,
        step,
    )
    model = PanelModel(panel, given, shared)
    sampling, people, predictor = (
        model.sampling(errors, cluster, weights),
        {} if profiles is None else profiles,
        None,
    )
    if ages is not None:
        wanted = as_profiles(people, *model.terms.formulas, strata=[time] * len(model.clock.cuts))
        assert wanted is not None
        predictor = AgeProfiles(model, open_groups(ages), wanted)
    fit = PanelEstimates(model, sampling)
    result = tables(model, fit)
    for design in model.terms.designs.values():
        report_references(design, panel)
    if predictor is not None:
        result = result.assign(
            finished(predictor.predicted(fit, count, random), None, people, count)
        )
    if prevalence_ages is not None:
        result = result.assign(prevalence_by_age(model, fit, result, prevalence_ages))
    return result
