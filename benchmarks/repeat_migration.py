"""The cost of a calibration, and the error of each way from five years to a shorter interval."""

import warnings

import numpy as np
from scipy.linalg import logm

import multistate as ms
from benchmarks.conversions import random_rates
from benchmarks.harness import in_turns, report, seconds
from tests import histories

MODELS = ("return", "mover-stayer")


def cost(model: str) -> None:
    rates = random_rates(51, 1).isel(draw=0)
    five = ms.to_probabilities(rates, 5)
    exits = rates.sum("destination") * np.linspace(1.4, 2.0, 51)
    peer = seconds(lambda: logm(five.values), 30)
    for name, evidence in {
        "exit rates": {},
        "both kinds of evidence": {"short": ms.to_probabilities(rates * 1.5, 1)},
    }.items():
        ours = seconds(
            lambda known=evidence: ms.fit_repeat_migration(
                five, 5, exit_rate=exits, model=model, **known
            ),
            3,
        )
        report(f"{model}, 51 states, {name}: calls of logm", ours / peer, "", most=1000)


def many_regions(model: str) -> None:
    rates = random_rates(300, 1).isel(draw=0)
    five = ms.to_probabilities(rates, 5)
    exits = rates.sum("destination") * np.linspace(1.4, 2.0, 300)

    def fit_and_convert() -> None:
        fit = ms.fit_repeat_migration(five, 5, exit_rate=exits, model=model)
        ms.change_interval(five, 5, 1, model=fit)

    ours, peer = in_turns(fit_and_convert, lambda: ms.change_interval(five, 5, 1), rounds=3)
    what = f"{model}, 300 states, fit and conversion: Markov conversions"
    report(what, ours / peer, "", most=250, note=f"{ours:.2g} s")


def errors(name: str, seen: dict) -> None:
    one, three, five = (ms.probabilities_from_counts(seen[t]) for t in (1, 3, 5))
    off = 1 - np.eye(4)
    fits = {"Markov": None}
    for model in MODELS:
        known = {"exit_rate": seen["exit_rate"], "model": model}
        fits[f"{model}, exit rates"] = ms.fit_repeat_migration(five, 5, **known)
        fits[f"{model}, both"] = ms.fit_repeat_migration(five, 5, short=one, **known)
    for label, fit in fits.items():
        error = abs(ms.change_interval(five, 5, 3, model=fit) - three) * off
        report(
            f"3-year error, {name}: {label}", 100 * float(error.sum() / (three * off).sum()), "%"
        )


def main() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MultistateWarning)
        for model in MODELS:
            cost(model)
            many_regions(model)
        errors("returners", histories.returners(share=0.4, rate=0.5))
        errors("two classes", histories.movers_and_stayers(high_share=0.02, high_rate=0.9))
