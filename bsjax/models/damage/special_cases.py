"""Park and Padgett's named barriers: the six functions of their Table I and the three special cases."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params
from bsjax.arguments import suggestion
from bsjax.data import Data
from bsjax.models.damage.coordinates import damage_scales
from bsjax.models.damage.cumulative import CumulativeDamage, polynomial_damage
from bsjax.models.damage.exponential import ExponentialDamage, reduced_exponential_damage
from bsjax.models.model import Model
from bsjax.models.parameterization import SearchSpace, average, typical_lives
from bsjax.numerics.tracing import namespace

_GENERAL: dict[str, Callable[..., Model]] = {
    "damage-a": functools.partial(polynomial_damage, base=jnp.sqrt, degree=2),
    "damage-b": functools.partial(polynomial_damage, base=jnp.positive, degree=2),
    "damage-c": ExponentialDamage,
    "damage-a3": functools.partial(polynomial_damage, base=jnp.sqrt, degree=1),
    "damage-b3": functools.partial(polynomial_damage, base=jnp.positive, degree=1),
    "damage-c3": reduced_exponential_damage,
}


class _SpecialCase(NamedTuple):
    """A barrier, the general model that it is a case of, and the maps to and from that model's thetas.

    A barrier that is linear in its parameters needs no map back: it is recognised and fitted as it stands.
    """

    barrier: Callable[[Params, Any], Any]
    start: dict[str, float]
    general: str
    thetas: Callable[[Params], tuple[Any, ...]]
    own: Callable[..., dict[str, Any]] | None = None


def _quadratic(base: Callable[[Any], Any], general: str) -> _SpecialCase:
    return _SpecialCase(
        lambda p, length: (1.5 - p["theta"] * base(length) + p["eta"] * base(length) ** 2) / p["sigma"],
        {"theta": 0.0, "eta": 0.0, "sigma": 1.0},
        general,
        lambda p: (1.5 / p["sigma"], p["theta"] / p["sigma"], -p["eta"] / p["sigma"]),
        lambda one, two, three: {"theta": 1.5 * two / one, "eta": -1.5 * three / one, "sigma": 1.5 / one},
    )


def _straight(level: str, slope: str, base: Callable[[Any], Any], general: str) -> _SpecialCase:
    return _SpecialCase(
        lambda p, length: p[level] - p[slope] * base(length),
        {level: 1.0, slope: 0.0},
        general,
        lambda p: (p[level], p[slope]),
    )


_FUNCTIONS = {
    "m1": _SpecialCase(
        lambda p, length: p["psi"] - p["theta"] * jnp.sqrt(length) - p["alpha"] * length,
        {"psi": 1.0, "theta": 0.0, "alpha": 0.0},
        "damage-a",
        lambda p: (p["psi"], p["theta"], p["alpha"]),
    ),
    "m2": _SpecialCase(
        lambda p, length: (p["psi"] - jnp.exp(p["theta"] * length)) / p["sigma"],
        {"psi": 2.0, "theta": 0.0, "sigma": 1.0},
        "damage-c",
        lambda p: (p["psi"] / p["sigma"], p["theta"], -namespace(p).log(p["sigma"])),
        lambda one, two, three: {"psi": one * jnp.exp(-three), "theta": two, "sigma": jnp.exp(-three)},
    ),
    "m3": _straight("psi", "theta", jnp.positive, "damage-b3"),
    "m4": _quadratic(jnp.sqrt, "damage-a"),
    "m5": _straight("log_psi", "theta", jnp.positive, "damage-b3"),
    "m6": _quadratic(jnp.positive, "damage-b"),
    "gauss-gauss-additive": _straight("theta1", "theta2", jnp.sqrt, "damage-a3"),
    "gauss-gamma-additive": _straight("theta1", "theta2", jnp.positive, "damage-b3"),
}


class _Named(CumulativeDamage):
    positive_x = built_in = True

    def __init__(self, name: str, entry: _SpecialCase, form: str) -> None:
        super().__init__(entry.barrier, entry.start, {"sigma"} & entry.start.keys(), form=form, name=name)
        self.entry, self.general = entry, _build(entry.general, form)

    def search_space(self, data: Data) -> SearchSpace | None:
        space = None if self.entry.own is None else self.general.search_space(data)
        return (
            super().search_space(data)
            if space is None
            else space.converted(self._from_general, self._to_general)
        )

    def _to_general(self, p: Params) -> Params:
        return {"xi": p["xi"], **{f"theta{i}": value for i, value in enumerate(self.entry.thetas(p), 1)}}

    def _from_general(self, p: Params) -> Params:
        assert self.entry.own is not None
        return {"xi": p["xi"], **self.entry.own(p["theta1"], p["theta2"], p["theta3"])}


def _constrained_level(p: Params) -> Any:
    """theta1 under the constraint of section IV."""
    ratio = p["theta2"] / p["theta3"]
    return namespace(p).log(ratio / math.sqrt(8 * math.pi)) * ratio * p["theta2"] / 4


def _multiplicative(p: Params, length: Any) -> Any:
    return _constrained_level(p) - p["theta2"] * jnp.sqrt(length) - p["theta3"] * length


class _Multiplicative(CumulativeDamage):
    """With psi = theta2/(theta3 sqrt(8 pi)), the barrier is a multiple of a function of psi alone.

    Given psi the likelihood therefore has one maximum, so the starts are a grid of psi.
    """

    positive_x = True

    def __init__(self, name: str, form: str) -> None:
        start = {"theta2": 1.0, "theta3": 0.01}
        super().__init__(_multiplicative, start, tuple(start), form=form, name=name)

    def candidates(self, data: Data, fixed: Params) -> list[Params]:
        mean_life, rate, _ = damage_scales(data, typical_lives(data))

        def start(psi: jax.Array) -> Params:
            unit = {"theta2": math.sqrt(2 / math.pi) / psi, "theta3": 1 / (2 * math.pi * psi**2)}
            size = fixed.get("xi", rate) * mean_life / average(data, _multiplicative(unit, data.x))
            for name in unit.keys() & fixed.keys():
                size = fixed[name] / unit[name]
            thetas = {name: abs(size) * value for name, value in unit.items()}
            return {"xi": abs(average(data, _multiplicative(thetas, data.x))) / mean_life, **thetas}

        psi = 1 + jnp.sqrt(jnp.max(data.x)) * np.geomspace(0.05, 300, 48).astype(data.y.dtype)
        grid = jax.vmap(start)(psi)
        return [{name: values[i : i + 16] for name, values in grid.items()} for i in (0, 16, 32)]


MULTIPLICATIVE = "gauss-gauss-multiplicative"
NAMES = (*_GENERAL, *_FUNCTIONS, MULTIPLICATIVE)


def known(name: Any) -> str:
    """The name in lower case, if it is one of the paper's models."""
    if not isinstance(name, str) or name.lower() not in NAMES:
        raise ValueError(f"unknown damage model {name!r}{suggestion(name, NAMES)}")
    return name.lower()


def build(name: str, form: str = "ig", label: str | None = None) -> Model:
    """A new model object for one of ``NAMES``."""
    label = label or name
    if name in _GENERAL:
        return _GENERAL[name](label, form=form)
    return _Multiplicative(label, form) if name == MULTIPLICATIVE else _Named(label, _FUNCTIONS[name], form)


_build = functools.cache(build)


def general_form(name: str, params: Params) -> tuple[str, dict[str, Any]]:
    """The general model of which ``name`` is a case, and the parameters in it. They are not checked."""
    if name in _GENERAL:
        return name, dict(params)
    thetas: tuple[Any, ...]
    if name == MULTIPLICATIVE:
        general, thetas = "damage-a", (_constrained_level(params), params["theta2"], params["theta3"])
    else:
        general, thetas = _FUNCTIONS[name].general, _FUNCTIONS[name].thetas(params)
    return general, {"xi": params["xi"], **{f"theta{i}": value for i, value in enumerate(thetas, 1)}}
