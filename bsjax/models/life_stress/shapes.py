"""The third parameter of a family that has a shape besides its scatter: its coordinate and its starts."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.data import Data
from bsjax.distributions import BirnbaumSaundersT, GeneralizedGamma
from bsjax.models.parameterization import SearchSpace, average
from bsjax.optimize.trust_region import OpenBox


class Shape:
    """How a regression searches for the shape, which is the same at every x."""

    name: str
    positive: bool
    advice: str
    usual: float
    """The value from which the first search starts."""
    others: tuple[float, ...]
    """Those of further searches, since the likelihood may have several maxima."""
    extremes: tuple[float, ...] = ()
    """More, for a linear curve, whose start can be moved to suit them."""
    limit = math.inf
    """The size that stands for an infinite one."""
    log_concave = False
    """Whether the density of log life is so at every shape."""

    def coordinate(self, value: Any) -> jax.Array:
        raise NotImplementedError

    def value(self, coordinate: jax.Array) -> jax.Array:
        raise NotImplementedError

    def log_widening(self, coordinate: jax.Array) -> Any:
        """The log of the factor by which the scatter is multiplied to give its own coordinate."""
        return 0.0

    def shift(self, data: Data, residuals: jax.Array, spread: jax.Array, value: Any) -> Any:
        """How far above least squares the location lies. ``spread`` is the scatter times the widening."""
        return 0 * spread

    def limited(self, space: SearchSpace) -> SearchSpace:
        """The space, whose last coordinate is this one, with the limit in its domain."""
        if self.limit == math.inf:
            return space
        first = space.starts[0]
        none = jnp.full(first.shape[1], -np.inf, first.dtype)
        lower, upper, gap = map(jnp.asarray, space.domain or (none, -none, none))
        most = self.coordinate(jnp.asarray(self.limit, first.dtype))
        return space._replace(domain=OpenBox(lower.at[-1].set(-most), upper.at[-1].set(most), gap))


class _Skewness(Shape):
    """The generalised gamma's q. As it runs off, sigma |q| tends to the standard deviation of log life."""

    name, positive, log_concave = "q", False, True
    usual, others, extremes, limit = 0.0, (2.0, -2.0), (30.0, -30.0), 100.0
    advice = (
        "If q has run off to either side, the best fit has a sharp end at the longest or the shortest life, "
        "and these data are too few to tell q: fit the Weibull (q = 1) or the lognormal (q = 0), or fix q."
    )

    def coordinate(self, value: Any) -> jax.Array:
        return jnp.arcsinh(value)

    def value(self, coordinate: jax.Array) -> jax.Array:
        return jnp.sinh(coordinate)

    def log_widening(self, coordinate: jax.Array) -> Any:
        return jnp.log(jnp.cosh(coordinate))

    def shift(self, data: Data, residuals: jax.Array, spread: jax.Array, value: Any) -> Any:
        rate = jnp.where(abs(value) < 0.01, 0.01, value) * jnp.sqrt(1 + value * value) / spread
        return log_average_exp(data, rate * residuals) / rate


class _DegreesOfFreedom(Shape):
    name, positive = "nu", True
    usual, others = 4.0, (1.0, 100.0)
    advice = (
        "If nu has run off to infinity, these data have no heavier tails than the Birnbaum-Saunders "
        "distribution: fit that, or fix nu, for which 4 is usual. If alpha has gone to 0 about a few lives "
        "or ties, fix nu too."
    )

    def coordinate(self, value: Any) -> jax.Array:
        return jnp.log(value)

    def value(self, coordinate: jax.Array) -> jax.Array:
        return jnp.exp(coordinate)


_SHAPES = {GeneralizedGamma: _Skewness(), BirnbaumSaundersT: _DegreesOfFreedom()}


def shape_of(family: type) -> Shape | None:
    """None for a family of two parameters."""
    return next((shape for known, shape in _SHAPES.items() if issubclass(family, known)), None)


def log_average_exp(data: Data, values: jax.Array) -> jax.Array:
    """The log of the mean over specimens of exp(values), which may overflow."""
    values = jnp.where(data.weights > 0, values, -np.inf)
    largest = jnp.max(values)
    return largest + jnp.log(average(data, jnp.exp(values - largest)))
