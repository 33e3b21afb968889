"""How often the 5% goodness-of-fit tests reject a Weibull fit of 30 simulated lives.

python experiments/diagnostics.py
"""

import jax
import numpy as np

import bsjax

SAMPLES = 500
TRUTHS = {"weibull": {"shape": 2.0, "scale": 1.0}, "lognormal": {"mu": -0.29, "sigma": 0.64}}
DESIGNS = {
    "complete": bsjax.Design(30),
    "stopped, 30% runouts": bsjax.Design(30, stop_at=1.1),
    "six inspections": bsjax.Design(30, inspections=np.linspace(0.25, 1.5, 6)),
}


def main() -> None:
    print("| test | truth | Anderson-Darling | Cramer-von Mises | Kolmogorov-Smirnov |")
    for label, design in DESIGNS.items():
        for truth, params in TRUTHS.items():
            data = bsjax.sample(truth, params, design, key=jax.random.key(0), replicates=SAMPLES)
            fits = bsjax.fit_many("weibull", data)
            tests = [
                fits[i].goodness_of_fit(key=np.uint32([1, i]), replicates=99, design=design)
                for i in np.flatnonzero(fits.converged)
            ]
            rejected = np.mean([[p <= 0.05 for p in test.p_values.values()] for test in tests], axis=0)
            print(f"| {label} | {truth} | {' | '.join(f'{share:.1%}' for share in rejected)} |", flush=True)


if __name__ == "__main__":
    main()
