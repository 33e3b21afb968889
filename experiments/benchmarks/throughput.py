"""Fits a second, for bsjax and each peer, with the answers compared."""

import sys
from typing import NamedTuple

import numpy as np

import bsjax
from experiments.benchmarks.cases import CASES, Case, Samples
from experiments.benchmarks.peers import best_time, peers

AGREEMENT = 1e-3
_COMPARED = 2000


class Row(NamedTuple):
    """``rates`` is in fits a second. ``agree`` is each peer's share of fits that reach bsjax's maximum."""

    case: str
    n: int
    cold: float
    converged: float
    rates: dict[str, float]
    agree: dict[str, float]


def measure(name: str, n: int, skip: list[str]) -> Row:
    case = CASES[name]
    samples = case.draw(case, np.random.default_rng(n), max(case.work // max(n, 30), 64), n)

    def ours() -> bsjax.Fit:  # Checking and copying the arrays into a Data is part of the time.
        return bsjax.fit_many(case.model, samples.data())

    cold = best_time(ours, 1)
    rates, agree, fits = {"bsjax": len(samples.y) / best_time(ours)}, {}, ours()
    for peer, run in peers(name, case, samples):
        if peer not in skip:
            seconds, found = run()
            rates[peer], agree[peer] = 1 / seconds, _agreement(case, samples, fits, found[:_COMPARED], peer)
    row = Row(name, n, cold, float(np.mean(fits.converged)), rates, agree)
    print(row, file=sys.stderr, flush=True)
    return row


def _agreement(case: Case, samples: Samples, fits: bsjax.Fit, found: np.ndarray, peer: str) -> float:
    """Compares log-likelihoods where a maximum exists. A peer that beats bsjax stops the benchmark."""
    usable = np.isfinite(found).all(axis=1) & (
        found[:, np.isin(case.model.names, case.model.positive)] > 0
    ).all(axis=1)
    padded = np.tile(case.truth, (min(_COMPARED, len(samples.y)), 1))  # One shape, so one compilation.
    padded[: len(found)][usable] = found[usable]
    params = dict(zip(case.model.names, padded.T, strict=True))
    theirs = np.asarray(bsjax.loglik(case.model, params, samples.head(len(padded)).data()))[: len(found)]
    gap = np.where(usable, np.asarray(fits.loglik)[: len(found)] - theirs, np.inf)[
        fits.converged[: len(found)]
    ]
    if np.any(gap < -1e-6):
        raise SystemExit(f"{peer} found a higher likelihood than bsjax for {case.title}")
    return float(np.mean(gap < AGREEMENT))
