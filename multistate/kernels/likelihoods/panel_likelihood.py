"""A panel's log-likelihood, score and information, in the parameters of its log-linear rates."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from multistate.kernels.likelihoods.panel_passes import passes
from multistate.kernels.likelihoods.panel_runs import Block, Records, blocks_of
from multistate.kernels.likelihoods.panel_sequences import Sequences
from multistate.kernels.matrices.blocks import run_all
from multistate.kernels.matrices.stacks import Array

NUDGE = 2e-5  # Central differences of the analytic score then have about ten digits.
MOST_TASKS = 16  # Sums are made in this many parts, in an order that no thread can change.


def by_person(sequences: Sequences, log_rates: Array, logits: Array) -> Array:
    """Each person's log-likelihood, at `log_rates` by pattern and transition."""
    records, rates = Records(sequences), np.exp(log_rates)
    readings, total = records.readings(logits)[0], np.zeros(len(sequences.weight))
    pairs = np.asarray(sequences.pairs, dtype=float)
    for block in blocks_of(sequences, records):
        given = rates[block.pattern], block.length, block.jumps, readings[block.record]
        np.add.at(total, block.person, passes(pairs, *given, block.start)[0])
    return total


class PanelLikelihood:
    """The log rate of transition t in pattern p is `columns[t][p] @ (maps[t] @ parameters)`.

    The logits of the confusions are the last parameters. Inside, each transition has coefficients
    of its own, `spread @ parameters`, so that those with the same columns make one product.
    """

    def __init__(self, sequences: Sequences, columns: list[Array], maps: list[Array]) -> None:
        self.records = Records(sequences)
        self.blocks = blocks_of(sequences, self.records)
        self.pairs, self.persons = np.asarray(sequences.pairs, dtype=float), len(sequences.weight)
        sharing: dict[int, list[int]] = {}
        for transition, own in enumerate(columns):
            sharing.setdefault(id(own), []).append(transition)
        self.designs = [np.ascontiguousarray(columns[some[0]]) for some in sharing.values()]
        # The kernel gets the transitions in this order, so that each design's are a slice.
        self.order = np.concatenate(list(sharing.values()))
        self.pairs = self.pairs[self.order]
        edges = np.cumsum([0, *map(len, sharing.values())])
        self.transitions = [slice(*ends) for ends in itertools.pairwise(edges)]
        edges = np.cumsum([0, *(np.diff(edges) * [x.shape[1] for x in self.designs])])
        self.places = [slice(*ends) for ends in itertools.pairwise(edges)]
        self.confused = len(self.records.confusions)
        own = np.vstack([maps[transition] for transition in self.order])
        self.size = own.shape[1] + self.confused
        self.spread = np.zeros((len(own) + self.confused, self.size))
        self.spread[: len(own), : own.shape[1]] = own
        self.spread[len(own) :, self.size - self.confused :] = np.eye(self.confused)

    def _rows(self, block: Block) -> list[Array]:
        """For each design, its rows by run, step and column."""
        return [design.take(block.pattern, axis=0) for design in self.designs]

    def _inputs(self, block: Block, rows: list[Array], own: Array) -> tuple[Array, Array, Array]:
        """The rates and readings of a block, and the derivatives of the distinct readings."""
        rates = np.empty((block.pattern.size, len(self.pairs)))
        for x, some, place in zip(rows, self.transitions, self.places, strict=True):
            coefficients = own[place].reshape(some.stop - some.start, x.shape[2])
            rates[:, some] = x.reshape(len(rates), x.shape[2]) @ coefficients.T
        readings, slopes = self.records.readings(own[len(own) - self.confused :])
        rates = np.exp(rates, out=rates).reshape(*block.pattern.shape, -1)
        return rates, readings.take(block.record, axis=0), slopes

    def _passes(self, block: Block, rates: Array, readings: Array) -> tuple[Array, ...]:
        given = rates, block.length, block.jumps, readings, block.start
        return passes(self.pairs, *given, by_reading=self.confused > 0)

    def _slopes(self, block: Block, rows: list[Array], own: Array) -> tuple[Array, Array, Array]:
        """By run, the log-likelihood and its derivatives by each step's log rates and by logits."""
        rates, readings, slopes = self._inputs(block, rows, own)
        value, by_rate, by_reading = self._passes(block, rates, readings)
        if not self.confused:
            return value, by_rate, by_reading
        by_true = by_reading[:, :, self.records.confusions[:, 0]]
        return value, by_rate, np.einsum("rsc,rsc->rc", by_true, slopes.take(block.record, axis=0))

    def _by_run(self, rows: list[Array], by_rate: Array, by_logit: Array) -> Array:
        """The score by run and own coefficient."""
        product = np.multiply if by_rate.shape[1] == 1 else np.matmul  # The same, but faster.
        parts = [
            product(by_rate[:, :, some].mT, x).reshape(len(x), -1)
            for x, some in zip(rows, self.transitions, strict=True)
        ]
        return np.hstack([*parts, by_logit])

    def _summed(self, rows: list[Array], by_rate: Array, by_logit: Array, weight: Array) -> Array:
        """`weight @ self._by_run(...)`, without the scores of each run."""
        flat = by_rate.reshape(-1, by_rate.shape[2])
        parts = [
            (flat[:, some].T @ (x * weight[:, None, None]).reshape(len(flat), x.shape[2])).ravel()
            for x, some in zip(rows, self.transitions, strict=True)
        ]
        return np.concatenate([*parts, weight @ by_logit])

    def _total(self, part: Callable[[Block], tuple[Any, ...]]) -> list[Any]:
        """The sums over the blocks of what `part` gives."""
        tasks = min(MOST_TASKS, len(self.blocks))
        sums: list[list[Any]] = [[] for _ in range(tasks)]

        def task(index: int) -> None:
            with np.errstate(all="ignore"):
                for block in self.blocks[index::tasks]:
                    found, so_far = part(block), sums[index]
                    sums[index] = [x + so_far[k] if so_far else x for k, x in enumerate(found)]

        run_all(task, range(tasks))
        return [sum(parts) for parts in zip(*sums, strict=True)]

    def slope(self, parameters: Array) -> tuple[float, Array]:
        """The weighted log-likelihood and its score."""
        own = self.spread @ parameters

        def part(block: Block) -> tuple[Array, Array]:
            rows = self._rows(block)
            value, by_rate, by_logit = self._slopes(block, rows, own)
            return block.weight @ value, self._summed(rows, by_rate, by_logit, block.weight)

        value, score = self._total(part)
        return float(value), score @ self.spread

    def outer(self, parameters: Array) -> tuple[float, Array, Array]:
        """As `slope`, with the sum of the runs' squared scores, which estimates the information."""
        own = self.spread @ parameters

        def part(block: Block) -> tuple[Array, Array, Array]:
            rows, root = self._rows(block), np.sqrt(block.weight)
            value, by_rate, by_logit = self._slopes(block, rows, own)
            scores = self._by_run(rows, by_rate, by_logit) * root[:, None]
            return block.weight @ value, root @ scores, scores.T @ scores

        value, score, products = self._total(part)
        return float(value), score @ self.spread, self.spread.T @ products @ self.spread

    def _bend_by_rate(self, block: Block, own: Array) -> Array:
        """The Hessian of runs of one step, in which all of a rate's columns act through it."""
        rows, bends = self._rows(block), []
        rates, readings, _ = self._inputs(block, rows, own)
        for x, some in zip(rows, self.transitions, strict=True):
            weighted = x[:, 0] * block.weight[:, None] / (2 * NUDGE)
            # For each design, by run: the products of its columns with these.
            products = [np.einsum("ri,rj->rij", weighted, y[:, 0]) for y in rows]
            for transition in range(some.start, some.stop):
                rate, found = rates[:, 0, transition].copy(), []
                for nudge in (NUDGE, -NUDGE):
                    rates[:, 0, transition] = rate * np.exp(nudge)
                    found.append(self._passes(block, rates, readings)[1][:, 0])
                rates[:, 0, transition], change = rate, found[0] - found[1]
                parts = [
                    np.tensordot(change[:, others], both, (0, 0)).swapaxes(0, 1)
                    for both, others in zip(products, self.transitions, strict=True)
                ]
                bends.append(np.hstack([y.reshape(len(y), y.shape[1] * y.shape[2]) for y in parts]))
        return np.asarray(self.spread.T @ np.vstack(bends) @ self.spread)

    def _bend_by_parameter(self, block: Block, own: Array) -> Array:
        """The Hessian of any runs."""
        rows = self._rows(block)

        def score(at: Array) -> Array:
            return self._summed(rows, *self._slopes(block, rows, at)[1:], block.weight)

        bends = [score(own + nudge) - score(own - nudge) for nudge in NUDGE * self.spread.T]
        return np.asarray(np.array(bends) @ self.spread / (2 * NUDGE))

    def information(self, parameters: Array) -> Array:
        """The observed information: minus the change in the score."""
        own = self.spread @ parameters

        def part(block: Block) -> tuple[Array]:
            is_plain = block.length.shape[1] == 1 and not self.confused
            by_rate = is_plain and len(self.pairs) < self.size
            return ((self._bend_by_rate if by_rate else self._bend_by_parameter)(block, own),)

        (hessian,) = self._total(part)
        return np.asarray(-(hessian + hessian.T) / 2)

    def scores(self, parameters: Array) -> Array:
        """By person and parameter, unweighted."""
        own, found = self.spread @ parameters, {}

        def task(index: int) -> None:
            block = self.blocks[index]
            rows, firsts = self._rows(block), np.flatnonzero(np.diff(block.person, prepend=-1))
            scores = self._by_run(rows, *self._slopes(block, rows, own)[1:])
            found[index] = block.person[firsts], np.add.reduceat(scores, firsts) @ self.spread

        run_all(task, range(len(self.blocks)))
        total = np.zeros((self.persons, self.size))
        for _, (persons, scores) in sorted(found.items()):
            total[persons] += scores
        return total

    def nearest(self, log_rates: Array, logits: Array) -> Array:
        """The parameters nearest to `log_rates` by transition, with these `logits`."""
        products, wanted = np.eye(len(self.spread)), []
        for x, some, place in zip(self.designs, self.transitions, self.places, strict=True):
            products[place, place] = np.kron(np.eye(some.stop - some.start), x.T @ x / len(x))
            wanted.append(np.outer(log_rates[self.order[some]], x.mean(axis=0)).ravel())
        target = np.concatenate([*wanted, logits]) @ self.spread
        return np.asarray(np.linalg.lstsq(self.spread.T @ products @ self.spread, target)[0])
