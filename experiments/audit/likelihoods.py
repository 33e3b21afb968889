"""The log-likelihoods written again, from the textbook formulas, in coordinates of their own.

Nothing here uses bsjax or JAX. Lives are divided by their geometric mean beforehand, and ``u`` is the
covariate as the model's curve takes it, scaled to a range of 1.
"""

import math

import numba
import numpy as np

WEIBULL, LOGNORMAL, LOGLOGISTIC, BS, IG = range(5)
LINE, POLYNOMIAL, EXPONENTIAL, REDUCED = range(4)
_LOG_ROOT = math.log(2 * math.pi) / 2


@numba.njit(cache=True, error_model="numpy")
def _mills(z: float) -> float:
    """(1 - Phi(z))/phi(z) for z >= 0."""
    if z < 25:
        return 0.5 * math.erfc(z / math.sqrt(2)) * math.exp(z * z / 2 + _LOG_ROOT)
    w = 1 / (z * z)
    return (1 - w * (1 - 3 * w * (1 - 5 * w * (1 - 7 * w * (1 - 9 * w))))) / z


@numba.njit(cache=True, error_model="numpy")
def _normal_logsf(z: float) -> float:
    if z < 25:
        return math.log(0.5 * math.erfc(z / math.sqrt(2)))
    return math.log(_mills(z)) - z * z / 2 - _LOG_ROOT


@numba.njit(cache=True, error_model="numpy")
def _ig_logsf(a: float, gap: float) -> float:
    """log(Phi(-a) - exp(2 lam/mu) Phi(-b)), with b = a + gap."""
    if gap < 1e-4 and a > -1:  # The two terms cancel, and the midpoint rule takes over: R' = z R - 1.
        middle = a + gap / 2
        return math.log(gap * (1 - middle * _mills(middle))) - a * a / 2 - _LOG_ROOT
    if a > 0:
        return math.log(_mills(a) - _mills(a + gap)) - a * a / 2 - _LOG_ROOT
    return math.log(0.5 * math.erfc(a / math.sqrt(2)) - math.exp(-a * a / 2 - _LOG_ROOT) * _mills(a + gap))


@numba.njit(cache=True, error_model="numpy")
def _row(family: int, log_y: float, location: float, log_scatter: float, runout: bool) -> float:
    """The log survival, or the log density of log y. For IG, location is log mu and scatter sqrt(mu/lam)."""
    r = log_y - location
    precision = math.exp(-log_scatter)
    if family >= BS:
        z = 2 * math.sinh(r / 2) * precision
        if runout:
            return _normal_logsf(z) if family == BS else _ig_logsf(z, 2 * math.exp(-r / 2) * precision)
        return -z * z / 2 - _LOG_ROOT - log_scatter + (math.log(math.cosh(r / 2)) if family == BS else -r / 2)
    z = r * precision
    if family == WEIBULL:
        return -math.exp(z) if runout else z - math.exp(z) - log_scatter
    if family == LOGNORMAL:
        return _normal_logsf(z) if runout else -z * z / 2 - _LOG_ROOT - log_scatter
    softplus = max(z, 0.0) + math.log1p(math.exp(-abs(z)))
    return -softplus if runout else z - 2 * softplus - log_scatter


@numba.njit(cache=True, error_model="numpy")
def loglik(v: np.ndarray, family: int, curve: int, extra: float, table: np.ndarray) -> float:
    """``v`` is the location and the log scatter where u = 0, then the curve's own coordinates.

    The columns of ``table`` are log y, u, runout and count. A damage model's barrier is its value at u = 0
    times ``ratio``, which multiplies mu and divides the squared scatter. ``extra`` is the direction of M_C's
    fall, or for its reduced form the square root of the unit of y.
    """
    total = 0.0
    for i in range(table.shape[0]):
        u, location, log_scatter = table[i, 1], v[0], v[1]
        if curve == LINE:
            location += v[2] * u if v.size > 2 else 0.0
        else:
            if curve == POLYNOMIAL:
                ratio = 1 + v[2] * u + (v[3] * u * u if v.size > 3 else 0.0)
            elif curve == EXPONENTIAL:
                bend, along = math.exp(max(v[3], -50.0)), u if extra > 0 else 1 - u
                ratio = 1 - math.exp(v[2] + bend * (along - 1)) * math.expm1(-bend * along) / math.expm1(
                    -bend
                )
            else:  # Here u is L over the longest L, and the barrier is given at the shortest, in row 0.
                theta, shortest = 1e-3 * math.sinh(v[2]), table[0, 1]
                barrier = extra * math.exp(v[0] / 2 - v[1])
                ratio = 1 - (math.exp(theta * u) - math.exp(theta * shortest)) / barrier
            if not ratio > 0:
                return -np.inf
            location += math.log(ratio)
            log_scatter -= math.log(ratio) / 2
        total += table[i, 3] * _row(family, table[i, 0], location, log_scatter, table[i, 2] > 0)
    return total if total < np.inf else -np.inf
