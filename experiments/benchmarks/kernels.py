"""Hand-written numba fits on all cores: the practical limit.

They return estimates and nothing else: no check of the data, log-likelihood, covariance or status.
"""

import math

import numba
import numpy as np

from experiments.benchmarks.cases import Case, Samples

_inner = numba.njit(fastmath=True, error_model="numpy", inline="always")
_outer = numba.njit(fastmath=True, error_model="numpy", parallel=True)
_BLOCK = 64


@_outer
def _complete_bs(y: np.ndarray) -> np.ndarray:
    out, n = np.empty((y.shape[0], 2)), y.shape[1]
    for k in numba.prange(y.shape[0]):
        s = r = 0.0
        for i in range(n):
            s += y[k, i]
            r += 1 / y[k, i]
        s, r = s / n, n / r
        beta = math.sqrt(s * r)
        for _ in range(30):
            first = second = 0.0
            for i in range(n):
                term = 1 / (beta + y[k, i])
                first += term
                second += term * term
            mean, slope = n / first, n * second / first**2
            step = (beta * (beta - 2 * r - mean) + r * (s + mean)) / ((beta - r) * (2 - slope) - mean)
            beta -= step
            if abs(step) < 1e-8 * beta:
                break
        out[k, 0], out[k, 1] = math.sqrt(s / beta + beta / r - 2), beta
    return out


@_inner
def _newton_step(table: np.ndarray) -> float:
    """Solve [information | score] in place, leaving the step in the last column; return its size."""
    size, longest = table.shape[0], 0.0
    for j in range(size):
        for i in range(j + 1, size):
            factor = table[j, i] / table[j, j]
            for k in range(i, size + 1):
                table[i, k] -= factor * table[j, k]
    for j in range(size - 1, -1, -1):
        for k in range(j + 1, size):
            table[j, size] -= table[j, k] * table[k, size]
        table[j, size] /= abs(table[j, j])
        longest = max(longest, abs(table[j, size]))
    return longest


@_outer
def _weibull_sn(y: np.ndarray, x: np.ndarray, runout: np.ndarray) -> np.ndarray:
    out, n = np.empty((y.shape[0], 3)), y.shape[1]
    centre, spread = np.log(x).mean(), np.log(x).std()
    u = (np.log(x) - centre) / spread
    for block in numba.prange(-(-y.shape[0] // _BLOCK)):
        w, table = np.empty(n), np.empty((3, 4))
        for k in range(block * _BLOCK, min((block + 1) * _BLOCK, y.shape[0])):
            level = slope = squares = failures = sum_u = sum_w = 0.0
            for i in range(n):
                w[i] = math.log(y[k, i])
                level += w[i] / n
                slope += w[i] * u[i] / n
            for i in range(n):
                w[i] -= level + slope * u[i]
                squares += w[i] * w[i]
                failed = 0.0 if runout[k, i] else 1.0
                failures, sum_u, sum_w = failures + failed, sum_u + failed * u[i], sum_w + failed * w[i]
            a, b, tau = -0.577, 0.0, 1.28 / math.sqrt(squares / n)  # z = a + b u + tau w
            for _ in range(50):
                e0 = eu = ew = euu = euw = eww = 0.0
                for i in range(n):
                    e = math.exp(a + b * u[i] + tau * w[i])
                    e0, eu, ew = e0 + e, eu + e * u[i], ew + e * w[i]
                    euu, euw, eww = euu + e * u[i] * u[i], euw + e * u[i] * w[i], eww + e * w[i] * w[i]
                table[0, 0], table[0, 1], table[0, 2], table[0, 3] = e0, eu, ew, failures - e0
                table[1, 1], table[1, 2], table[1, 3] = euu, euw, sum_u - eu
                table[2, 2], table[2, 3] = eww + failures / tau**2, failures / tau + sum_w - ew
                longest = _newton_step(table)
                share = min(1.0, 2 / longest)
                a, b, tau = a + share * table[0, 3], b + share * table[1, 3], tau + share * table[2, 3]
                if longest < 1e-7:
                    break
            m = (b / tau - slope) / spread
            out[k, 0], out[k, 1], out[k, 2] = level - a / tau + m * centre, m, 1 / tau
    return out


@_outer
def _censored_bs(y: np.ndarray, unseen: int) -> np.ndarray:
    out, n = np.empty((y.shape[0], 2)), y.shape[1]
    for block in numba.prange(-(-y.shape[0] // _BLOCK)):
        table = np.empty((2, 3))
        for k in range(block * _BLOCK, min((block + 1) * _BLOCK, y.shape[0])):
            total = inverse = 0.0
            for i in range(n):
                total, inverse = total + y[k, i], inverse + 1 / y[k, i]
            beta = math.sqrt(total / inverse)
            alpha = 1.4 * math.sqrt(2 * total / n / beta - 2)
            a, b = 1 / (alpha * math.sqrt(beta)), math.sqrt(beta) / alpha  # z = a sqrt(y) - b/sqrt(y)
            for _ in range(50):
                ga, gb, aa, ab, bb = b * n - a * total, a * n - b * inverse, total, -1.0 * n, inverse
                for i in range(n):
                    q = 1 / (a * y[k, i] + b)
                    p = q * y[k, i]
                    ga, gb, aa, ab, bb = ga + p, gb + q, aa + p * p, ab + p * q, bb + q * q
                for side, t in ((-1.0, y[k, 0]), (1.0, y[k, n - 1])):
                    root = math.sqrt(t)
                    z = side * (a * root - b / root)
                    hazard = math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(z / math.sqrt(2))
                    pull, bend = unseen * hazard * side, unseen * hazard * (hazard - z)
                    ga, gb, aa, ab, bb = (
                        ga - pull * root,
                        gb + pull / root,
                        aa + bend * t,
                        ab - bend,
                        bb + bend / t,
                    )
                table[0, 0], table[0, 1], table[0, 2], table[1, 1], table[1, 2] = aa, ab, ga, bb, gb
                longest = _newton_step(table)
                a, b = a + table[0, 2], b + table[1, 2]
                if longest < 1e-8 * b:
                    break
            out[k, 0], out[k, 1] = 1 / math.sqrt(a * b), b / a
    return out


@_inner
def _barrier(kind: int, p: np.ndarray, x: float, slopes: np.ndarray) -> float:
    """A, with its derivatives in ``slopes[1:]``. ``x`` is sqrt(L) for M_A and log L for the power law."""
    if kind == 0:
        slopes[1], slopes[2], slopes[3] = 1.0, -x, -x * x
        return p[1] - p[2] * x - p[3] * x * x
    if kind == 1:
        loss = math.exp(p[2] * x + p[3])
        slopes[1], slopes[2], slopes[3] = 1.0, -loss * x, -loss
        return p[1] - loss
    power = math.exp(-p[2] * x)
    slopes[1], slopes[2] = power, -p[1] * power * x
    return p[1] * power


@_outer
def _damage(y: np.ndarray, x: np.ndarray, kind: int, start: np.ndarray) -> np.ndarray:
    """Gauss-Newton from the true parameters, which is Newton's method for M_A."""
    out, size = np.empty((y.shape[0], start.size)), start.size
    for block in numba.prange(-(-y.shape[0] // _BLOCK)):
        table, slopes = np.empty((size, size + 1)), np.empty(4)
        for k in range(block * _BLOCK, min((block + 1) * _BLOCK, y.shape[0])):
            p = out[k]
            p[:] = start
            for _ in range(100):
                table[:] = 0
                for i in range(y.shape[1]):
                    barrier, t = _barrier(kind, p, x[i], slopes), y[k, i]
                    pull, bend = 1 / barrier + p[0] - barrier / t, 1 / barrier**2 + 1 / t
                    table[0, 0] += t
                    table[0, size] += barrier - p[0] * t
                    for j in range(1, size):
                        table[0, j] -= slopes[j]
                        table[j, size] += pull * slopes[j]
                        for m in range(j, size):
                            table[j, m] += bend * slopes[j] * slopes[m]
                longest = _newton_step(table)
                for j in range(size):
                    p[j] += table[j, size] * (min(1.0, 1 / longest) if kind == 1 else 1.0)
                if longest < 1e-6:
                    break
    return out


def fit(name: str, case: Case, samples: Samples) -> np.ndarray:
    """The estimates, one row for each replicate."""
    y, x, runout, unseen = samples
    if case.barrier is None:
        return (
            _censored_bs(y, unseen) if unseen else _complete_bs(y) if x is None else _weibull_sn(y, x, runout)
        )
    kind, covariate = (0, np.sqrt(x)) if name.endswith("m-a") else (1, x) if name == "m-c" else (2, np.log(x))
    return _damage(y, covariate, kind, np.array(case.truth))
