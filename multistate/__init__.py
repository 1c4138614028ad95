"""Multistate demography for migration, on labelled xarray arrays."""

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
from multistate.io.read import read_table
from multistate.io.write import write_table
from multistate.lifetable.tables import life_table, life_table_from_probabilities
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
    "AssumptionWarning",
    "ConvergenceWarning",
    "InvalidRatesError",
    "LabelError",
    "MissingDataWarning",
    "MultistateError",
    "MultistateWarning",
    "ReadError",
    "RepairWarning",
    "chain_cohorts",
    "change_age_plan",
    "change_interval",
    "compare_loglinear",
    "compare_with_neutral",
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
    "fit_distribution",
    "fit_flow_regression",
    "fit_generation",
    "fit_loglinear",
    "fit_margins",
    "fit_repeat_migration",
    "from_generator",
    "from_m_matrix",
    "goodness_of_fit",
    "implied_mortality",
    "life_table",
    "life_table_from_probabilities",
    "migration_indices",
    "migration_totals",
    "move_frequencies",
    "moves_from_transitions",
    "neutral_flows",
    "probabilities_from_counts",
    "probability_intervals",
    "rate_intervals",
    "rates_from_counts",
    "read_table",
    "regroup_counts",
    "regroup_rates",
    "repair_diagnostics",
    "resample",
    "split_ages",
    "summarize_draws",
    "to_generator",
    "to_m_matrix",
    "to_probabilities",
    "to_rates",
    "transitions_from_moves",
    "write_table",
]
