import subprocess
import sys
from pathlib import Path

import multistate as ms


def test_importing_loads_no_heavy_library():
    heavy = ["lifelines", "matplotlib", "dask", "statsmodels", "scipy.optimize", "numba"]
    code = f"import sys, multistate.cli; print([m for m in {heavy} if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_citation_has_this_version():
    citation = (Path(__file__).parent.parent / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {ms.__version__}\n" in citation
