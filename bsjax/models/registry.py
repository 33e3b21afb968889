"""The built-in models by name."""

import functools
from collections.abc import Callable

import jax.numpy as jnp

from bsjax.arguments import suggestion
from bsjax.distributions import BirnbaumSaunders, Loglogistic, Lognormal, Weibull
from bsjax.models import named_laws, one_sample as samples
from bsjax.models.damage import special_cases as park_padgett
from bsjax.models.damage.cumulative import polynomial_damage
from bsjax.models.damage.exponential import ExponentialDamage, ReducedExponentialDamage
from bsjax.models.life_stress.regression import straight_line
from bsjax.models.model import Model

_BUILDERS: dict[str, Callable[[str], Model]] = {
    "bs": samples.BirnbaumSaundersSample,
    "ig": samples.inverse_gaussian,
    "weibull": lambda name: samples.shape_scale(name, Weibull),
    "lognormal": samples.lognormal,
    "loglogistic": lambda name: samples.shape_scale(name, Loglogistic),
    "sn-weibull": lambda name: straight_line(Weibull, name),
    "sn-lognormal": lambda name: straight_line(Lognormal, name),
    "sn-loglogistic": lambda name: straight_line(Loglogistic, name),
    "sn-bs": lambda name: straight_line(BirnbaumSaunders, name),
    **named_laws.BUILDERS,
    "damage-a": lambda name: polynomial_damage(name, jnp.sqrt, 2),
    "damage-b": lambda name: polynomial_damage(name, jnp.positive, 2),
    "damage-c": ExponentialDamage,
    "damage-a3": lambda name: polynomial_damage(name, jnp.sqrt, 1),
    "damage-b3": lambda name: polynomial_damage(name, jnp.positive, 1),
    "damage-c3": ReducedExponentialDamage,
    "power-weibull": samples.power_weibull,
    "gauss-gauss-additive": park_padgett.build,
    "gauss-gamma-additive": park_padgett.build,
    "gauss-gauss-multiplicative": park_padgett.build,
}


def names() -> tuple[str, ...]:
    """The names of the built-in models."""
    return tuple(_BUILDERS)


def get(model: str | Model) -> Model:
    """The built-in model of that name. A model is returned as it is.

    >>> get("sn-weibull")
    Model(sn-weibull: log_k, m, sigma)
    """
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise ValueError(f"a model is a name or a bsjax.Model, not {type(model).__name__}")
    if model not in _BUILDERS:
        raise ValueError(f"unknown model {model!r}{suggestion(model, _BUILDERS)}")
    return _build(model)


@functools.cache
def _build(name: str) -> Model:
    model = _BUILDERS[name](name)
    model.lookup = get
    return model
