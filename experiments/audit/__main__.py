"""Fit simulated data sets with every model, and have an independent optimiser check the statuses.

Needs numba (the ``benchmarks`` extra). Exits with 1 if a CONVERGED fit is beaten or too many are missed.
"""

import argparse
import collections
import functools
import sys

import jax
import numpy as np

import bsjax
from bsjax.data import Kind
from bsjax.fitting import FitResult, estimate
from experiments.audit import censored, families
from experiments.audit.curves import CASES
from experiments.audit.generate import ALL_MODELS, FAMILY_MODELS, MODELS, generate
from experiments.audit.reference import check

COLUMNS = (
    "sets",
    "CONVERGED",
    "NO_MAXIMUM",
    "NOT_IDENTIFIED",
    "ITERATION_LIMIT",
    "checked",
    "beaten",
    "missed",
)
_ROWS = 64
# The models, the sets and the checks of each, and the share of finite maxima that may be missed.
_PARTS = {
    "models": (MODELS, 1250, 125, 0.001),
    "curves": (CASES, 300, None, 0.005),
    "families": (FAMILY_MODELS, 300, None, 0.005),
}


def as_data(*tests: censored.Test) -> bsjax.Data:
    """One test or a batch of them, in one of two layouts, so that few programs are compiled."""
    columns = [
        [*(np.resize(column, _ROWS) for column in test[:4]), np.arange(_ROWS) < len(test.x)] for test in tests
    ]
    x, lower, upper, entry, count = (
        np.array(columns).swapaxes(0, 1) if len(tests) > 1 else np.array(columns[0])
    )
    data = bsjax.Data.interval(lower, upper, x, count, entry if tests[0].scheme == "truncation" else None)
    kind = np.zeros(x.shape, np.int8) if data.kind is None else data.kind
    return (
        data.replace(kind=kind) if len(tests) > 1 else data.replace(kind=kind, kinds=(Kind.EXACT, Kind.RIGHT))
    )


def fit_all(model: str | bsjax.Model, tests: list[censored.Test]) -> list[FitResult]:
    """The truncated tests one at a time, and the rest as a batch, which tries the local search first."""
    together = [test for test in tests if test.scheme != "truncation"]
    batch = map(estimate(model, as_data(*together), on_host=True).__getitem__, range(len(together)))
    return [estimate(model, as_data(test)) if test.scheme == "truncation" else next(batch) for test in tests]


def audit(name: str, options: argparse.Namespace) -> collections.Counter:
    """Counts for one model. ``checked`` counts the CONVERGED fits that were checked; all others are."""
    if options.part != "curves":
        rng, model = np.random.default_rng([options.seed, ALL_MODELS.index(name)]), name
        samples = [generate(name, index, options.seed, options.largest) for index in range(options.sets)]
        fits = [estimate(model, bsjax.Data(s.y, runout=s.runout, x=s.x, count=s.count)) for s in samples]
        reference = functools.partial(check if options.part == "models" else families.check, name)
    else:
        rng, model = np.random.default_rng([options.seed, list(CASES).index(name)]), CASES[name].model
        samples = [censored.simulate(CASES[name], rng) for _ in range(options.sets)]
        fits, reference = fit_all(model, samples), functools.partial(censored.maximise, CASES[name])
    tally: collections.Counter = collections.Counter(sets=options.sets)
    converged = [index for index, fit in enumerate(fits) if fit.converged]
    chosen = set(rng.permutation(converged)[: options.checks])
    for index, (sample, fit) in enumerate(zip(samples, fits, strict=True)):
        status = bsjax.Status(int(fit.status)).name
        tally[status] += 1
        if fit.converged and index not in chosen:
            continue
        verdict = reference(sample, rng, classify=not fit.converged)
        excess = verdict.loglik - float(fit.loglik)
        tally["checked"] += index in chosen
        fault = (
            "beaten"
            if fit.converged and excess > 1e-6
            else "missed"
            if verdict.finite and excess > -1e-6
            else None
        )
        if fault:
            tally[fault] += 1
            print(
                f"{fault}: {name} set {index}, {status}, n = {fit.data.n}, {fit.data.failures} failures; "
                f"the reference is {excess:.3g} higher, at {verdict.point.round(3)}",
                file=sys.stderr,
            )
    jax.clear_caches()
    return tally


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "part",
        choices=_PARTS,
        help="the models of the papers; the curved laws and users' functions; or the gamma families and bs-t",
    )
    parser.add_argument("models", nargs="*")
    parser.add_argument("--sets", type=int, help="data sets for each model: 1250, 300 or 300")
    parser.add_argument("--checks", type=int, help="CONVERGED fits to check for each model: 125, or all")
    parser.add_argument("--largest", type=int, default=1000, help="the largest n of the first part")
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    every, sets, checks, share = _PARTS[options.part]
    options.sets, options.checks = options.sets or sets, options.checks or checks
    print("| model | " + " | ".join(COLUMNS) + " |\n|---|" + "--:|" * len(COLUMNS))
    total: collections.Counter = collections.Counter()
    faulty = False
    for model in (*(options.models or every), "all"):
        tally = total if model == "all" else audit(model, options)
        total = total + tally
        print(f"| {model} | " + " | ".join(str(tally[column]) for column in COLUMNS) + " |", flush=True)
        if model == "all" or options.part == "curves":
            faulty |= tally["beaten"] > 0 or tally["missed"] >= share * (tally["CONVERGED"] + tally["missed"])
    return int(faulty)


if __name__ == "__main__":
    sys.exit(main())
