"""Progressive censoring beside Type II with as many specimens and failures.

    python -m experiments.benchmarks.progressive [--models weibull bs] [--replicates 200000] [--runs 3]

Survivors are withdrawn at every failure, which gives the most rows that a progressive sample can have.
"""

import argparse
import functools
from collections.abc import Iterator

import jax

import bsjax
from experiments.benchmarks.timing import take_turns, warm_time

TRUTHS = {"weibull": {"shape": 2.0, "scale": 100.0}, "bs": {"alpha": 0.5, "beta": 100.0}}
DESIGNS = {"Type II": bsjax.Design(30, ranks=(1, 15)), "progressive": bsjax.Design(30, removals=[1] * 15)}
LIMIT = 3.0


def measure(model: str, replicates: int, runs: int) -> Iterator[tuple[str, float, float, float]]:
    """For each call, the replicates a second under either design, and the ratio of their times."""
    draws = {"key": jax.random.key(0), "replicates": replicates}

    def study(design: bsjax.Design) -> object:  # The summary is worked out on request, so it is timed too.
        return bsjax.monte_carlo(model, TRUTHS[model], design, **draws).summary

    samples = {name: bsjax.sample(model, TRUTHS[model], design, **draws) for name, design in DESIGNS.items()}
    for call, work, inputs in (
        ("fit_many", functools.partial(bsjax.fit_many, model), samples),
        ("monte_carlo", study, DESIGNS),
    ):
        timers = {
            name: functools.partial(warm_time, functools.partial(work, each)) for name, each in inputs.items()
        }
        times = take_turns(timers, runs)
        rates = (replicates / times.seconds(name) for name in DESIGNS)
        yield call, *rates, times.ratio("progressive", "Type II")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--models", nargs="+", choices=list(TRUTHS), default=list(TRUTHS))
    parser.add_argument("--replicates", type=int, default=200_000)
    parser.add_argument("--runs", type=int, default=3, help="how many turns each design takes")
    args = parser.parse_args()
    bsjax.use_all_cores()
    print(
        "| model | call | Type II, a second | progressive, a second | ratio of times |\n|---|---|--:|--:|--:|"
    )
    worst = 0.0
    for model in args.models:
        for call, plain, progressive, ratio in measure(model, args.replicates, args.runs):
            print(f"| `{model}` | `{call}` | {plain:,.0f} | {progressive:,.0f} | {ratio:.2f} |", flush=True)
            worst = max(worst, ratio)
    if worst > LIMIT:
        raise SystemExit(f"progressive censoring takes {worst:.2f} times as long, and the limit is {LIMIT:g}")


if __name__ == "__main__":
    main()
