"""The Coffin-Manson-Basquin law: strain is the sum of an elastic and a plastic power of life."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bsjax.aliases import Array, Params
from bsjax.data import Covariate, Data
from bsjax.models.life_stress.coordinates import CurveCoordinates, CurveSpace
from bsjax.models.life_stress.least_squares import failing_range, falling_line, from_first_failure
from bsjax.models.life_stress.regression import Regression
from bsjax.models.parameterization import inverse_softplus, softplus
from bsjax.models.starts import root_mean_square
from bsjax.numerics.elementary import LOG_2, log1mexp
from bsjax.numerics.linalg import Scalars
from bsjax.numerics.roots import Evaluation, find_root, implicit_root

# The logit of b/s and the log of c/s - 1, where s is the slope of the chord across the tested range.
_SHAPES = np.array(list(itertools.product((-3.0, -1.5, 0.0, 1.5, 3.0, 4.5), (-1.5, 0.0, 1.5, 3.0))))


class StrainLife(Regression):
    """x = elastic (2N)^-b + plastic (2N)^-c, with N the family's scale and 0 < b < c."""

    needs_x = positive_x = True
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

    def curve_space(self, data: Data, fixed: Params) -> CurveSpace:
        (low, high), rows = failing_range(data), self.rows_for_start(data)
        width, drop = jnp.log(high / low), jnp.log(high / data.x)
        level, rise = falling_line(rows, drop / width)
        coordinates = _StrainLifeCoordinates(high, width, level, root_mean_square(rows, rise))

        def start(shape: Array) -> jax.Array:
            its_level, its_rise = falling_line(rows, coordinates.position(shape[0], shape[1], drop))
            return jnp.stack([(its_level - level) / coordinates.unit, its_rise / coordinates.unit, *shape])

        return CurveSpace(coordinates, drop, jax.vmap(start)(_SHAPES.astype(data.y.dtype)), groups=6)


def _curve(params: Params, x: Array) -> jax.Array:
    first, second = (jnp.log(params[name]) - jnp.log(x) for name in ("elastic", "plastic"))
    return power_sum_root(first, params["b"], second, params["c"]) - LOG_2


class _StrainLifeCoordinates(CurveCoordinates):
    """The log life at the highest strain, its rise to the lowest, and the two slopes relative to that chord.

    Every way in which the law degenerates is then one coordinate running off to infinity. ``x`` is
    log(high/strain), and ``width`` its value at the lowest strain.
    """

    high: jax.Array
    width: jax.Array
    level: jax.Array
    unit: jax.Array

    def _terms(self, flat: jax.Array, steep: jax.Array) -> tuple[jax.Array, ...]:
        """Each term's log share of the top strain, and its fall in log over the range of life."""
        less, more = self.width * jax.nn.sigmoid(-flat), self.width * jnp.exp(steep)
        whole = log1mexp(less + more)
        elastic, plastic = log1mexp(more) - less - whole, log1mexp(less) - whole
        return elastic, self.width * jax.nn.sigmoid(flat), plastic, self.width + more

    def position(self, flat: jax.Array, steep: jax.Array, drop: jax.Array) -> jax.Array:
        """Log life, from 0 at the highest strain to 1 at the lowest."""
        elastic, b, plastic, c = self._terms(flat, steep)
        return power_sum_root(elastic + drop, b, plastic + drop, c)

    def curve(self, point: Scalars, x: Covariate) -> jax.Array:
        return self.level + self.unit * (point[0] + softplus(point[1]) * self.position(point[2], point[3], x))

    def params(self, point: Scalars) -> Params:
        elastic, b, plastic, c = self._terms(*point[2:])
        rise, top = self.unit * softplus(point[1]), self.level + self.unit * point[0] + LOG_2
        b, c = b / rise, c / rise
        elastic, plastic = self.high * jnp.exp(elastic + b * top), self.high * jnp.exp(plastic + c * top)
        return {"elastic": elastic, "b": b, "plastic": plastic, "c": c}

    def point(self, params: Params) -> Scalars:
        top, bottom = _curve(params, self.high * jnp.exp(jnp.stack([0 * self.width, -self.width])))
        flat, steep = (params[name] * (bottom - top) / self.width for name in ("b", "c"))
        rise = inverse_softplus((bottom - top) / self.unit)
        return [(top - self.level) / self.unit, rise, jnp.log(flat / (1 - flat)), jnp.log(steep - 1)]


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
