"""What planned tests save against equal spacing, predicted and simulated. All data here are simulated.

python experiments/planning.py
"""

import math
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import bsjax

REPLICATES = 20_000


def log_law(p: Any, length: Any) -> Any:
    return p["a"] - p["b"] * jnp.log(length)


CASES: dict[str, dict[str, Any]] = {
    "Weibull S-N": {
        "model": "sn-weibull",
        "params": {"log_k": 41.0, "m": 5.0, "sigma": 0.5},
        "x_range": (150.0, 400.0),
        "stop_at": 2e6,
        "target": bsjax.quantile(0.1, x=150.0),
    },
    "log-law damage": {
        "model": bsjax.models.cumulative_damage(log_law, start={"a": 10.0, "b": 1.0}),
        "params": {"xi": 3.0, "a": 13.0, "b": 1.3},
        "x_range": (5.0, 50.0),
        "stop_at": None,
        "target": bsjax.quantile(0.1, x=300.0),
    },
}


def equal_spacing(case: dict[str, Any], n: int) -> tuple[float, float]:
    """The simulated variance of the log target, and the share of no fits, at four equal levels."""
    design = bsjax.Design.levels(np.linspace(*case["x_range"], 4), n // 4, stop_at=case["stop_at"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bsjax.ConvergenceWarning)
        study = bsjax.monte_carlo(
            case["model"], case["params"], design, key=jax.random.key(1), replicates=REPLICATES
        )
    logs = np.log(case["target"].value(case["model"], study.estimates["mle"]))
    return float(np.nanvar(logs, ddof=1)), float(np.isnan(logs).mean())


def main() -> None:
    print(
        "| test | n | plan | s.e., predicted | s.e., simulated | variance, predicted / simulated | ", end=""
    )
    print("equal spacing needs, predicted | simulated | no fit, plan | no fit, equal |")
    for name, case in CASES.items():
        for n in (32, 300):
            plan = bsjax.plan(**case, n=n, key=jax.random.key(0), replicates=REPLICATES)
            assert plan.check is not None
            variance, no_fit = equal_spacing(case, n)
            cells = [
                ", ".join(f"{count} at {x:.4g}" for count, x in zip(plan.counts, plan.levels, strict=True)),
                f"{plan.stderr:.4f}",
                f"{math.sqrt(plan.check.variance):.4f}",
                f"{plan.variance / plan.check.variance:.3f}",
                f"{n + plan.saving:.0f}",
                f"{n * variance / plan.check.variance:.0f}",
                f"{plan.check.no_fit:.2%}",
                f"{no_fit:.2%}",
            ]
            print(f"| {name} | {n} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
