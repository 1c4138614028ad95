"""`to_probabilities` and `to_rates`, checks included, against SciPy's matrix functions."""

from collections.abc import Callable
from functools import partial
from unittest import mock

import numpy as np
import xarray as xr
from scipy.linalg import expm, logm

import multistate as ms
from benchmarks.harness import in_turns, peak_bytes, report, seconds, versus
from multistate.kernels.matrices.blocks import map_blocks

# states, slices, and the speed-ups wanted over expm and logm
CASES = ((5, 100_000, 15, 500), (9, 20_000, 10, 300), (51, 2_000, 2, 80), (350, 40, 1.5, 20))


def random_rates(states: int, slices: int) -> xr.DataArray:
    """Exit rates between 0.005 and 0.08, shared at random among the destinations."""
    random = np.random.default_rng(states)
    shares = random.random((slices, states, states)) * (1 - np.eye(states))
    exits = random.uniform(0.005, 0.08, (slices, states, 1))
    names = [f"s{k}" for k in range(states)]
    return xr.DataArray(
        shares * exits / shares.sum(axis=-1, keepdims=True),
        dims=("draw", "origin", "destination"),
        coords={"origin": names, "destination": names},
    )


def products(call: Callable[[], object]) -> int:
    """How many matrix products the call makes."""
    sizes = []

    def counted(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
        sizes.append(len(out))
        matmul(left, right, out=out)

    matmul = np.matmul
    with mock.patch("numpy.matmul", counted):
        call()
    return sum(sizes)


def against_floor(call: Callable[[], object], matrices: np.ndarray) -> None:
    """Compare `call` with just its matrix products, in the same blocks on the same threads."""
    count = products(call) / len(matrices)

    def block(stack: np.ndarray) -> None:
        left, right, out = stack.copy(), stack.copy(), np.empty_like(stack)
        for _ in range(round(count)):
            np.matmul(left, right, out=out)

    def copies(stack: np.ndarray) -> None:
        stack.copy(), stack.copy(), np.empty_like(stack)

    bare = [partial(map_blocks, kernel, [(matrices, 2)], []) for kernel in (block, copies)]
    ours, whole, setup = in_turns(call, *bare, rounds=6)
    floor = (whole - setup) * count / round(count)
    report("  time / floor", ours / floor, most=2, note=f"{count:.1f} products, {floor:.3g} s")


def compare(states: int, slices: int, expm_target: float, logm_target: float) -> None:
    rates = random_rates(states, slices)
    generators = 5 * ms.to_generator(rates).values
    probabilities = ms.to_probabilities(rates, 5)
    sample = probabilities.values[: max(3, 1000 // states)]
    np.testing.assert_allclose(probabilities[:3], expm(generators[:3]), atol=1e-13)
    np.testing.assert_allclose(ms.to_rates(probabilities, 5), rates, atol=1e-13)

    peers = (
        seconds(lambda: expm(generators), 3),
        seconds(lambda: [logm(matrix) for matrix in sample], 3) * slices / len(sample),
    )
    calls = {
        "to_probabilities / expm": lambda: ms.to_probabilities(rates, 5),
        "to_rates / logm": lambda: ms.to_rates(probabilities, 5),
    }
    for (name, call), peer, target in zip(
        calls.items(), peers, (expm_target, logm_target), strict=True
    ):
        versus(f"{name}, {states} x {slices}", call, peer, target, 9)
        report("  working memory / input", peak_bytes(call) / rates.nbytes - 1, most=1)
        against_floor(call, generators)


def main() -> None:
    for case in CASES:
        compare(*case)
