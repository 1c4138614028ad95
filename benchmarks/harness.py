"""Timing, memory and reporting shared by the benchmarks."""

import os
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The best of some runs, after a pause in which idle BLAS threads stop spinning."""
    time.sleep(0.3)
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(*works: Callable[[], object], rounds: int) -> list[float]:
    """The best time of each, taken in turns so that a busy spell of the machine hits all alike."""
    times = [[seconds(work, 2) for work in works] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def peak_bytes(work: Callable[[], object]) -> int:
    """The most memory that `work` holds at once, its result included."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def versus(
    what: str, work: Callable[[], object], peer: float, least: float | None, repeats: int = 5
) -> float:
    """Time `work`, and print its speed over a peer's with its peak memory. Returns its seconds."""
    ours = seconds(work, repeats)
    note = f"{ours:.3g} s against {peer:.3g} s, {peak_bytes(work) / 1e6:,.0f} MB"
    report(what, peer / ours, least=least, note=note)
    return ours


def reference_file(name: str) -> Path | None:
    """A file of the reference data, or None with a note if that is not at hand."""
    if folder := os.environ.get("MULTISTATE_REFERENCE_DATA"):
        return Path(folder, name)
    print(f"  skipped: {name} needs MULTISTATE_REFERENCE_DATA")
    return None


def report(
    what: str,
    value: float,
    unit: str = "x",
    *,
    least: float | None = None,
    most: float | None = None,
    note: str = "",
) -> None:
    """Print one figure, and whether it meets its target."""
    verdict = ""
    if least is not None:
        verdict = f">= {least:g} {'met' if value >= least else 'MISSED'}"
    if most is not None:
        verdict = f"<= {most:g} {'met' if value <= most else 'MISSED'}"
    print(f"  {what:<66}{value:>9.2f} {unit:<3} {verdict:<16}{note}".rstrip(), flush=True)
