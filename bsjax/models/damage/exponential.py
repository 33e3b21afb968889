"""M_C, whose barrier theta1 - exp(theta2 L + theta3) gives the likelihood ridges and several maxima."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params
from bsjax.data import Covariate, Data
from bsjax.models.damage.cumulative import CumulativeDamage
from bsjax.models.separable.curve import SeparableCurve
from bsjax.models.separable.grid import Grid
from bsjax.models.separable.scan import Separable
from bsjax.numerics.linalg import Scalars
from bsjax.optimize.trust_region import OpenBox

_BENDS = np.array([0.4, 0.8, 1.3, 1.9, 2.6, 3.5, 4.7, 6.5, 9.5, 15, 28, 60, 200, 1000])
_STEEPEST = 1e5


class ExponentialDamage(CumulativeDamage):
    """M_C with all four parameters. Given theta2 it is linear in theta1 and exp(theta3)."""

    positive_x = curved = True
    own_nonlinear = ("theta2",)
    advice = "M_C can bend only downward. On other data it tends to the straight line of 'damage-b3'."

    def __init__(self, name: str, form: str = "ig") -> None:
        super().__init__(
            lambda p, length: p["theta1"] - jnp.exp(p["theta2"] * length + p["theta3"]),
            {"theta1": 2.0, "theta2": 0.0, "theta3": 0.0},
            form=form,
            name=name,
        )

    def own_separable(self, data: Data) -> Separable:
        shortest, longest, dtype = jnp.min(data.x), jnp.max(data.x), data.y.dtype
        span = jnp.where(longest > shortest, longest - shortest, 1)
        # At theta2 = 0 the curve turns from a falling straight line into a rising one.
        gap = float(np.finfo(dtype).eps) ** 0.42
        bends = np.array([gap, *_BENDS, _STEEPEST], dtype)
        domain = OpenBox(*np.array([[-_STEEPEST], [_STEEPEST], [gap]], dtype))
        grid = Grid(np.concatenate([-bends[::-1], bends])[None], domain)
        return Separable(_Exponential(shortest, span), (data.x - shortest) / span, grid)


class _Exponential(SeparableCurve):
    """level - drop (exp(bend u) - 1), where ``x`` is u, from 0 to 1 over the tested lengths.

    The exponential is scaled to be 1 where it is largest, so that no bend overflows.
    """

    shortest: jax.Array
    span: jax.Array

    @property
    def positives(self) -> int:
        return 1

    def columns(self, others: Scalars, x: Covariate) -> tuple[Any, list[Any]]:
        return None, [1.0, -jnp.expm1(others[0] * jnp.where(others[0] > 0, x - 1, x))]

    def params(self, coefficients: Scalars, others: Scalars) -> Params:
        theta2 = others[0] / self.span
        theta3 = jnp.log(coefficients[1]) - theta2 * self._end(theta2)
        return {"theta1": coefficients[0] + coefficients[1], "theta2": theta2, "theta3": theta3}

    def split(self, params: Params) -> tuple[Scalars, Scalars]:
        theta2 = params["theta2"]
        drop = jnp.exp(params["theta3"] + theta2 * self._end(theta2))
        return [params["theta1"] - drop, drop], [theta2 * self.span]

    def _end(self, theta2: jax.Array) -> jax.Array:
        """The length at which the exponential is largest."""
        return self.shortest + jnp.where(theta2 > 0, self.span, 0)


def reduced_exponential_damage(name: str, form: str = "ig") -> CumulativeDamage:
    """M_C with theta3 = 0."""
    model = CumulativeDamage(
        lambda p, length: p["theta1"] - jnp.exp(p["theta2"] * length),
        {"theta1": 2.0, "theta2": 0.0},
        form=form,
        name=name,
    )
    model.positive_x = model.curved = True
    return model
