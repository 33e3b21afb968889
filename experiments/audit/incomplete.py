"""The gamma, generalised gamma and Student t Birnbaum-Saunders likelihoods, for ``likelihoods.loglik``.

Nothing here uses bsjax or JAX. The tails are the textbook series and continued fractions of the incomplete
gamma and beta functions, where bsjax has a quadrature.
"""

import math

import numba
import numpy as np

GAMMA, GENGAMMA, BS_T = range(5, 8)
MOST_Q = 100.0
"""The manual's stand-in for an infinite q."""
_LOG_ROOT = math.log(2 * math.pi) / 2
_MOST_TERMS = 100_000
compiled = numba.njit(cache=True, error_model="numpy")


@compiled
def _normal_logsf(z: float) -> float:
    return math.log(math.erfc(z / math.sqrt(2)) / 2) if z < 35 else -z * z / 2 - math.log(z) - _LOG_ROOT


@compiled
def _half_deviance(w: float, q: float) -> float:
    x = q * w
    return (
        w * w * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120)))
        if abs(x) < 1e-3
        else (math.expm1(x) - x) / q**2
    )


@compiled
def gamma_logpdf(w: float, q: float) -> float:
    """That of log(Y)/q, for a gamma Y with mean 1 and shape 1/q^2."""
    if abs(q) < 0.05:
        return -_half_deviance(w, q) - _LOG_ROOT - q**2 / 12 + q**6 / 360
    k = q**-2
    return -_half_deviance(w, q) + (k - 0.5) * math.log(k) - k - math.lgamma(k)


@compiled
def gamma_logsf(w: float, q: float) -> float:
    """Its log survival. For a small q that is by Barndorff-Nielsen's r*, whose error is of order q^3."""
    if abs(q) < 2e-3:
        r = math.copysign(math.sqrt(2 * _half_deviance(w, q)), w)
        tilt = q / 3 + q * q * w / 36 if abs(q * w) < 1e-4 else math.log(math.expm1(q * w) / q / r) / r
        return _normal_logsf(r + tilt)
    k = q**-2
    x, front = k * math.exp(q * w), gamma_logpdf(w, q) - math.log(abs(q))
    if x > 1e200:
        return -np.inf if q > 0 else 0.0
    if x < k + 1:
        term = total = 1 / k
        for j in range(1, _MOST_TERMS):
            term *= x / (k + j)
            total += term
            if not term > 1e-16 * total:
                break
        log_tail = front + math.log(total)
    else:
        b = x + 1 - k
        c, d, total = np.inf, 1 / b, 1 / b
        for j in range(1, _MOST_TERMS):
            b += 2
            c, d = b + j * (k - j) / c, 1 / (b + j * (k - j) * d)
            total *= c * d
            if not abs(c * d - 1) > 1e-15:
                break
        log_tail = front + math.log(total)
    return log_tail if (x < k + 1) == (q < 0) else math.log(-math.expm1(log_tail))


@compiled
def t_logpdf(z: float, nu: float) -> float:
    """Student's log density."""
    if nu > 1e3:
        constant = -1 / (4 * nu) + 1 / (24 * nu**3)
    else:
        constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu / 2) / 2
    return constant - _LOG_ROOT - (nu + 1) / 2 * math.log1p(z * z / nu)


@compiled
def _beta_fraction(a: float, b: float, x: float) -> float:
    c, d = 1.0, 1 / (1 - (a + b) * x / (a + 1))
    total = d
    for j in range(2, _MOST_TERMS):
        m = j // 2
        term = (-(a + m) * (a + b + m) if j % 2 else m * (b - m)) * x / ((a + j - 1) * (a + j))
        c, d = 1 + term / c, 1 / (1 + term * d)
        total *= c * d
        if j % 2 and not abs(c * d - 1) > 1e-15:
            break
    return total


@compiled
def t_logsf(z: float, nu: float) -> float:
    """Student's log survival. For a large nu that is by a normalising transform, of error order 1/nu^2."""
    if nu > 1e5:
        return _normal_logsf(math.copysign(math.sqrt((nu - 0.5) * math.log1p(z * z / nu)), z))
    if z * z < 3 * nu / (nu + 2):
        return math.log(
            0.5 - z * math.exp(t_logpdf(z, nu)) * _beta_fraction(0.5, nu / 2, z * z / (nu + z * z))
        )
    log_tail = t_logpdf(z, nu) + math.log(abs(z) / nu * _beta_fraction(nu / 2, 0.5, nu / (nu + z * z)))
    return log_tail if z > 0 else math.log1p(-math.exp(log_tail))


@compiled
def shape_of(v: np.ndarray, family: int) -> float:
    """q or nu, from the last coordinate; the gamma's q is its scatter."""
    if family == GENGAMMA:
        return min(max(math.sinh(v[-1]), -MOST_Q), MOST_Q)
    return math.exp(min(v[-1], 40.0)) if family == BS_T else math.exp(v[1])


@compiled
def loglik(v: np.ndarray, family: int, table: np.ndarray) -> float:
    """``v`` is the location, the log scatter, any slope, and any shape. Rows are exact or runouts.

    The generalised gamma's scatter is multiplied by sqrt(1 + q^2).
    """
    shape, total = shape_of(v, family), 0.0
    slope = v[2] if v.size > (2 if family == GAMMA else 3) else 0.0
    log_scatter = v[1] - (math.log1p(shape**2) / 2 if family == GENGAMMA else 0.0)
    for row in table:
        r = row[0] - v[0] - slope * row[1]
        z = (2 * math.sinh(r / 2) if family == BS_T else r) * math.exp(-log_scatter)
        if row[2]:
            total += row[3] * (t_logsf(z, shape) if family == BS_T else gamma_logsf(z, shape))
        elif family == BS_T:
            total += row[3] * (t_logpdf(z, shape) + math.log(math.cosh(r / 2)) - log_scatter)
        else:
            total += row[3] * (gamma_logpdf(z, shape) - log_scatter)
    return total if total < np.inf else -np.inf
