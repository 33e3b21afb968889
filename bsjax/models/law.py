"""What the curved laws share: a chart for the curve, joined to a scatter that may change with x."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp

from bsjax.aliases import Params
from bsjax.data import Covariate, Data, checks
from bsjax.distributions import Distribution
from bsjax.models.life_stress.linear import column_rules, pick
from bsjax.models.linear_basis import linear_basis
from bsjax.models.model import Model
from bsjax.models.options import as_transform
from bsjax.models.parameterization import Chart, average, typical_lives, usable_scatter
from bsjax.numerics.linalg import Scalars, dot, entries
from bsjax.numerics.tracing import choose


class Frame(NamedTuple):
    """A curve in coordinates of order one, for one sample.

    Attributes:
        curve: From a point and a part of ``x`` to what the law's own ``curve`` gives for those rows.
        x: What ``curve`` needs to know of each row.
        params: From a point to the curve's parameters.
        starts: Candidates, one in each row.
        groups: Into how many runs the candidates are cut, each of which gets a search.
    """

    curve: Callable[[Scalars, Covariate], Any]
    x: Covariate
    params: Callable[[Scalars], Params]
    starts: jax.Array
    groups: int = 1


class Law(Model):
    """A family whose log scale is ``curve(params, x)``. A subclass writes that and its ``frame``.

    The scatter comes last: ``sigma`` or, where it varies, ``log_sigma`` and ``sigma_slope``.
    """

    needs_x = positive_x = True
    linear: Sequence[str] = ()
    """The parameters in which the curve is linear, given the others."""

    def __init__(self, family: Any, start: Params, positive: Iterable[str], name: str) -> None:
        self.family, self._curve_start, self._curve_positive = family, start, tuple(positive)
        self._declare(name, None)

    def _declare(self, name: str, varies: tuple[str | None, Any] | None) -> None:
        self.varies, scatter = varies, self.family.scatter_name
        self.scatter_names: tuple[str, ...] = (f"log_{scatter}", f"{scatter}_slope") if varies else (scatter,)
        for taken in set(self.scatter_names) & set(self._curve_start):
            raise ValueError(f"the curve has a parameter {taken!r}, and the scatter needs that name")
        start = {**self._curve_start, **dict.fromkeys(self.scatter_names, 0.0 if varies else 1.0)}
        positive = (*self._curve_positive, *(() if varies else self.scatter_names))
        super().__init__(
            lambda p, x: self.life(self.curve(p, x), self._scatter(p, x)), start, positive, name=name
        )

    def varying(self, key: str | None, transform: Any, name: str) -> Self:
        """The same law, with log scatter linear in a transform of the covariate ``key``."""
        law = object.__new__(type(self))
        vars(law).update(vars(self), lookup=None)
        law._declare(name, (key, transform))
        return law

    def curve(self, params: Params, x: Covariate) -> Any:
        raise NotImplementedError

    def frame(self, data: Data, fixed: Params) -> Frame | None:
        raise NotImplementedError

    def life(self, curve: Any, scatter: Any) -> Distribution:
        """The distribution, from what ``curve`` gives."""
        return self.family.from_log(curve, scatter)

    def location(self, curve: Any) -> Any:
        """The log scale, from what ``curve`` gives."""
        return curve

    def x_rules(self, x: Covariate) -> Iterator[checks.Rule]:
        yield from super().x_rules(x)
        if self.varies:
            yield from column_rules(self, x, *self.varies)

    def single_peak(self, data: Data, fixed: Params) -> bool:
        return False

    def chart(self, data: Data) -> Chart | None:
        frame = self.frame(data, {})
        return None if frame is None else self.framed(data, frame, {})

    def framed(self, data: Data, frame: Frame, fixed: Params) -> Chart:
        """The frame, followed by coordinates for the scatter parameters that are not fixed."""
        size, drift = frame.starts.shape[1], self._drift(data.x)
        centre = average(data, drift)
        variance = average(data, (drift - centre) ** 2)
        unit = jnp.where(variance > (64 * jnp.finfo(variance.dtype).eps * centre) ** 2, variance, 1) ** -0.5
        held = any(name in fixed for name in self.scatter_names)
        free = [name for name in self.scatter_names if name not in fixed]

        def scatter(point: Scalars) -> Params:
            values = dict(zip(free, point[size:], strict=True))
            if not self.varies:
                return {name: fixed[name] if held else jnp.exp(values[name]) for name in self.scatter_names}
            level, slope = self.scatter_names
            if level in fixed:
                return {level: fixed[level], slope: fixed[slope] if slope in fixed else values[slope]}
            rate = fixed[slope] if slope in fixed else unit * values[slope]
            return {level: values[level] - rate * centre, slope: rate}

        def at(point: Scalars, x: Covariate) -> Distribution:
            return self.life(frame.curve(point[:size], x[0]), self._scatter_at(scatter(point), x[1]))

        def start(row: jax.Array) -> jax.Array:
            log_scatter = self._log_scatter(data, frame.curve(entries(row), frame.x))
            first = [log_scatter, 0 * log_scatter]
            if self.varies and self.scatter_names[0] in fixed:
                first[1] = (log_scatter - fixed[self.scatter_names[0]]) * centre / (centre**2 + variance)
            rest = [value for name, value in zip(self.scatter_names, first, strict=False) if name in free]
            return jnp.stack([*entries(row), *rest])

        return Chart(
            at,
            [frame.x, drift if self.varies else None],
            lambda point: {**frame.params(point[:size]), **scatter(point)},
            jnp.split(jax.vmap(start)(frame.starts), frame.groups),
        )

    def candidates(self, data: Data, fixed: Params) -> list[Params]:
        frame = self.frame(data, fixed)
        assert frame is not None
        found = jax.vmap(lambda row: self.completed(data, frame.params(entries(row)), fixed))(frame.starts)
        return in_groups(found, frame.groups)

    def completed(self, data: Data, params: Params, fixed: Params) -> Params:
        """A start for the curve, adjusted to what is fixed and given a scatter."""
        params = {**params, **fixed}
        if fixed:
            linear = self.linear_frame(
                data, {k: v for k, v in params.items() if k not in self.linear or k in fixed}
            )
            if linear is not None:
                solved = {**params, **linear.params(entries(linear.starts[0]))}
                allowed = jnp.all(
                    jnp.array([solved[name] > 0 for name in self._curve_positive if name in solved])
                )
                params = choose(allowed, solved, params)
        log_scatter = self._log_scatter(data, self.curve(self.grouped(params), data.x))
        if not self.varies:
            return {**params, self.scatter_names[0]: jnp.exp(log_scatter)}
        (level, slope), drift = self.scatter_names, self._drift(data.x)
        centre, square = average(data, drift), average(data, drift**2)
        rate = fixed.get(slope, (log_scatter - fixed.get(level, log_scatter)) * centre / square)
        return {**params, level: log_scatter - rate * centre, slope: rate}

    def linear_frame(self, data: Data, fixed: Params) -> Frame | None:
        """Orthonormal coordinates around the least-squares fit, if what is left of the curve is linear."""
        names = self.names[: -len(self.scatter_names)]
        data = self.telling(data)
        basis = linear_basis(lambda p, x: self.location(self.curve(self.grouped(p), x)), names, data, fixed)
        if basis is None:
            return None
        response = jnp.log(typical_lives(data)) - basis.offset
        fitted = basis.project(data, response)
        unit = spread(data, response - dot(fitted, basis.columns))

        def coefficients(point: Scalars) -> Scalars:
            return [value + unit * move for value, move in zip(fitted, point, strict=True)]

        return Frame(
            lambda point, x: x[0] + dot(coefficients(point), x[1:]),
            [basis.offset, *basis.columns],
            lambda point: basis.params(coefficients(point)),
            jnp.zeros((1, len(fitted)), data.y.dtype),
        )

    def telling(self, data: Data) -> Data:
        """The rows from which a start is judged."""
        return data

    def _log_scatter(self, data: Data, curve: Any) -> jax.Array:
        return jnp.log(spread(self.telling(data), jnp.log(typical_lives(data)) - self.location(curve)))

    def _drift(self, x: Covariate) -> Any:
        return as_transform(self.varies[1]).function(pick(self, x, self.varies[0])) if self.varies else 0.0

    def _scatter(self, params: Params, x: Covariate) -> Any:
        return self._scatter_at(params, self._drift(x))

    def _scatter_at(self, params: Params, drift: Any) -> Any:
        level, *slope = (params[name] for name in self.scatter_names)
        return jnp.exp(level + slope[0] * drift) if slope else level


def spread(data: Data, residuals: Any) -> jax.Array:
    """The root mean square of residuals in log life, which is near enough to any family's scatter."""
    return usable_scatter(jnp.sqrt(average(data, residuals**2)))


def failing_range(data: Data) -> tuple[jax.Array, jax.Array]:
    """The least stress at which a specimen failed, and a higher one: the greatest tested, if that is."""
    low, high = jnp.min(jnp.where(data.runout, jnp.inf, data.x)), jnp.max(data.x)
    low = jnp.minimum(low, high)
    return low, jnp.where(high > low, high, 2 * low)


def from_first_failure(data: Data) -> Data:
    """The data without the runouts below every failure, which say nothing of where the curve lies."""
    return data.replace(count=jnp.where(data.x >= failing_range(data)[0], data.weights, 0))


def falling_line(data: Data, position: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Least squares for log life = level + rise * position, with the rise kept positive."""
    logs, middle = jnp.log(typical_lives(data)), average(data, position)
    level = average(data, logs)
    rise = average(data, (position - middle) * logs) / (average(data, (position - middle) ** 2) + 1e-6)
    rise = jnp.maximum(rise, spread(data, logs - level) / 10)
    return level - rise * middle, rise


def in_groups(candidates: Params, groups: int) -> list[Params]:
    parts = {name: jnp.split(values, groups) for name, values in candidates.items()}
    return [{name: values[index] for name, values in parts.items()} for index in range(groups)]
