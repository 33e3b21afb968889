"""The audit of the gamma, generalised gamma and Student t Birnbaum-Saunders models. Nothing here uses bsjax.

The likelihood of the last is unbounded as nu and alpha shrink, and on the way it has a narrow peak for any
lives that happen to be close. So its reference is the highest end of a search with nu above ``LEAST_NU``.
"""

import numpy as np

from experiments.audit import incomplete, likelihoods as lk
from experiments.audit.generate import Sample
from experiments.audit.reference import DROP, Verdict, highest, is_isolated, simplex

LEAST_NU = 1.0
_STARTS = 16
_FAMILIES = {"gamma": incomplete.GAMMA, "gengamma": incomplete.GENGAMMA, "bs-t": incomplete.BS_T}


def check(model: str, sample: Sample, rng: np.random.Generator, *, classify: bool = True) -> Verdict:
    """Maximise the likelihood and, if asked to ``classify``, say whether the maximum is finite."""
    y, x, runout, count = sample
    family, sloped = _FAMILIES[model.removeprefix("sn-")], model.startswith("sn-")
    logs = np.log(y) - np.average(np.log(y), weights=count)
    u = np.log(x / x.min()) / (np.ptp(np.log(x)) or 1)
    problem = (family, lk.LINE, 0.0, np.column_stack([logs, u, runout, count]))
    size, spread = 2 + sloped + (family != incomplete.GAMMA), max(logs.std(), 1e-3)

    ends = []
    for _ in range(_STARTS):
        for _ in range(200):
            width = rng.choice([0.3, 1, 3])
            start = rng.normal(size=size) * width * spread
            start[1] = np.log(spread) + width * rng.normal()
            if family != incomplete.GAMMA:
                start[-1] = rng.uniform(-5, 5) if family == incomplete.GENGAMMA else rng.uniform(0, 4)
            if np.isfinite(lk.loglik(start, *problem)):
                break
        ends.append((*simplex(start, np.full(size, 0.3), 100 * size, problem), problem))
    if family == incomplete.BS_T:
        polished = (highest([end], np.ones(size)) for end in ends if end[1][-1] > np.log(LEAST_NU))
        ends = [end for end in polished if end[1][-1] > np.log(LEAST_NU) and end[1][1] > np.log(1e-9)]
        if not ends:
            return Verdict(-np.inf, False, start)
    value, point, _ = highest(ends, np.ones(size))
    finite = classify and (_is_peak if family == incomplete.BS_T else is_isolated)(value, point, problem)
    return Verdict(value - np.sum((count * np.log(y))[~runout]), finite, point)


def _is_peak(value: float, point: np.ndarray, problem: tuple) -> bool:
    """As ``is_isolated``, by moves too short to reach a pole: a tenth, for the location of the scatter."""
    steps = 0.1 * np.array([min(np.exp(point[1]), 1), *np.ones(point.size - 1)])
    return all(
        simplex(point + side * move, 0.1 * steps * (move == 0), 2000, problem)[0] < value - DROP
        for move in np.diag(steps)
        for side in (1, -1)
    )
