"""Reading a tidy table, against pandas. Memory is the process's, since Arrow's escapes Python."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import multistate as ms
from benchmarks.harness import in_turns, report

DIMS = ["year", "sex", "age", "origin", "destination"]
# The peak is Linux's own count for a new process, less what it held after reading a short file.
PEAK = """
import re, sys, multistate as ms
def held(key):
    return 1024 * int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
ms.read_table(sys.argv[2])
before = held("VmRSS")
ms.read_table(sys.argv[1])
print(held("VmHWM") - before)
"""


def tidy(years: int, fractions: bool) -> pd.DataFrame:
    """A million rows for each ten years."""
    states = [f"S{k:02}" for k in range(50)]
    labels = [range(1900, 1900 + years), ["F", "M"], range(0, 100, 5), states, states]
    frame = pd.MultiIndex.from_product(labels, names=DIMS).to_frame(index=False)
    values = np.random.default_rng(0).gamma(0.5, 400, len(frame))
    return frame.assign(value=values.round(4) if fractions else values.astype(int))


def by_pandas(frame: pd.DataFrame) -> xr.DataArray:
    return frame.set_index(DIMS)["value"].to_xarray()


def compare(what: str, source: Path | pd.DataFrame, load, rounds: int) -> None:
    peer = lambda: by_pandas(load(source))  # noqa: E731
    np.testing.assert_allclose(ms.read_table(source), peer(), rtol=1e-14)
    ours, theirs = in_turns(partial(ms.read_table, source), peer, rounds=rounds)
    report(
        f"{what}, speed over pandas", theirs / ours, least=1, note=f"{ours:.2f} s, {theirs:.2f} s"
    )


def memory(what: str, path: Path, short: Path, cells: int) -> None:
    if sys.platform != "linux":
        return
    peak = int(subprocess.check_output([sys.executable, "-c", PEAK, path, short]))
    size = path.stat().st_size
    note = f"{peak / 1e6:,.0f} MB for a file of {size / 1e6:,.0f} MB"
    report(f"{what}, memory beyond the result", (peak - 8 * cells) / size, most=3, note=note)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        short, path, parquet = (Path(folder, name) for name in ("short.csv", "a.csv", "a.parquet"))
        tidy(1, True)[:10_000].to_csv(short, index=False)
        for millions in (1, 10):
            for kind in ("counts", "fractions"):
                frame, what = (
                    tidy(10 * millions, kind == "fractions"),
                    f"{millions}M rows of {kind}",
                )
                frame.to_csv(path, index=False)
                compare(f"CSV, {what}", path, pd.read_csv, 3 if millions == 1 else 1)
                memory(f"CSV, {what}", path, short, len(frame))
            frame.to_parquet(parquet)
            compare(f"Parquet, {what}", parquet, pd.read_parquet, 3 if millions == 1 else 1)
            compare(f"DataFrame, {what}", frame, lambda same: same, 3 if millions == 1 else 1)


if __name__ == "__main__":
    main()
