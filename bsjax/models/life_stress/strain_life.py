"""The Coffin-Manson-Basquin law: strain is the sum of an elastic and a plastic power of life."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bsjax.aliases import Array, Params
from bsjax.data import Covariate, Data
from bsjax.models.life_stress.least_squares import failing_range, falling_line, from_first_failure
from bsjax.models.life_stress.regression import Regression
from bsjax.models.separable.curve import SeparableCurve
from bsjax.models.separable.grid import Grid
from bsjax.models.separable.scan import Separable
from bsjax.numerics.elementary import LOG_2, log1mexp, scaled_log
from bsjax.numerics.linalg import Scalars
from bsjax.numerics.roots import Evaluation, find_root, implicit_root
from bsjax.optimize.trust_region import OpenBox

# The logit of b/s and the log of c/s - 1, where s is the slope of the chord across the tested range.
_SHAPES = np.stack([np.linspace(-4, 5, 8), np.linspace(-2.5, 4.5, 8)])


class StrainLife(Regression):
    """x = elastic (2N)^-b + plastic (2N)^-c, with N the family's scale and 0 < b < c."""

    needs_x = positive_x = True
    own_nonlinear = ("b", "c")
    advice = (
        "If one term has vanished or b has met c, the data follow one power law: use the straight line. If b "
        "has gone to 0 they level off: use a fatigue limit, or fix b. The law needs failures at four "
        "levels or more."
    )

    def __init__(self, family: Any, name: str) -> None:
        start = {"elastic": 0.01, "b": 0.1, "plastic": 0.5, "c": 0.6}
        super().__init__(family, _curve, start, start, name=name)

    def rows_for_start(self, data: Data) -> Data:
        return from_first_failure(data)

    def own_separable(self, data: Data) -> Separable:
        low, high = failing_range(data)
        curve = _SeparableStrainLife(high, jnp.log(high / low))
        drop, dtype = jnp.log(high / data.x), data.y.dtype
        # The coefficient ``plastic`` is about life to the power c, which must not overflow.
        top, rise = falling_line(self.rows_for_start(data), drop / curve.width)
        steepest = jnp.log1p(0.8 * math.log(np.finfo(dtype).max) * rise / (curve.width * (abs(top) + 2)))
        none = np.full(2, -np.inf, dtype)
        domain = OpenBox(none, jnp.stack([-none[0], steepest]), none)
        return Separable(curve, drop, Grid(jnp.minimum(_SHAPES.astype(dtype), domain.upper[:, None]), domain))


def _curve(params: Params, x: Array) -> jax.Array:
    first, second = (scaled_log(params[name]) - jnp.log(x) for name in ("elastic", "plastic"))
    return power_sum_root(first, params["b"], second, params["c"]) - LOG_2


class _SeparableStrainLife(SeparableCurve):
    """Linear in the log life at the highest strain and its rise to the lowest, given the two relative slopes.

    Every way in which the law degenerates is then one coordinate running off to infinity. ``x`` is
    log(high/strain), and ``width`` its value at the lowest strain.
    """

    high: jax.Array
    width: jax.Array

    @property
    def positives(self) -> int:
        return 1

    def _terms(self, flat: jax.Array, steep: jax.Array) -> tuple[jax.Array, ...]:
        """Each term's log share of the top strain, and its fall in log over the range of life."""
        less, more = self.width * jax.nn.sigmoid(-flat), self.width * jnp.exp(steep)
        whole = log1mexp(less + more)
        elastic, plastic = log1mexp(more) - less - whole, log1mexp(less) - whole
        return elastic, self.width * jax.nn.sigmoid(flat), plastic, self.width + more

    def columns(self, others: Scalars, x: Covariate) -> tuple[Any, list[Any]]:
        elastic, b, plastic, c = self._terms(*others)
        return None, [1.0, power_sum_root(elastic + x, b, plastic + x, c)]

    def params(self, coefficients: Scalars, others: Scalars) -> Params:
        (elastic, b, plastic, c), (top, rise) = self._terms(*others), coefficients
        b, c, top = b / rise, c / rise, top + LOG_2
        elastic, plastic = self.high * jnp.exp(elastic + b * top), self.high * jnp.exp(plastic + c * top)
        return {"elastic": elastic, "b": b, "plastic": plastic, "c": c}

    def split(self, params: Params) -> tuple[Scalars, Scalars]:
        top, bottom = _curve(params, self.high * jnp.exp(jnp.stack([0 * self.width, -self.width])))
        flat, steep = (params[name] * (bottom - top) / self.width for name in ("b", "c"))
        return [top, bottom - top], [jnp.log(flat / (1 - flat)), jnp.log(steep - 1)]


@jax.jit
def power_sum_root(first: Any, b: Any, second: Any, c: Any) -> jax.Array:
    """The z with exp(first - b z) + exp(second - c z) = 1, for positive b and c.

    >>> print(f"{jnp.exp(power_sum_root(0.0, 1.0, 0.0, 2.0)):.6f}")
    1.618034
    """
    parts = jnp.broadcast_arrays(first, b, second, c)
    parts = [part.astype(jnp.result_type(*parts)) for part in parts]
    return implicit_root(_power_sum, _solve_power_sum(*lax.stop_gradient(parts)), *parts)


def _power_sum(z: jax.Array, first: jax.Array, b: jax.Array, second: jax.Array, c: jax.Array) -> jax.Array:
    return lax.exp(first - b * z) + lax.exp(second - c * z)


def _solve_power_sum(first: jax.Array, b: jax.Array, second: jax.Array, c: jax.Array) -> jax.Array:
    """The log of the sum is convex, so Newton's method rises to the root from that of either term alone."""
    eps = float(jnp.finfo(first.dtype).eps)

    def evaluate(z: jax.Array, _: None) -> Evaluation:
        one, other = first - b * z, second - c * z
        log_sum = jnp.logaddexp(one, other)
        slope = b * lax.exp(one - log_sum) + c * lax.exp(other - log_sum)
        # A step of d leaves an error below max(b, c) d^2/2, so one this short leaves only round-off.
        return Evaluation(-log_sum, slope, eps**0.5 / (b + c) + 8 * eps * abs(z))

    return find_root(evaluate, jnp.maximum(first / b, second / c), None, max_iterations=64).point
