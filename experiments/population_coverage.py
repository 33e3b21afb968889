"""Coverage of 95% bounds on the 10% quantile for the models of docs/populations.md, on simulated tests.

python -m experiments.population_coverage [--samples 500]
"""

import argparse
import warnings

import jax

import bsjax
from experiments.scheme_coverage import HEADING, SEED, figures

REFITS = 99
CASES = [
    ("weibull3", {"shape": 2.5, "scale": 1.0, "threshold": 1.0}, bsjax.Design(30)),
    ("limited-weibull", {"shape": 2.0, "scale": 1.0, "fraction": 0.6}, bsjax.Design(30, stop_at=3.0)),
    (
        bsjax.models.competing({"a": "weibull", "b": "weibull"}),
        {"shape_a": 1.0, "scale_a": 2.0, "shape_b": 4.0, "scale_b": 1.2},
        bsjax.Design(30),
    ),
    (
        bsjax.models.mixture("lognormal", "lognormal"),
        {"mu_1": 0.0, "sigma_1": 0.3, "mu_2": 2.0, "sigma_2": 0.5, "fraction": 0.4},
        bsjax.Design(30),
    ),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=500, help="simulated tests of each model")
    samples = parser.parse_args().samples
    bsjax.use_all_cores()
    warnings.simplefilter("ignore", bsjax.ConvergenceWarning)  # The table counts what they would say.
    print(HEADING)
    for index, (model, params, design) in enumerate(CASES):
        found = figures(
            model, params, design, jax.random.fold_in(jax.random.key(SEED), index), samples, REFITS
        )
        scheme = "complete" if design.stop_at is None else "Type I"
        print(f"| `{bsjax.models.get(model).name}` | {scheme} | {found} |", flush=True)
        jax.clear_caches()


if __name__ == "__main__":
    main()
