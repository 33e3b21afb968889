"""How long single things take: one fit, a bootstrap, a large sample, and the command as a whole process."""

import sys
import tempfile
from pathlib import Path

import jax
import numpy as np

import bsjax
from experiments.benchmarks.cases import CASES
from experiments.benchmarks.commands import BARE, seconds
from experiments.benchmarks.peers import best_time, survreg

_SURPYVAL = """
import sys, numpy as np, surpyval
x, y, runout = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, unpack=True)
surpyval.WeibullAFT.fit(y, np.log(x / 300)[:, None], runout.astype(int))
"""


def measure() -> dict[str, float]:
    """Seconds for each, all on Weibull S-N data."""
    case, rng = CASES["sn"], np.random.default_rng(0)

    def one(n: int) -> bsjax.Data:
        y, x, runout, _ = case.draw(case, rng, 1, n)
        return bsjax.Data(y[0], runout=runout[0], x=x)

    def warm(work: object, repeats: int) -> float:
        best_time(work, 1)
        return float(np.median([best_time(work, 1) for _ in range(repeats)]))

    data, large, larger = one(30), one(100_000), one(1_000_000)
    fit, b10 = bsjax.fit(case.model, data), bsjax.quantile(0.1, x=300.0)
    key = jax.random.key(0)
    return {
        "survreg": survreg(case.draw(case, rng, 400, 30), "survreg")[0],
        "fit": warm(lambda: bsjax.fit(case.model, data), 500),
        "bootstrap": warm(
            lambda: fit.interval(b10, side="lower", method="bootstrap", key=key, replicates=10_000), 9
        ),
        "100,000 rows": warm(lambda: bsjax.fit(case.model, large), 15),
        "1,000,000 rows": warm(lambda: bsjax.fit(case.model, larger), 15),
        **_processes(data),
    }


def _processes(data: bsjax.Data) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "simulated.csv"))
        table = np.column_stack([data.x, data.y, data.runout])
        np.savetxt(file, table, fmt="%.10g", delimiter=",", header="stress,cycles,runout", comments="")

        def run(*words: str, cache: str = "kept") -> float:
            return seconds(sys.executable, *words, cache=str(Path(folder, cache)))

        command = ("-m", "bsjax", "fit", file, "--model", "sn-weibull")
        run(*command)
        rounds = [
            (run(*BARE), run(*command, cache=f"new{i}"), run(*command), run("-c", _SURPYVAL, file))
            for i in range(3)
        ]
    return dict(zip(("bare JAX", "first", "repeated", "surpyval"), np.median(rounds, axis=0), strict=True))
