"""The logarithm and the exponential as plain arithmetic, for which a CPU can use its vector instructions.

XLA takes a float64 logarithm from the C library, one number at a time, and so cannot vectorise the loop
around it either. Its exponential takes twice the operations of the one here. These are right to two units in
the last place. As in XLA on a CPU a subnormal number counts as 0, and so does an exponential below 3.2e-308.
Few numbers, float32 and accelerators still get XLA's own functions.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bsjax.numerics.compiling import compile_time_first
from bsjax.numerics.elementwise import Function, elementwise
from bsjax.numerics.sums import sum_and_product

_FRACTION_BITS = 52
_MOST_FACTORS = 2040  # Each is between sqrt(1/2) and sqrt(2), so their product stays in range.
_SQRT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
# log 2 as a part whose product with any exponent is exact, and the rest.
_LOG_2 = (0.693145751953125, 1.4286068203094173e-06)
_ATANH_SERIES = tuple(2 / (2 * j + 1) for j in range(10, 0, -1))
_EXP_SERIES = tuple(4 / math.factorial(j) for j in range(13, 1, -1))


def _replacing(plain: Function, on_cpu: Function, slope: Any, *, own_loop: bool = True) -> Function:
    """``plain``, computed by ``on_cpu`` where that is quicker. ``slope(value, x)`` is its derivative."""
    written_out = jax.custom_jvp(lambda x: elementwise(plain, x, on_cpu=on_cpu, own_loop=own_loop))
    written_out.defjvps(lambda change, value, x: change * slope(value, x))
    return lambda x: written_out(x) if _is_double(x) and not compile_time_first() else plain(x)


_reciprocal = jax.custom_jvp(jnp.reciprocal)
_reciprocal.defjvps(lambda change, inverse, _: -(change * inverse) * inverse)


def reciprocal(x: jax.Array) -> jax.Array:
    """1/x, with derivatives that take no further division."""
    return 1 / x if compile_time_first() else _reciprocal(x)


def sum_of_logs(values: jax.Array, weights: Any = None) -> jax.Array:
    """The weighted sum of the logarithms of one sample's positive values.

    Where every weight is known to be 0 or 1, one logarithm is enough: the binary exponents are added, and
    what is left of the values is multiplied, which cannot overflow. A value of 0 or infinity may give NaN.
    """
    known = weights is None or (isinstance(weights, np.ndarray) and np.isin(weights, (0, 1)).all())
    if not (known and _is_double(values) and len(values) <= _MOST_FACTORS) or compile_time_first():
        return jnp.sum(log(values) if weights is None else weights * log(values))
    return _log_of_product(values if weights is None else jnp.where(weights > 0, values, 1))


@jax.custom_jvp
def _log_of_product(values: jax.Array) -> jax.Array:
    exponents = _exponent(values)
    rest = jnp.where(_is_positive_normal(values), _significand(values, exponents), np.nan)
    exponent, product = sum_and_product(exponents, rest)
    return exponent.astype(values.dtype) * math.log(2) + log(product)


_log_of_product.defjvps(lambda change, _, values: jnp.sum(change / values))


def _is_double(x: Any) -> bool:
    return jnp.result_type(x) == np.float64


def _exp(x: jax.Array) -> jax.Array:
    """2^k exp(r), where x = k log 2 + r. At the two limits on x this overflows, or is 0."""
    x = jnp.where(x > 710, 710, jnp.where(x < -708.5, -708.5, x))
    k = jnp.floor(x * (1 / math.log(2)) + 0.5)
    r = (x - k * _LOG_2[0]) - k * _LOG_2[1]
    # The even and the odd terms of Taylor's series are independent, so the processor overlaps them.
    even, odd = (_series(_EXP_SERIES[first::2], r * r) for first in (1, 0))
    # Added to 2^52, a whole number lands in the lowest bits. This is 4/2^k, which is in range for every k.
    scale = lax.bitcast_convert_type(_bits((2.0**52 + 1025) - k) << _FRACTION_BITS, np.float64)
    # XLA would repeat a product, with all that it depends on, in every loop that uses it, but no quotient.
    return (4 + (even + r * (4 + odd))) / scale


def _series(coefficients: Sequence[float], x: jax.Array) -> jax.Array:
    """A polynomial with no constant term, highest power first."""
    return functools.reduce(lambda total, term: (total + term) * x, coefficients[1:], coefficients[0] * x)


def _log(x: jax.Array) -> jax.Array:
    exponent = _exponent(x)
    return _from_parts(x, exponent, _significand(x, exponent) - 1)


def _log1p(x: jax.Array) -> jax.Array:
    exponent = jnp.minimum(_exponent(1 + x), 1024)
    # This is 4/2^exponent, since 1/2^exponent itself may be too small to represent.
    scale = lax.bitcast_convert_type((1025 - exponent) << _FRACTION_BITS, np.float64)
    return _from_parts(1 + x, exponent, jnp.where(exponent == 0, x, (x * scale + (scale - 4)) / 4))


def _bits(x: jax.Array) -> jax.Array:
    return lax.bitcast_convert_type(x, np.int64)


def _exponent(x: jax.Array) -> jax.Array:
    """The k for which x/2^k lies between sqrt(1/2) and sqrt(2)."""
    return (_bits(x) - _SQRT_HALF) >> _FRACTION_BITS


def _significand(x: jax.Array, exponent: jax.Array) -> jax.Array:
    return lax.bitcast_convert_type(_bits(x) - (exponent << _FRACTION_BITS), np.float64)


def _is_positive_normal(x: jax.Array) -> jax.Array:
    return (x >= np.finfo(x.dtype).tiny) & (x < np.inf)


def _from_parts(x: jax.Array, exponent: jax.Array, f: jax.Array) -> jax.Array:
    """log x = exponent log 2 + log(1 + f), where log(1 + f) = 2 atanh(s) for s = f/(2 + f)."""
    k, s = exponent.astype(np.int32).astype(x.dtype), f / (2 + f)
    series = _series(_ATANH_SERIES, s * s)
    # Since 2s = f - s f, the leading term is f itself, which is exact.
    value = k * _LOG_2[0] + (f + (k * _LOG_2[1] - s * (f - series)))
    return jnp.where(
        _is_positive_normal(x), value, jnp.where(x >= 0, jnp.where(x < 1, -np.inf, np.inf), np.nan)
    )


log = _replacing(jnp.log, _log, lambda _, x: reciprocal(x))
log1p = _replacing(jnp.log1p, _log1p, lambda _, x: reciprocal(1 + x))
exp = _replacing(jnp.exp, _exp, lambda value, _: value)
inline_exp = _replacing(jnp.exp, _exp, lambda value, _: value, own_loop=False)
"""``exp`` in one loop with its argument: for the rows of a search, which come in whole vectors."""
