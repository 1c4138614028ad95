"""Multistate demography for migration, on labelled xarray arrays."""

from multistate import datasets
from multistate.convert.counts import (
    counts_from_probabilities,
    counts_from_rates,
    probabilities_from_counts,
    rates_from_counts,
)
from multistate.convert.generators import from_generator, from_m_matrix, to_generator, to_m_matrix
from multistate.convert.intervals import (
    change_interval,
    implied_mortality,
    repair_diagnostics,
    to_probabilities,
    to_rates,
)
from multistate.errors import (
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

__all__ = [
    "InvalidRatesError",
    "LabelError",
    "MissingDataWarning",
    "MultistateError",
    "MultistateWarning",
    "ReadError",
    "RepairWarning",
    "change_interval",
    "counts_from_probabilities",
    "counts_from_rates",
    "datasets",
    "from_generator",
    "from_m_matrix",
    "implied_mortality",
    "life_table",
    "life_table_from_probabilities",
    "probabilities_from_counts",
    "rates_from_counts",
    "read_table",
    "repair_diagnostics",
    "to_generator",
    "to_m_matrix",
    "to_probabilities",
    "to_rates",
    "write_table",
]
