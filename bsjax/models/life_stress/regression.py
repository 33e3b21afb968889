"""S-N regression: log life is a curve in the covariate, plus scatter."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params
from bsjax.data import Covariate, Data, Kind
from bsjax.distributions import BirnbaumSaunders, Distribution, Loglogistic, Lognormal, Weibull
from bsjax.models import starts as candidates
from bsjax.models.linear_basis import linear_basis
from bsjax.models.model import Model, chart_candidates, label
from bsjax.models.parameterization import Chart, around, average, soft, typical_lives, usable_scatter
from bsjax.numerics.linalg import Scalars, dot

# The mean and standard deviation of e in log y = location + sigma e. These three have log-concave densities,
# so with a linear curve the log-likelihood is concave in (coefficients/sigma, 1/sigma).
_LOG_CONCAVE = {
    Weibull: (-np.euler_gamma, math.pi / math.sqrt(6)),
    Lognormal: (0.0, 1.0),
    Loglogistic: (0.0, math.pi / math.sqrt(3)),
}


class Regression(Model):
    """A family whose log scale is ``curve(params, x)``. The scatter is the last parameter."""

    def __init__(
        self,
        family: Any,
        curve: Callable[[Params, Covariate], Any],
        start: Params,
        positive: Iterable[str] = (),
        *,
        name: str | None = None,
        starts: int = 8,
    ) -> None:
        if not (
            isinstance(family, type) and issubclass(family, Distribution) and hasattr(family, "from_log")
        ):
            raise ValueError(f"the family must be a distribution class such as bsjax.Weibull, not {family!r}")
        self.family: Any = family
        self.curve, self.scatter = curve, getattr(family, "scatter_name", "sigma")
        self.scatter_names = (self.scatter,)
        start = {**{key: value for key, value in start.items() if key != self.scatter}, self.scatter: 1.0}
        positive = [positive] if isinstance(positive, str) else positive
        super().__init__(
            lambda p, x: self.family.from_log(curve(p, x), p[self.scatter]),
            start,
            dict.fromkeys([*positive, self.scatter]),
            name=name or f"{label(curve)}-{family.__name__.lower()}",
            starts=starts,
        )

    def location(self, params: Params, x: Covariate) -> Any:
        return self.curve(self.grouped(params), x)

    def chart(self, data: Data) -> Chart | None:
        return self._linear_chart(data, {})

    def candidates(self, data: Data, fixed: Params) -> list[Params]:
        chart = self._linear_chart(data, fixed)
        if chart is not None:
            return chart_candidates(chart)
        logs = jnp.log(typical_lives(data))

        @jax.jit
        @jax.vmap
        def with_scatter(params: Params) -> Params:
            return {
                **params,
                self.scatter: self._scatter(data, logs - self.location({**params, **fixed}, data.x)),
            }

        guess = self.guess(data, self.names[:-1], fixed) or self.guess(data, self.names[:-1], {})
        return [with_scatter(group) for group in candidates.scattered(guess, self.positive, self.starts)]

    def _scatter(self, data: Data, residuals: jax.Array) -> jax.Array:
        """A start for the scatter parameter, from residuals in log life."""
        if self.family in _LOG_CONCAVE:
            return usable_scatter(jnp.sqrt(average(data, residuals**2))) / _LOG_CONCAVE[self.family][1]
        return usable_scatter(2 * jnp.sqrt(average(data, jnp.sinh(residuals / 2) ** 2)))

    def _linear_chart(self, data: Data, fixed: Params) -> Chart | None:
        basis = linear_basis(self.location, self.names[:-1], data, fixed) if len(self.positive) == 1 else None
        if basis is None:
            return None
        response = jnp.log(typical_lives(data)) - basis.offset
        fitted = basis.project(data, response)
        first = self._scatter(data, response - dot(fitted, basis.columns))
        concave = self.family in _LOG_CONCAVE
        if concave:
            shift = _LOG_CONCAVE[self.family][0] * first
            fitted = [value - shift * one for value, one in zip(fitted, basis.project(data, 1), strict=True)]

        def unpack(point: Scalars) -> tuple[Scalars, jax.Array]:
            *moves, last = point
            scatter = first / soft(last) if concave else first * jnp.exp(last - 1)
            unit = scatter if concave else 2 * jnp.arcsinh(first / 2)
            return [value + unit * move for value, move in zip(fitted, moves, strict=True)], scatter

        def at(point: Scalars, x: Covariate) -> Distribution:
            coefficients, scatter = unpack(point)
            return self.family.from_log(x[0] + dot(coefficients, x[1:]), scatter)

        def params(point: Scalars) -> Params:
            coefficients, scatter = unpack(point)
            return {**basis.params(coefficients), self.scatter: scatter}

        starts = around([0.0] * len(fitted) + [1.0], data.y.dtype)
        rival: Any = None
        if data.entry is None and concave:
            starts, rival = starts[:1], -np.inf
        elif data.entry is None and self.family is BirnbaumSaunders:
            rival = _bimodal_height(data)
        return Chart(at, [basis.offset, *basis.columns], params, starts, rival)


def _bimodal_height(data: Data) -> jax.Array:
    """The most that a Birnbaum-Saunders log-likelihood can be with alpha above 2.

    Only there is the density of log life bimodal, which is what gives a regression rival peaks; and there
    that density never exceeds 0.2.
    """
    exact = data.weights * data.is_kind(Kind.EXACT).astype(data.y.dtype)
    return jnp.sum(exact * (math.log(0.2) - jnp.log(data.y)))


def basquin(p: Params, x: Any) -> Any:
    """Basquin's straight line on log-log axes: log life = log k - m log x."""
    return p["log_k"] - p["m"] * jnp.log(x)


def straight_line(family: Any, name: str | None = None) -> Regression:
    """The S-N model of Sarkani et al., section 1.1, with any family for the scatter."""
    model = Regression(family, basquin, {"log_k": 0.0, "m": 0.0}, name=name)
    model.needs_x = model.positive_x = True
    return model


def sn(
    family: Any,
    curve: Callable[[Params, Covariate], Any] | None = None,
    start: Params | None = None,
    *,
    positive: Iterable[str] = (),
    name: str | None = None,
    starts: int = 8,
) -> Model:
    """An S-N model in which ``curve(params, x)`` is the log of the family's scale.

    The scatter, ``sigma`` or ``alpha``, is added as the last parameter and needs no start. Without a curve
    the line is ``log_k - m log x``. A curve that is linear in its parameters is recognised and fitted as fast
    as a built-in one. The other arguments are those of :class:`Model`.

    >>> sn(Weibull, curve=lambda p, x: p["a"] - p["b"] * x, start={"a": 10.0, "b": 0.01}, name="semilog")
    Model(semilog: a, b, sigma)
    """
    if curve is None:
        if start is not None or positive:
            raise ValueError("start= and positive= describe a curve=; the straight line needs neither")
        return straight_line(family, name)
    if not start:
        raise ValueError("a curve needs start=, a dict with a guess for each of its parameters")
    model = Regression(family, curve, start, positive, name=name, starts=starts)
    model.needs_x = True
    return model
