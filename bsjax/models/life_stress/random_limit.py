"""The random fatigue limit model, with its coordinates and its starts."""

import dataclasses
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params
from bsjax.data import Covariate, Data
from bsjax.distributions import BirnbaumSaundersT, Distribution, Gamma, GeneralizedGamma, Lognormal
from bsjax.distributions.fatigue_limit.integrals import typical_margin
from bsjax.distributions.fatigue_limit.random import RandomLimit
from bsjax.models.life_stress.least_squares import failing_range, falling_line, from_first_failure
from bsjax.models.model import Model
from bsjax.models.parameterization import STATIC, Parameterization, SearchSpace, average, typical_lives
from bsjax.models.starts import in_groups, root_mean_square
from bsjax.numerics.linalg import Scalars

# The share of the variance of log life that is put down to the limit, and the limit as a share of the least
# stress at which a specimen failed. The likelihood often has a maximum for each way of dividing the scatter.
_SHARES = (0.1, 0.5, 0.9)
_GRID = np.array(list(itertools.product(_SHARES, (0.25, 0.5, 0.7, 0.85, 0.95, 1.02))))


class RandomFatigueLimit(Model):
    """log life = b0 + b1 log(x - g) + sigma e, where each specimen draws its own limit g."""

    needs_x = positive_x = True
    advice = (
        "If mu_g has run off to the left, these data do not level off: use the straight line. If the limit's "
        "scatter has gone to 0, use a fixed limit (Stromeyer). If that of life has, the limit explains all "
        "of it: fix it at a small value. If the model is NaN near where the search ended, it needs more "
        "nodes=."
    )

    def __init__(self, life: Any, name: str, limit: Any = None, nodes: int | None = None) -> None:
        limit = limit or life
        for family in (life, limit):
            if issubclass(family, Gamma | GeneralizedGamma | BirnbaumSaundersT):
                raise ValueError(
                    f"a random fatigue limit cannot take {family.__name__}, whose tails are themselves "
                    "integrals: use another family, or the fixed limit of stromeyer()"
                )
        nodes = nodes or usual_nodes(life, limit)
        self.family, self.limit, self.nodes, self.cost = life, limit, nodes, 2 * nodes
        scatters = (life.scatter_name, f"{limit.scatter_name}_g")
        names = ("b0", "b1", scatters[0], "mu_g", scatters[1])
        super().__init__(
            lambda p, x: RandomLimit(*(p[key] for key in names), x, life, limit, nodes),  # type: ignore[call-arg]
            dict(zip(names, (0.0, -1.0, 1.0, 0.0, 1.0), strict=True)),
            scatters,
            name=name,
        )

    def search_space(self, data: Data) -> SearchSpace:
        coordinates = _RandomLimitCoordinates(
            self, *failing_range(data), average(data, jnp.log(typical_lives(data)))
        )
        starts = jnp.stack(jax.vmap(coordinates.point)(self._starts(data, {})), axis=1)
        return SearchSpace(coordinates, data.x, jnp.split(starts, len(_SHARES)))

    def candidates(self, data: Data, fixed: Params) -> list[Params]:
        return in_groups(self._starts(data, fixed), len(_SHARES))

    def _starts(self, data: Data, fixed: Params) -> Params:
        """Least squares at each limit of the grid, with the residual variance shared between the sources."""
        low, rows, logs = failing_range(data)[0], from_first_failure(data), jnp.log(typical_lives(data))
        held = [fixed.get(name) for name in self.names]

        def line(mu_g: jax.Array, sigma_g: jax.Array) -> tuple[jax.Array, ...]:
            log_margin, its_spread = typical_margin(data.x, mu_g, sigma_g)
            b1 = -falling_line(rows, -log_margin)[1]
            if held[0] is not None:
                b1 = -abs(average(rows, (logs - held[0]) * log_margin) / average(rows, log_margin**2))
            b1 = b1 if held[1] is None else held[1]
            b0 = average(rows, logs - b1 * log_margin) if held[0] is None else held[0]
            return (
                b0,
                b1,
                root_mean_square(rows, logs - b0 - b1 * log_margin),
                root_mean_square(rows, b1 * its_spread),
            )

        def start(cell: Any) -> Params:
            share, mu_g = cell[0], jnp.log(low * cell[1]) if held[3] is None else held[3]
            sigma_g = jnp.full_like(share, 0.05) if held[4] is None else held[4]
            if held[4] is None:
                *_, total, explained = line(mu_g, sigma_g)
                sigma_g = jnp.minimum(sigma_g * jnp.sqrt(share) * total / explained, 0.5)
            b0, b1, total, _ = line(mu_g, sigma_g)
            return dict(zip(self.names, (b0, b1, jnp.sqrt(1 - share) * total, mu_g, sigma_g), strict=True))

        return jax.vmap(start)(_GRID.astype(data.y.dtype))


class _RandomLimitCoordinates(Parameterization):
    """For b0 and b1, the typical log life at the highest stress and the log of its rise to the lowest."""

    model: Model = dataclasses.field(metadata=STATIC)
    low: jax.Array
    high: jax.Array
    centre: jax.Array

    def _top_and_width(self, mu_g: jax.Array, sigma_g: jax.Array) -> tuple[jax.Array, jax.Array]:
        top, bottom = typical_margin(jnp.stack([self.high, self.low]), mu_g, sigma_g)[0]
        return top, top - bottom

    def params(self, point: Scalars) -> Params:
        mu_g, sigma_g = jnp.log(self.low) + point[3], jnp.exp(point[4])
        top, width = self._top_and_width(mu_g, sigma_g)
        b1 = -jnp.exp(point[1]) / width
        values = (self.centre + point[0] - b1 * top, b1, jnp.exp(point[2]), mu_g, sigma_g)
        return dict(zip(self.model.names, values, strict=True))

    def point(self, params: Params) -> Scalars:
        b0, b1, sigma, mu_g, sigma_g = (params[name] for name in self.model.names)
        top, width = self._top_and_width(mu_g, sigma_g)
        level, rise = b0 + b1 * top - self.centre, jnp.log(-b1 * width)
        return [level, rise, jnp.log(sigma), mu_g - jnp.log(self.low), jnp.log(sigma_g)]

    def distribution(self, point: Scalars, x: Covariate) -> Distribution:
        return self.model.distribution(self.params(point), x)


def usual_nodes(life: Any, limit: Any) -> int:
    """Only the normal density is free of both long exponential tails and cliffs."""
    return 32 if life is limit is Lognormal else 72
