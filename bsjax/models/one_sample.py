"""Models of one sample, and the power-law Weibull: regressions and damage models under other names."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params
from bsjax.data import Covariate, Data
from bsjax.distributions import BirnbaumSaunders, Distribution, InverseGaussian, Lognormal, Weibull
from bsjax.models.complete_bs import solve_complete
from bsjax.models.damage.cumulative import scales
from bsjax.models.life_stress.regression import Regression, straight_line
from bsjax.models.model import Model
from bsjax.models.parameterization import Chart, Shortcut, around, soft, typical_lives
from bsjax.models.starts import single
from bsjax.numerics.linalg import Scalars


class Renamed(Model):
    """A model that is fitted in the chart of ``base``, whose parameters ``convert`` turns into its own."""

    def __init__(
        self,
        name: str,
        function: Callable[[Params, Covariate], Distribution],
        names: tuple[str, ...],
        positive: tuple[str, ...],
        base: Model,
        convert: Callable[[Params], Params],
    ) -> None:
        super().__init__(function, dict.fromkeys(names, 1.0), positive, name=name)
        self.base, self.convert = base, convert
        self.needs_x, self.positive_x = bool(base.needs_x), base.positive_x

    def chart(self, data: Data) -> Chart:
        chart = self.base.chart(data)
        assert chart is not None
        return chart._replace(params=lambda point: self.convert(chart.params(point)))


def _constant(family: Any) -> Regression:
    return Regression(family, lambda p, _: p["mu"], {"mu": 0.0})


def shape_scale(name: str, family: Any) -> Model:
    """One Weibull or loglogistic sample."""
    return Renamed(
        name,
        lambda p, _: family(p["shape"], p["scale"]),
        ("shape", "scale"),
        ("shape", "scale"),
        _constant(family),
        lambda p: {"shape": 1 / p["sigma"], "scale": jnp.exp(p["mu"])},
    )


def lognormal(name: str) -> Model:
    """One lognormal sample."""
    return Renamed(
        name,
        lambda p, _: Lognormal(p["mu"], p["sigma"]),
        ("mu", "sigma"),
        ("sigma",),
        _constant(Lognormal),
        dict,
    )


def power_weibull(name: str) -> Model:
    """F = 1 - exp(-x^theta (y/scale)^shape), the weakest-link rival in Park and Padgett's section V."""
    return Renamed(
        name,
        lambda p, x: Weibull.from_log(
            jnp.log(p["scale"]) - p["theta"] / p["shape"] * jnp.log(x), 1 / p["shape"]
        ),
        ("shape", "scale", "theta"),
        ("shape", "scale"),
        straight_line(Weibull),
        lambda p: {"shape": 1 / p["sigma"], "scale": jnp.exp(p["log_k"]), "theta": p["m"] / p["sigma"]},
    )


class DamageSample(Model):
    """One sample of a family whose log-likelihood is concave in the damage rate and the barrier."""

    needs_x = False

    def __init__(self, name: str, family: Any, names: tuple[str, str]) -> None:
        super().__init__(
            lambda p, _: family(*(p[key] for key in names)), dict.fromkeys(names, 1.0), names, name=name
        )
        self.family = family

    def chart(self, data: Data) -> Chart:
        mean_life, rate, unit = scales(data, typical_lives(data))
        barrier = rate * mean_life

        def at(point: Scalars, _: Covariate = None) -> Distribution:
            return self.family.from_damage(
                rate * soft(point[0]), barrier * soft(point[0] + unit / barrier * point[1])
            )

        def params(point: Scalars) -> Params:
            life = at(point)
            return {name: getattr(life, name) for name in self.names}

        starts = around([1.0, 0.0], data.y.dtype)
        return (
            Chart(at, None, params, starts[:1], -np.inf)
            if data.entry is None
            else Chart(at, None, params, starts)
        )


class BirnbaumSaundersSample(DamageSample):
    """One Birnbaum-Saunders sample, with a one-dimensional root where it is complete."""

    def __init__(self, name: str) -> None:
        super().__init__(name, BirnbaumSaunders, ("alpha", "beta"))

    def shortcut(self, data: Data) -> Shortcut | None:
        return solve_complete(data) if data.complete else None

    def single_peak(self, data: Data, fixed: Params) -> bool:
        """With alpha held above 2 the density of log life is bimodal, and so may the likelihood be."""
        return "alpha" not in fixed and super().single_peak(data, fixed)

    def candidates(self, data: Data, fixed: Params) -> list[Params]:
        groups = super().candidates(data, fixed)
        if "alpha" not in fixed:
            return groups
        shift = 2 * jnp.arcsinh(fixed["alpha"] / 2)  # About how far each mode lies from log beta.
        low, high = jnp.log(jnp.min(data.y)), jnp.log(jnp.max(data.y))
        return groups + [
            single({"beta": jnp.exp(end + side * shift)}) for end in (low, high) for side in (-1, 1)
        ]


def inverse_gaussian(name: str) -> Model:
    """One inverse Gaussian sample."""
    return DamageSample(name, InverseGaussian, ("mu", "lam"))
