"""Models of one sample, and the power-law Weibull: regressions and damage models under other names."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from bsjax.aliases import Params
from bsjax.data import Covariate, Data
from bsjax.distributions import (
    BirnbaumSaunders,
    BirnbaumSaundersT,
    Distribution,
    Gamma,
    GeneralizedGamma,
    InverseGaussian,
    Lognormal,
    Weibull,
)
from bsjax.models.complete_bs import solve_complete
from bsjax.models.damage.coordinates import constant_barrier_space
from bsjax.models.life_stress.regression import Regression, straight_line
from bsjax.models.model import Model
from bsjax.models.parameterization import ClosedForm, SearchSpace
from bsjax.models.starts import single


class Reparameterized(Model):
    """A model fitted in the coordinates of ``base``, with maps from its parameters and back to them."""

    def __init__(
        self,
        name: str,
        function: Callable[[Params, Covariate], Distribution],
        names: tuple[str, ...],
        positive: tuple[str, ...],
        base: Model,
        convert: Callable[[Params], Params],
        revert: Callable[[Params], Params],
    ) -> None:
        super().__init__(function, dict.fromkeys(names, 1.0), positive, name=name)
        self.base, self.convert, self.revert = base, convert, revert
        self.needs_x, self.positive_x = bool(base.needs_x), base.positive_x
        self.advice = base.advice

    def search_space(self, data: Data) -> SearchSpace:
        space = self.base.search_space(data)
        assert space is not None
        return space.converted(self.convert, self.revert)


def _constant(family: Any, name: str | None = None) -> Regression:
    return Regression(family, lambda p, _: p["mu"], {"mu": 0.0}, name=name)


def shape_scale(name: str, family: Any) -> Model:
    """One Weibull or loglogistic sample."""
    return Reparameterized(
        name,
        lambda p, _: family(p["shape"], p["scale"]),
        ("shape", "scale"),
        ("shape", "scale"),
        _constant(family),
        lambda p: {"shape": 1 / p["sigma"], "scale": jnp.exp(p["mu"])},
        lambda p: {"mu": jnp.log(p["scale"]), "sigma": 1 / p["shape"]},
    )


def lognormal(name: str) -> Model:
    """One lognormal sample."""
    return Reparameterized(
        name,
        lambda p, _: Lognormal(p["mu"], p["sigma"]),
        ("mu", "sigma"),
        ("sigma",),
        _constant(Lognormal),
        dict,
        dict,
    )


def gamma(name: str) -> Model:
    """One gamma sample."""
    return Reparameterized(
        name,
        lambda p, _: Gamma(p["shape"], p["scale"]),
        ("shape", "scale"),
        ("shape", "scale"),
        _constant(Gamma),
        lambda p: {"shape": p["sigma"] ** -2, "scale": jnp.exp(p["mu"]) * p["sigma"] ** 2},
        lambda p: {"mu": jnp.log(p["shape"] * p["scale"]), "sigma": p["shape"] ** -0.5},
    )


def generalized_gamma(name: str) -> Model:
    """One generalised gamma sample."""
    model = _constant(GeneralizedGamma, name)
    model.needs_x = False
    return model


def birnbaum_saunders_t(name: str) -> Model:
    """One Birnbaum-Saunders sample with a Student t kernel."""
    names = ("alpha", "beta", "nu")
    return Reparameterized(
        name,
        lambda p, _: BirnbaumSaundersT(p["alpha"], p["beta"], p["nu"]),
        names,
        names,
        _constant(BirnbaumSaundersT),
        lambda p: {"alpha": p["alpha"], "beta": jnp.exp(p["mu"]), "nu": p["nu"]},
        lambda p: {"mu": jnp.log(p["beta"]), "alpha": p["alpha"], "nu": p["nu"]},
    )


def power_weibull(name: str) -> Model:
    """F = 1 - exp(-x^theta (y/scale)^shape), the weakest-link rival in Park and Padgett's section V."""
    return Reparameterized(
        name,
        lambda p, x: Weibull.from_log(
            jnp.log(p["scale"]) - p["theta"] / p["shape"] * jnp.log(x), 1 / p["shape"]
        ),
        ("shape", "scale", "theta"),
        ("shape", "scale"),
        straight_line(Weibull),
        lambda p: {"shape": 1 / p["sigma"], "scale": jnp.exp(p["log_k"]), "theta": p["m"] / p["sigma"]},
        lambda p: {"log_k": jnp.log(p["scale"]), "m": p["theta"] / p["shape"], "sigma": 1 / p["shape"]},
    )


class DamageSample(Model):
    """One sample of a family whose log-likelihood is concave in the damage rate and the barrier."""

    needs_x = False

    def __init__(self, name: str, family: Any, names: tuple[str, str]) -> None:
        super().__init__(
            lambda p, _: family(*(p[key] for key in names)), dict.fromkeys(names, 1.0), names, name=name
        )
        self.family = family

    def search_space(self, data: Data) -> SearchSpace:
        return constant_barrier_space(self.family, (self.names[0], self.names[1]), data)


class BirnbaumSaundersSample(DamageSample):
    """One Birnbaum-Saunders sample, with a one-dimensional root where it is complete."""

    def __init__(self, name: str) -> None:
        super().__init__(name, BirnbaumSaunders, ("alpha", "beta"))

    def closed_form(self, data: Data) -> Callable[[Data], ClosedForm] | None:
        return solve_complete if data.complete else None

    def unimodal(self, data: Data, fixed: Params) -> bool:
        """With alpha held above 2 the density of log life is bimodal, and so may the likelihood be."""
        return "alpha" not in fixed and super().unimodal(data, fixed)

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
