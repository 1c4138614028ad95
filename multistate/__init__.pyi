from . import datasets as datasets, plot as plot
from .ages.grouping import (
    regroup_counts as regroup_counts,
    regroup_rates as regroup_rates,
    split_ages as split_ages,
)
from .ages.lexis import chain_cohorts as chain_cohorts, change_age_plan as change_age_plan
from .convert.counts import (
    counts_from_probabilities as counts_from_probabilities,
    counts_from_rates as counts_from_rates,
    probabilities_from_counts as probabilities_from_counts,
    rates_from_counts as rates_from_counts,
)
from .convert.generators import (
    from_generator as from_generator,
    from_m_matrix as from_m_matrix,
    to_generator as to_generator,
    to_m_matrix as to_m_matrix,
)
from .convert.intervals import (
    change_interval as change_interval,
    implied_mortality as implied_mortality,
    repair_diagnostics as repair_diagnostics,
    to_probabilities as to_probabilities,
    to_rates as to_rates,
)
from .convert.moves import (
    move_frequencies as move_frequencies,
    moves_from_rates as moves_from_rates,
    moves_from_transitions as moves_from_transitions,
    transitions_from_moves as transitions_from_moves,
)
from .convert.sampling import (
    probability_uncertainty as probability_uncertainty,
    rate_uncertainty as rate_uncertainty,
    resample as resample,
    summarize_draws as summarize_draws,
)
from .convert.stays import change_stay as change_stay
from .errors import (
    AssumptionWarning as AssumptionWarning,
    ConvergenceWarning as ConvergenceWarning,
    InvalidRatesError as InvalidRatesError,
    LabelError as LabelError,
    MissingDataWarning as MissingDataWarning,
    MultistateError as MultistateError,
    MultistateWarning as MultistateWarning,
    ReadError as ReadError,
    RepairWarning as RepairWarning,
)
from .exits.choice_models import fit_destination as fit_destination, fit_state as fit_state
from .exits.estimators import (
    aalen_johansen as aalen_johansen,
    nelson_aalen as nelson_aalen,
    tabulate_episodes as tabulate_episodes,
)
from .exits.rate_models import fit_exit as fit_exit, predict_rates as predict_rates
from .exits.simulate import simulate_episodes as simulate_episodes
from .exits.split import (
    competing_risks as competing_risks,
    join_exit as join_exit,
    remove_destination as remove_destination,
    split_exit as split_exit,
)
from .io.inspection import inspect_table as inspect_table
from .io.read import read_table as read_table
from .io.records import read_records as read_records
from .io.write import write_table as write_table
from .lifetable.decomposition import decompose_difference as decompose_difference
from .lifetable.probability_tables import (
    life_table_from_probabilities as life_table_from_probabilities,
)
from .lifetable.sensitivity import expectancy_sensitivity as expectancy_sensitivity
from .lifetable.sullivan import sullivan as sullivan
from .lifetable.tables import life_table as life_table
from .panel.fitting import fit_panel as fit_panel
from .projection.accuracy import projection_errors as projection_errors
from .projection.backtest import (
    backtest_flows as backtest_flows,
    explain_change as explain_change,
    flow_uncertainty as flow_uncertainty,
)
from .projection.flows import project_flows as project_flows
from .projection.indicators import population_indicators as population_indicators
from .projection.leslie import (
    leslie_matrix as leslie_matrix,
    projection_matrices as projection_matrices,
    stable_population as stable_population,
)
from .projection.path_draws import draw_paths as draw_paths
from .projection.population import project_population as project_population
from .repeat.repeat_fit import (
    conversion_factors as conversion_factors,
    fit_repeat_migration as fit_repeat_migration,
)
from .report.summaries import summary as summary
from .schedules.curve import (
    STANDARD_SCHEDULE as STANDARD_SCHEDULE,
    rogers_castro as rogers_castro,
    schedule_rates as schedule_rates,
)
from .schedules.fit import fit_schedule as fit_schedule
from .schedules.measures import (
    impose_schedule as impose_schedule,
    schedule_measures as schedule_measures,
)
from .schedules.smoothing import smooth_schedule as smooth_schedule
from .spatial.components import (
    component_ratios as component_ratios,
    compose as compose,
    decompose as decompose,
)
from .spatial.flow_regression import fit_flow_regression as fit_flow_regression
from .spatial.goodness import goodness_of_fit as goodness_of_fit
from .spatial.indices import (
    compare_with_neutral as compare_with_neutral,
    migration_indices as migration_indices,
    migration_totals as migration_totals,
    neutral_flows as neutral_flows,
)
from .spatial.indirect import (
    estimate_from_infants as estimate_from_infants,
    estimate_from_past as estimate_from_past,
)
from .spatial.logit import fit_distribution as fit_distribution, fit_generation as fit_generation
from .spatial.loglinear import (
    compare_loglinear as compare_loglinear,
    fit_loglinear as fit_loglinear,
)
from .spatial.margins import fit_margins as fit_margins
from .spatial.net_residual import estimate_net_migration as estimate_net_migration
from .spatial.two_reports import flows_from_reports as flows_from_reports
from .spatial.whole_numbers import round_counts as round_counts
from .stocks.from_stocks import flows_from_stocks as flows_from_stocks

__version__: str
