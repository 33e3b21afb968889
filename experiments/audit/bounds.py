"""Check profile bounds of the curved laws against a profile from the independent likelihood.

    python -m experiments.audit.bounds [MODEL ...] [--sets 100]

A bound that was found is *wrong* unless the independent profile there is within 0.002 of the cutoff, or
jumps across it within 0.2% of the way to the estimate. One that is said not to exist is wrong if that
profile, a long way out, is below the cutoff. Exits with 1 if any is wrong, or if 0.5% have FAILED.
"""

import argparse
import collections
import sys
import warnings
from collections.abc import Iterator
from statistics import NormalDist

import jax
import numpy as np

import bsjax
from bsjax.fitting import estimate
from bsjax.inference.intervals.bound_search import Bound
from bsjax.inference.intervals.confidence import interval
from experiments.audit import censored
from experiments.audit.__main__ import as_data
from experiments.audit.curves import CASES

MODELS = ("stromeyer-lognormal", "knee-weibull", "strain-life-weibull", "damage-c", "a + b x^-c, Weibull")
COLUMNS = ("fits", "FOUND", "UNBOUNDED", "FAILED", "wrong")
DROP, AGREEMENT, FAR = NormalDist().inv_cdf(0.975) ** 2 / 2, 0.002, 100.0


def bounds(name: str, test: censored.Test, rng: np.random.Generator) -> Iterator[tuple[str, float]]:
    """For each end of the 95% intervals of a fit, its status and the profile there less the cutoff."""
    case = CASES[name]
    fit = estimate(case.model, as_data(test))
    at = float(np.exp(rng.uniform(*np.log(test.x[[0, -1]]))))

    def height(target: object, value: float) -> float:
        held, excess = {"knee": value} if target == "knee" else {"quantile": (0.1, at, value)}, -np.inf
        for _ in range(3):  # A search that falls short is given more starts.
            if excess < -AGREEMENT:
                excess = max(
                    excess, censored.maximise(case, test, rng, **held).loglik - float(fit.loglik) + DROP
                )
        return excess

    for target in [bsjax.quantile(0.1, x=at), *["knee"] * ("knee" in fit.params)] if fit.converged else ():
        found = interval(fit, target)
        for side, factor in (("lower", 1 / FAR), ("upper", FAR)):
            status, value = Bound(int(getattr(found, f"{side}_status"))), float(getattr(found, side))
            value = value if status is Bound.FOUND else factor * float(found.estimate)
            if status is Bound.FAILED or not np.isfinite(value):
                yield status.name, 0.0
                continue
            excess = height(target, value)
            if status is Bound.FOUND and excess < -AGREEMENT and np.isfinite(found.estimate):
                # The profile may jump across the cutoff.
                excess = min(height(target, value + 0.002 * (float(found.estimate) - value)), 0)
            yield status.name, excess if status is Bound.FOUND else min(excess, 0)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--sets", type=int, default=100, help="data sets for each model")
    parser.add_argument("--seed", type=int, default=2026)
    options, faulty = parser.parse_args(), False
    warnings.simplefilter("ignore")  # The table counts what they would say.
    print("| model | " + " | ".join(COLUMNS) + " |\n|---|" + "--:|" * len(COLUMNS))
    for name in options.models:
        tally: collections.Counter = collections.Counter()
        for index in range(options.sets):
            rng = np.random.default_rng([options.seed, list(CASES).index(name), index])
            ends = list(bounds(name, censored.simulate(CASES[name], rng, censored.SCHEMES[:3]), rng))
            tally.update(["fits"] * bool(ends) + [status for status, _ in ends])
            for place, (status, excess) in enumerate(ends):
                tally["wrong"] += abs(excess) > AGREEMENT
                if status == "FAILED" or abs(excess) > AGREEMENT:
                    print(
                        f"{name} set {index}, end {place}: {status}, {excess:.3g} above the cutoff",
                        file=sys.stderr,
                    )
        print(f"| {name} | " + " | ".join(str(tally[column]) for column in COLUMNS) + " |", flush=True)
        faulty |= tally["wrong"] > 0 or tally["FAILED"] >= 0.005 * sum(
            tally[column] for column in COLUMNS[1:4]
        )
        jax.clear_caches()
    return int(faulty)


if __name__ == "__main__":
    sys.exit(main())
