"""Pictures, on matplotlib. Each function takes axes to draw on, or makes them, and returns them."""

from multistate.plot.chords import chord_diagram
from multistate.plot.explanations import contributions, sensitivities
from multistate.plot.flow_pictures import flow_heatmap, interval_comparison
from multistate.plot.lives import age_profiles, life_expectancy, survivors
from multistate.plot.panel_checks import prevalence
from multistate.plot.pyramids import pyramid
from multistate.plot.series import component_trends, fan_chart
from multistate.plot.style import state_colors

__all__ = [
    "age_profiles",
    "chord_diagram",
    "component_trends",
    "contributions",
    "fan_chart",
    "flow_heatmap",
    "interval_comparison",
    "life_expectancy",
    "prevalence",
    "pyramid",
    "sensitivities",
    "state_colors",
    "survivors",
]
