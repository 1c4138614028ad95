"""The compiled core, through the public functions, against PyTorch and the first release."""

import importlib.util
from functools import partial

import numpy as np
import xarray as xr

import multistate as ms
from benchmarks.conversions import random_rates
from benchmarks.harness import in_turns, peak_bytes, report, seconds
from benchmarks.release import Release, released
from multistate.kernels.core.dispatch import in_use

# states, slices, and the speed-ups wanted over PyTorch and over the release's `to_rates`
CONVERSIONS = ((3, 200_000, 20, 4), (5, 100_000, 20, 4), (9, 20_000, 10, 4), (51, 2_000, 5, None))


def milliseconds(ours: float, peer: float, copy: float | None = None) -> str:
    limit = "" if copy is None else f"; a copy takes {1000 * copy:.2g}"
    return f"{1000 * ours:.3g} ms against {1000 * peer:.3g}{limit}"


def against_pytorch(rates: xr.DataArray, least: float) -> None:
    if importlib.util.find_spec("torch") is None:
        print("  skipped: the comparison with PyTorch needs `pip install torch`")
        return
    import torch

    generators = torch.from_numpy(5 * ms.to_generator(rates).values)
    calls = partial(ms.to_probabilities, rates, 5), partial(torch.linalg.matrix_exp, generators)
    np.testing.assert_allclose(calls[0](), calls[1]().numpy(), atol=1e-10)
    ours, peer, copy = in_turns(*calls, rates.values.copy, rounds=5)
    what = f"to_probabilities / matrix_exp, {rates.shape[1]} x {len(rates)}"
    report(what, peer / ours, least=least, note=milliseconds(ours, peer, copy))


def against_release(
    release: Release, what: str, least: float | None, name: str, *args: object, **kwargs: object
) -> None:
    call = partial(getattr(ms, name), *args, **kwargs)
    repeats = 30 if seconds(call, 2) < 0.005 and args[0].size < 10_000 else 3
    rounds = [
        (seconds(call, repeats), release.seconds(name, *args, repeats=repeats, **kwargs))
        for _ in range(4)
    ]
    ours, peer = np.min(rounds, axis=0)
    copy = seconds(args[0].values.copy) if name.startswith("to_") else None
    report(f"{what} / release", peer / ours, least=least, note=milliseconds(ours, peer, copy))
    if args[0].size > 10_000:
        memory = peak_bytes(call) / release.peak_bytes(name, *args, **kwargs)
        report("  memory / the release's", memory, most=1)


def life_table_inputs(states: int, ages: int, draws: int) -> tuple[xr.DataArray, xr.DataArray]:
    flat = random_rates(states, ages * draws)
    age = np.arange(101 - ages, 101)
    coords = {**flat.coords, "age": age}
    rates = xr.DataArray(
        flat.values.reshape(draws, ages, states, states), coords, ("draw", "age", *flat.dims[1:])
    )
    levels = np.random.default_rng(0).uniform(0.8, 1.2, (draws, 1, states))
    deaths = levels * (0.0005 + 0.00003 * np.exp(0.095 * age))[:, None]
    coords = {"age": age, "state": flat.origin.values}
    return rates, xr.DataArray(deaths, coords, ("draw", "age", "state"))


def main() -> None:
    print(f"  kernels: {in_use()}")
    with released() as release:
        for states, slices, over_pytorch, over_release in CONVERSIONS:
            rates, size = random_rates(states, slices), f"{states} x {slices}"
            against_pytorch(rates, over_pytorch)
            against_release(
                release, f"to_probabilities, {size}", None, "to_probabilities", rates, 5
            )
            census = ms.to_probabilities(rates, 5)
            against_release(release, f"to_rates, {size}", over_release, "to_rates", census, 5)
        for shape in (3, 60, 5000), (8, 101, 1000):
            what = "life expectancies, {} states x {} ages x {} draws".format(*shape)
            inputs = life_table_inputs(*shape)
            against_release(release, what, 4, "life_table", *inputs, variables=["life_expectancy"])
        one = [array.isel(draw=0) for array in life_table_inputs(4, 101, 1)]
        against_release(release, "one life table, 4 states x 101 ages", 3, "life_table", *one)
