"""The log-likelihoods written again, from the textbook formulas, in coordinates of their own.

Nothing here uses bsjax or JAX. Lives are divided by their geometric mean beforehand, and ``u`` is the
covariate as the model's curve takes it, scaled to a range of 1.
"""

import math

import numba
import numpy as np

from experiments.audit import incomplete

WEIBULL, LOGNORMAL, LOGLOGISTIC, BS, IG = range(5)
LINE, POLYNOMIAL, EXPONENTIAL, REDUCED = range(4)
QUADRATIC, VARYING, STROMEYER, KNEE, STRAIN_LIFE, POWER, THRESHOLD, SIGMOID, SHIFTED, LOG_POWER = range(4, 14)
BARRIER_POWER, BARRIER_DECAY, BARRIER_LINE, BARRIER_RECIPROCAL = range(14, 18)
EXACT, RIGHT, LEFT, INTERVAL = range(4)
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
    softplus = _softplus(z)
    return -softplus if runout else z - 2 * softplus - log_scatter


@numba.njit(cache=True, error_model="numpy")
def _logcdf(family: int, log_y: float, location: float, log_scatter: float) -> float:
    r, precision = log_y - location, math.exp(-log_scatter)
    if family == WEIBULL:
        return math.log(-math.expm1(-math.exp(r * precision)))
    if family != IG:  # These are symmetric in log life.
        return _row(family, -r, 0.0, log_scatter, True)
    a, b = 2 * math.sinh(r / 2) * precision, 2 * math.cosh(r / 2) * precision
    if a > 0:
        return math.log1p(-math.exp(_ig_logsf(a, b - a)))
    return math.log(_mills(-a) + _mills(b)) - a * a / 2 - _LOG_ROOT


@numba.njit(cache=True, error_model="numpy")
def _term(family: int, row: np.ndarray, location: float, log_scatter: float) -> float:
    log_y, kind, log_upper, log_entry = row[0], row[2], row[4], row[5]
    if kind <= RIGHT:
        value = _row(family, log_y, location, log_scatter, kind == RIGHT)
    elif kind == LEFT and log_entry == -np.inf:
        value = _logcdf(family, log_y, location, log_scatter)
    else:
        low, high = (log_entry, log_y) if kind == LEFT else (log_y, log_upper)
        if high < location:
            more, less = (
                _logcdf(family, high, location, log_scatter),
                _logcdf(family, low, location, log_scatter),
            )
        else:
            more, less = (
                _row(family, low, location, log_scatter, True),
                _row(family, high, location, log_scatter, True),
            )
        value = more + math.log(-math.expm1(less - more))
    if log_entry > -np.inf:
        survival = _row(family, log_entry, location, log_scatter, True)
        return value - survival if survival > -1e5 else -np.inf  # Beyond that the difference is round-off.
    return value


@numba.njit(cache=True, error_model="numpy")
def _bent(bend: float, u: float) -> float:
    """expm1(bend u)/expm1(bend)."""
    if bend > 0:
        return math.exp(bend * (u - 1)) * math.expm1(-bend * u) / math.expm1(-bend)
    return math.expm1(bend * u) / math.expm1(bend) if bend else u


@numba.njit(cache=True, error_model="numpy")
def _logged(log_rate: float, u: float) -> float:
    rate = math.exp(max(log_rate, -50.0))
    return math.log1p(rate * u) / math.log1p(rate)


@numba.njit(cache=True, error_model="numpy")
def _softplus(z: float) -> float:
    return max(z, 0.0) + math.log1p(math.exp(-abs(z)))


@numba.njit(cache=True, error_model="numpy")
def _strain_life(v: np.ndarray, u: float) -> float:
    """The z with w exp(-b z) + (1 - w) exp(-c z) = exp(u), by Newton's method on its logarithm."""
    b = math.exp(v[2])
    c, first, second = b + math.exp(v[3]), -_softplus(-v[4]) - u, -_softplus(v[4]) - u
    z = max(first / b, second / c)
    for _ in range(60):
        one, other = math.exp(first - b * z), math.exp(second - c * z)
        step = math.log(one + other) * (one + other) / (b * one + c * other)
        z += step
        if not abs(step) > 1e-9:
            break
    return z


@numba.njit(cache=True, error_model="numpy")
def _rise(v: np.ndarray, curve: int, extra: float, u: float) -> float:
    """How far a regression's location lies above ``v[0]``: inf if nothing fails, NaN if it is undefined."""
    if curve in (LINE, VARYING):
        return v[2] * u if v.size > 2 else 0.0
    if curve == QUADRATIC:
        return (v[2] + v[3] * u) * u
    if curve == STROMEYER:  # u is the stress over the least at which a specimen failed, less 1.
        margin = u + math.exp(-_softplus(v[3]))
        if u == 0:
            return math.exp(v[2]) * (_softplus(v[3]) + math.log(margin + extra))
        return -math.exp(v[2]) * math.log(margin / (margin + extra - u)) if margin > 0 else np.inf
    if curve == KNEE:  # extra is the rounding of the corner. Slopes are limited as the manual says.
        if max(abs(v[2]), abs(v[3])) * extra > 5:
            return np.nan
        return v[2] * u + (v[3] - v[2]) * extra * (_softplus((u - v[4]) / extra) - _softplus(-v[4] / extra))
    if curve == STRAIN_LIFE:  # extra is the largest c for which the plastic coefficient is finite.
        return _strain_life(v, u) if math.exp(v[2]) + math.exp(v[3]) < extra else np.nan
    if curve == THRESHOLD:
        return v[2] * _logged(v[3], u) if v[3] < 30 else np.nan
    # Below, extra sets the steepest curve whose coefficients are floating-point numbers.
    if curve == SIGMOID:
        k = math.exp(v[3])
        tilt = math.exp(_softplus(k * (v[4] - 1)) - _softplus(k * (v[4] - u)))
        return v[2] * _bent(-k, u) * tilt if k < extra else np.nan
    if curve == SHIFTED:
        power = v[3] / math.log1p(math.exp(v[4]))
        return (
            v[2] * _bent(v[3], _logged(v[4], u))
            if abs(power) * (extra + abs(v[4])) < 600 and v[4] < 30
            else np.nan
        )
    if abs(v[3]) > extra or (curve == LOG_POWER and v[2] < -12):  # That far down, the sum is round-off.
        return np.nan
    return v[2] * _bent(v[3], u) if curve == POWER else math.log1p(math.expm1(v[2]) * _bent(v[3], u))


@numba.njit(cache=True, error_model="numpy")
def _ratio(v: np.ndarray, curve: int, extra: float, row: np.ndarray, shortest: float) -> float:
    """A barrier over its value where u = 0."""
    u = row[1]
    if curve == POLYNOMIAL:
        return 1 + v[2] * u + (v[3] * u * u if v.size > 3 else 0.0)
    if curve == EXPONENTIAL:
        return 1 - math.exp(v[2]) * _bent(math.exp(max(v[3], -50.0)), u if extra > 0 else 1 - u)
    if curve == REDUCED:  # Here u is L over the longest L, and the barrier is given at the shortest.
        theta = 1e-3 * math.sinh(v[2])
        return 1 - (math.exp(theta * u) - math.exp(theta * shortest)) / (extra * math.exp(v[0] / 2 - v[1]))
    if curve == BARRIER_LINE:
        return math.exp(v[2] * u)
    if curve == BARRIER_RECIPROCAL:
        return 1 / (1 + math.expm1(v[2]) * u)
    if abs(v[3]) > extra:
        return np.nan
    return 1 + v[2] * _bent(v[3], u) + (v[4] * row[6] if curve == BARRIER_DECAY else 0.0)


@numba.njit(cache=True, error_model="numpy")
def _life(v: np.ndarray, curve: int, extra: float, row: np.ndarray, shortest: float) -> tuple[float, float]:
    """The location less ``v[0]``, and the log scatter. A barrier multiplies mu and divides alpha^2."""
    if curve == LINE or REDUCED < curve < BARRIER_POWER:
        return _rise(v, curve, extra, row[1]), v[1] + (v[3] * row[1] if curve == VARYING else 0.0)
    ratio = _ratio(v, curve, extra, row, shortest)
    log_ratio = math.log(ratio) if 0 < ratio < np.inf else np.nan
    return log_ratio, v[1] - log_ratio / 2


@numba.njit(cache=True, error_model="numpy")
def loglik(v: np.ndarray, family: int, curve: int, extra: float, table: np.ndarray) -> float:
    """``v`` is the location and the log scatter where u = 0, then the curve's own coordinates.

    The columns of ``table`` are log y, u, the kind, the count, the logs of the upper end and the entry, and
    a second covariate. Its rows ascend in u. A last row with a negative count -p holds the p quantile at its
    u to its y, in place of ``v[0]``. ``extra`` is the direction of M_C's fall, or for its reduced form the
    square root of the unit of y.
    """
    if family > IG:
        return incomplete.loglik(v, family, table)
    total, level, rows, last = 0.0, v[0], table.shape[0], np.nan
    if table[-1, 3] < 0:
        rows -= 1
        rise, log_scatter = _life(v, curve, extra, table[-1], table[0, 1])
        low, high = -60.0, 10.0
        for _ in range(48):
            middle = (low + high) / 2
            early = _logcdf(family, middle, 0.0, log_scatter) < math.log(-table[-1, 3])
            low, high = (middle, high) if early else (low, middle)
        level = table[-1, 0] - rise - low
    rise = log_scatter = 0.0
    for i in range(rows):
        if table[i, 1] != last:
            last = table[i, 1]
            rise, log_scatter = _life(v, curve, extra, table[i], table[0, 1])
        if rise != np.inf or table[i, 2] != RIGHT:
            total += table[i, 3] * _term(family, table[i], level + rise, log_scatter)
    return total if total < np.inf else -np.inf
