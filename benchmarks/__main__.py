"""Run all the benchmarks, or those named: `python -m benchmarks [NAME ...]`."""

import importlib
import os
import platform
import sys
from importlib.metadata import version

NAMES = (
    "conversions",
    "compiled_core",
    "repeat_migration",
    "repeat_priors",
    "life_memory",
    "census_questions",
    "margins",
    "stocks",
    "flow_models",
    "two_reports",
    "schedules",
    "episodes",
    "cox",
    "panel_coverage",
    "panel",
    "projection",
    "office_projection",
    "flow_forecasts",
    "single_years",
    "path_intervals",
    "reading",
    "national",
    "growth",
    "startup",
    "validation",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "xarray"))
print(
    f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {libraries}"
)
for name in sys.argv[1:] or NAMES:
    print(name)
    importlib.import_module(f"benchmarks.{name}").main()
