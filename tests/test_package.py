import subprocess
import sys


def test_importing_loads_no_heavy_library():
    heavy = ["lifelines", "matplotlib", "dask", "statsmodels", "scipy.optimize", "numba"]
    code = f"import sys, multistate.cli; print([m for m in {heavy} if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
