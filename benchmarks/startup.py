"""What the compiled core adds to the import."""

import subprocess
import sys

from benchmarks.harness import report

CODE = """
import time, xarray, multistate.errors
start = time.perf_counter()
from multistate.kernels.core import dispatch
print(dispatch.in_use(), time.perf_counter() - start)
"""


def main() -> None:
    runs = [subprocess.check_output([sys.executable, "-c", CODE], text=True) for _ in range(5)]
    best = min(float(run.split()[1]) for run in runs)
    report(f"finding and loading the kernels ({runs[0].split()[0]})", 1e3 * best, "ms", most=20)
