"""Fit simulated data sets with every model, and have an independent optimiser check the statuses.

Needs numba (the ``benchmarks`` extra). Exits with 1 if a CONVERGED fit is beaten or too many are missed.
"""

import argparse
import collections
import sys

import numpy as np

import bsjax
from bsjax.fitting import estimate
from experiments.audit.generate import MODELS, generate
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


def audit(model: str, options: argparse.Namespace) -> collections.Counter:
    """Counts for one model. ``checked`` counts the CONVERGED fits that were checked; all others are."""
    tally: collections.Counter = collections.Counter(sets=options.sets)
    rng = np.random.default_rng([options.seed, MODELS.index(model)])
    samples = [generate(model, index, options.seed, options.largest) for index in range(options.sets)]
    fits = [estimate(model, bsjax.Data(s.y, runout=s.runout, x=s.x, count=s.count)) for s in samples]
    converged = [index for index, fit in enumerate(fits) if fit.converged]
    chosen = set(rng.permutation(converged)[: options.checks])
    for index, (sample, fit) in enumerate(zip(samples, fits, strict=True)):
        status = bsjax.Status(int(fit.status)).name
        tally[status] += 1
        if fit.converged and index not in chosen:
            continue
        verdict = check(model, sample, rng, classify=not fit.converged)
        excess = verdict.loglik - float(fit.loglik)
        tally["checked"] += index in chosen
        fault = "beaten" if fit.converged and excess > 1e-6 else "missed" if verdict.finite else None
        if fault:
            tally[fault] += 1
            print(
                f"{fault}: {model} set {index}, {status}, n = {fit.data.n}, {fit.data.failures} failures; "
                f"the reference is {excess:.3g} higher, at {verdict.point.round(3)}",
                file=sys.stderr,
            )
    return tally


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--sets", type=int, default=1250, help="data sets for each model")
    parser.add_argument("--checks", type=int, default=125, help="CONVERGED fits to check for each model")
    parser.add_argument("--largest", type=int, default=1000, help="the largest n")
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    print("| model | " + " | ".join(COLUMNS) + " |\n|---|" + "--:|" * len(COLUMNS))
    total: collections.Counter = collections.Counter()
    for model in (*options.models, "all"):
        tally = total if model == "all" else audit(model, options)
        total = total + tally
        print(f"| {model} | " + " | ".join(str(tally[column]) for column in COLUMNS) + " |", flush=True)
    return int(tally["beaten"] > 0 or tally["missed"] >= 0.001 * (tally["CONVERGED"] + tally["missed"]))


if __name__ == "__main__":
    sys.exit(main())
