"""Multistate demography for migration, on labelled xarray arrays."""

import importlib as _importlib
import types as _types

from multistate import datasets
from multistate.convert.counts import (
    counts_from_probabilities,
    counts_from_rates,
    probabilities_from_counts,
    rates_from_counts,
)
from multistate.convert.generators import from_generator, from_m_matrix, to_generator, to_m_matrix
from multistate.convert.grouping import regroup_counts, regroup_rates, split_ages
from multistate.convert.intervals import (
    change_interval,
    implied_mortality,
    repair_diagnostics,
    to_probabilities,
    to_rates,
)
from multistate.convert.lexis import chain_cohorts, change_age_plan
from multistate.convert.moves import (
    expected_moves,
    move_frequencies,
    moves_from_transitions,
    transitions_from_moves,
)
from multistate.convert.repeat import conversion_factors, fit_repeat_migration
from multistate.convert.sampling import (
    probability_intervals,
    rate_intervals,
    resample,
    summarize_draws,
)
from multistate.errors import (
    AssumptionWarning,
    ConvergenceWarning,
    InvalidRatesError,
    LabelError,
    MissingDataWarning,
    MultistateError,
    MultistateWarning,
    ReadError,
    RepairWarning,
)
from multistate.exits.choice_models import fit_destination, fit_state
from multistate.exits.estimators import aalen_johansen, nelson_aalen, tabulate_episodes
from multistate.exits.rate_models import fit_exit, predict_rates
from multistate.exits.simulate import simulate_episodes
from multistate.exits.split import competing_risks, join_exit, remove_destination, split_exit
from multistate.io.read import read_table
from multistate.io.write import write_table
from multistate.lifetable.tables import life_table, life_table_from_probabilities
from multistate.projection.backtest import backtest_flows, explain_change, flow_intervals
from multistate.projection.flows import project_flows
from multistate.projection.leslie import leslie_matrix, projection_matrices, stable_population
from multistate.projection.population import project_population
from multistate.schedules.curve import STANDARD_SCHEDULE, rogers_castro, schedule_rates
from multistate.schedules.fit import fit_schedule
from multistate.schedules.measures import impose_schedule, schedule_measures
from multistate.spatial.components import component_ratios, compose, decompose
from multistate.spatial.goodness import goodness_of_fit
from multistate.spatial.indices import (
    compare_with_neutral,
    migration_indices,
    migration_totals,
    neutral_flows,
)
from multistate.spatial.indirect import estimate_from_infants, estimate_from_past
from multistate.spatial.logit import fit_distribution, fit_generation
from multistate.spatial.loglinear import compare_loglinear, fit_loglinear
from multistate.spatial.margins import fit_margins
from multistate.spatial.regression import fit_flow_regression

__all__ = [
    "STANDARD_SCHEDULE",
    "AssumptionWarning",
    "ConvergenceWarning",
    "InvalidRatesError",
    "LabelError",
    "MissingDataWarning",
    "MultistateError",
    "MultistateWarning",
    "ReadError",
    "RepairWarning",
    "aalen_johansen",
    "backtest_flows",
    "chain_cohorts",
    "change_age_plan",
    "change_interval",
    "compare_loglinear",
    "compare_with_neutral",
    "competing_risks",
    "component_ratios",
    "compose",
    "conversion_factors",
    "counts_from_probabilities",
    "counts_from_rates",
    "datasets",
    "decompose",
    "estimate_from_infants",
    "estimate_from_past",
    "expected_moves",
    "explain_change",
    "fit_destination",
    "fit_distribution",
    "fit_exit",
    "fit_flow_regression",
    "fit_generation",
    "fit_loglinear",
    "fit_margins",
    "fit_repeat_migration",
    "fit_schedule",
    "fit_state",
    "flow_intervals",
    "from_generator",
    "from_m_matrix",
    "goodness_of_fit",
    "implied_mortality",
    "impose_schedule",
    "join_exit",
    "leslie_matrix",
    "life_table",
    "life_table_from_probabilities",
    "migration_indices",
    "migration_totals",
    "move_frequencies",
    "moves_from_transitions",
    "nelson_aalen",
    "neutral_flows",
    "predict_rates",
    "probabilities_from_counts",
    "probability_intervals",
    "project_flows",
    "project_population",
    "projection_matrices",
    "rate_intervals",
    "rates_from_counts",
    "read_table",
    "regroup_counts",
    "regroup_rates",
    "remove_destination",
    "repair_diagnostics",
    "resample",
    "rogers_castro",
    "schedule_measures",
    "schedule_rates",
    "simulate_episodes",
    "split_ages",
    "split_exit",
    "stable_population",
    "summarize_draws",
    "tabulate_episodes",
    "to_generator",
    "to_m_matrix",
    "to_probabilities",
    "to_rates",
    "transitions_from_moves",
    "write_table",
]


def __getattr__(name: str) -> _types.ModuleType:
    if name == "plot":  # On first use, since matplotlib is slow to import.
        return _importlib.import_module("multistate.plot")
    raise AttributeError(f"module 'multistate' has no attribute {name!r}")
