"""`to_probabilities` and `to_rates`, checks included, against SciPy's matrix functions."""

import numpy as np
import xarray as xr
from scipy.linalg import expm, logm

import multistate as ms
from benchmarks.harness import peak_bytes, report, seconds, versus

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
        ours = versus(f"{name}, {states} x {slices}", call, peer, target, 9)
        report("  working memory / input", peak_bytes(call) / rates.nbytes - 1, most=1)
        report("  time / a plain copy's", ours / seconds(rates.values.copy))


def main() -> None:
    for case in CASES:
        compare(*case)
