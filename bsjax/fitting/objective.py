"""The log-likelihood as an objective for the solver."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bsjax import likelihood
from bsjax.aliases import Array
from bsjax.data import Covariate, Data, Kind
from bsjax.distributions import Distribution
from bsjax.fitting.kernel import Expansion, KernelOptions, expansion, in_unit
from bsjax.models.parameterization import Parameterization
from bsjax.numerics import simd
from bsjax.numerics.batch import Batch
from bsjax.numerics.linalg import unstack
from bsjax.optimize.trust_region import Point

_SHARED_COST = 2**16
"""Up to this many numbers, computing what is not needed is quicker than compiling a program without it."""


def sample_rows(parameterization: Parameterization, data: Data, start: jax.Array) -> tuple[Data, jax.Array]:
    """The rows of a :class:`Sample`, and the part of the log-likelihood that is due to the unit of life.

    Where the family allows it, each life is measured in units of its own recorded value. Every life is then
    1, and the logarithms and roots of the data are taken here, once, and not in every iteration.
    """
    exact = data.weights * data.is_kind(Kind.EXACT).astype(data.y.dtype)
    constant = -simd.sum_of_logs(data.y, exact)
    form = parameterization.distribution(unstack(start), data.x)._two_parameter_form()
    if form is None or data.end is not None or data.truncated:
        return data.replace(x=(data.x, None)), constant
    return data.replace(y=None, x=(data.x, form.unit(data.y))), constant


class Sample(NamedTuple):
    """One sample in the coordinates of its search.

    Attributes:
        rows, constant: From :func:`sample_rows`. ``x`` is the parameterization's, and the unit of life.
        scale: One over the number of failures, which makes the objective of order one.
    """

    parameterization: Parameterization
    rows: Data
    scale: jax.Array
    constant: jax.Array

    @property
    def data(self) -> Data:
        rows = self.rows
        return rows if rows.y is not None else rows.replace(y=jnp.ones_like(rows.x[1][0]))

    def distribution(self, position: jax.Array, x: Covariate) -> Distribution:
        return in_unit(self.parameterization.distribution(unstack(position), x[0]), x[1])

    def objective(self, loglik: jax.Array) -> jax.Array:
        """The objective's value, from the log-likelihood of ``data``."""
        return (loglik if self.rows.y is None else loglik - self.constant) * self.scale

    def value(self, position: jax.Array) -> jax.Array:
        loglik = likelihood.total(functools.partial(self.distribution, position), self.data)
        return self.objective(loglik.astype(position.dtype))


class LogLikelihood(NamedTuple):
    """The log-likelihood for each failure, less its constant, of a batch of :class:`Sample`.

    Attributes:
        in_loop: How the kernel is laid out inside a compiled loop, and whether a local search gets values.
    """

    samples: Batch
    in_loop: KernelOptions

    def expansion(self, position: Array, *, safeguarded: bool) -> Point:
        samples, options = self.samples, self.in_loop if self.samples.traced else KernelOptions()
        whole = safeguarded or self._has_one_program()
        options = dataclasses.replace(options, value=whole or options.value, metric=whole)
        return Point(position, *samples.sharing(options).evaluate(_expansion, position))

    def value(self, position: Array) -> Array:
        if self._has_one_program():
            return self.expansion(position, safeguarded=True).value
        return self.samples.evaluate(_value, position)[0]

    def _has_one_program(self) -> bool:
        return self.samples.one_by_one and self.samples.cost <= _SHARED_COST


def _value(sample: Sample, _: None, position: jax.Array) -> tuple[jax.Array]:
    return (sample.value(position),)


def _expansion(sample: Sample, options: KernelOptions, position: jax.Array) -> Expansion:
    found = expansion(sample.parameterization, sample.data, position, sample.scale, options)
    return found._replace(value=sample.objective(found.value) if options.value else None)  # type: ignore[arg-type]
