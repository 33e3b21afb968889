"""Moments of the order statistics of a standard normal sample, by quadrature on the host.

The j-th of n uniform order statistics is V ~ Beta(j, n - j + 1), and an earlier one is V W with an
independent W ~ Beta(i, j - i). In its logit each of these has a smooth bell for a density, on which the
trapezoid rule converges geometrically. One table of normal quantiles then serves every pair of ranks.
"""

import functools
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

_inverse_cdf = np.vectorize(NormalDist().inv_cdf, otypes=[float])
_BLOCK = 512


class _LogitGrid(NamedTuple):
    """Points p of the unit interval, with q = 1 - p and the width of each in the logit."""

    p: np.ndarray
    q: np.ndarray
    width: np.ndarray

    @classmethod
    def resolving(cls, a: np.ndarray, b: np.ndarray) -> "_LogitGrid":
        """Logits 2 sinh(s), close enough together for the narrowest of the Beta(a, b) densities."""
        centre, spread = np.log(a / b), np.sqrt(1 / a + 1 / b)
        step = np.min(np.minimum(0.15, 0.55 * spread) / np.hypot(2, centre))
        half = math.ceil(math.asinh(20 + abs(centre).max() / 2) / step)
        s = step * np.arange(-half, half + 1)
        logit = 2 * np.sinh(s)
        return cls(1 / (1 + np.exp(-logit)), 1 / (1 + np.exp(logit)), np.cosh(s))

    def weights(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """For each pair (a, b), a row of weights that sum to 1."""
        logs = np.multiply.outer(a, np.log(self.p)) + np.multiply.outer(b, np.log(self.q))
        # The floor keeps the exponential off its slow path for subnormal results.
        mass = np.exp(np.maximum(logs - logs.max(-1, keepdims=True), -200)) * self.width
        return mass / mass.sum(-1, keepdims=True)


def _score(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    return np.where(p < q, 1, -1) * _inverse_cdf(np.minimum(p, q))


def _ranks(n: int, first: int, last: int) -> np.ndarray:
    if not 1 <= first <= last <= n:
        raise ValueError(f"impossible ranks: {first} to {last} of {n}")
    return np.arange(first, last + 1.0)


@functools.lru_cache(maxsize=32)
def moments(n: int, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """The means and the covariance matrix of ranks ``first`` to ``last`` among ``n``.

    >>> means, cov = moments(20, 1, 20)
    >>> print(f"{means[0]:.6f} {cov[0, 0]:.6f}")
    -1.867475 0.275697
    """
    ranks = _ranks(n, first, last)
    outer = _LogitGrid.resolving(ranks, n + 1 - ranks)
    z, weights = _score(outer.p, outer.q), outer.weights(ranks, n + 1 - ranks)
    means = weights @ z
    centred = z - means[:, None]
    cov = np.diag(np.sum(weights * centred**2, axis=1))
    if last > first:
        inner = _LogitGrid.resolving(ranks[:-1], last - ranks[:-1])
        earlier = _score(np.outer(outer.p, inner.p), outer.q[:, None] + np.outer(outer.p, inner.q))
        given_ratio = (weights * centred) @ earlier
        for j in range(1, len(ranks)):
            cov[j, :j] = cov[:j, j] = inner.weights(ranks[:j], ranks[j] - ranks[:j]) @ given_ratio[j]
    means.flags.writeable = cov.flags.writeable = False
    return means, cov


@functools.lru_cache(maxsize=32)
def expectation_rule(n: int, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes z and three rows of weights, which turn f(z) into expectations of f(Z).

    The rows give that of rank ``first``, that of rank ``last``, and the sum over all ranks from one to the
    other.
    """
    ranks = _ranks(n, first, last)
    grid = _LogitGrid.resolving(ranks, n + 1 - ranks)
    ends = grid.weights(ranks[[0, -1]], n + 1 - ranks[[0, -1]])
    blocks = np.array_split(ranks, -(-len(ranks) // _BLOCK))
    weights = np.vstack([ends, sum(grid.weights(block, n + 1 - block).sum(0) for block in blocks)])
    matters = weights[2] > 1e-17
    z, weights = _score(grid.p[matters], grid.q[matters]), weights[:, matters]
    z.flags.writeable = weights.flags.writeable = False
    return z, weights
