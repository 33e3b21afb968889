"""The makers of life-stress laws.

A ``family`` is a distribution class such as ``bsjax.Weibull``, or "weibull", "lognormal", "loglogistic",
"bs", "ig", "gamma", "gengamma" or "bs-t". "Life" is the family's scale. Equal plain arguments give the
same model, so compiled fits are shared.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from bsjax.aliases import Params
from bsjax.data import Covariate
from bsjax.models import registry
from bsjax.models.compound.makers import limited, threshold
from bsjax.models.life_stress.knee import Knee
from bsjax.models.life_stress.linear import Covariates, Quadratic
from bsjax.models.life_stress.random_limit import RandomFatigueLimit, usual_nodes
from bsjax.models.life_stress.regression import Regression, straight_line
from bsjax.models.life_stress.strain_life import StrainLife
from bsjax.models.life_stress.stromeyer import Stromeyer
from bsjax.models.model import Between, Model
from bsjax.models.options import ALL_FAMILIES, as_family, as_transform, family_name
from bsjax.models.recipes import has_recipe, made, recipe

_MOST_NODES = 4096


def sn(
    family: Any,
    curve: Callable[[Params, Covariate], Any] | None = None,
    start: Params | None = None,
    *,
    positive: Iterable[str] = (),
    between: Between | None = None,
    name: str | None = None,
    starts: int = 8,
) -> Model:
    """An S-N model in which ``curve(params, x)`` is the log of the family's scale.

    The family is a class such as ``bsjax.Weibull``, or its name. Its scatter, ``sigma`` or ``alpha``, and
    then any shape, ``q`` or ``nu``, are added as the last parameters and need no start. Without a curve the
    line is ``log_k - m log x``. A curve that is linear in its parameters is recognised and fitted as fast as
    a built-in one. The other arguments are those of :class:`Model`. A name such as "weibull3" or
    "limited-weibull" gives the :func:`threshold` or :func:`limited` model of that family's curve.

    >>> from bsjax import Weibull
    >>> sn(Weibull, curve=lambda p, x: p["a"] - p["b"] * x, start={"a": 10.0, "b": 0.01}, name="semilog")
    Model(semilog: a, b, sigma)
    """
    if isinstance(family, str) and family in (*registry.THRESHOLDS, *registry.LIMITED):
        wrap = threshold if family in registry.THRESHOLDS else limited
        plain = family.removesuffix("3").removeprefix("limited-")
        inner = sn(plain, curve, start, positive=positive, between=between, name=name, starts=starts)
        return wrap(
            f"sn-{plain}" if curve is None and name is None and f"sn-{plain}" in registry.names() else inner
        )
    if curve is None:
        if start is not None or positive or between:
            raise ValueError("start= and positive= describe a curve=; the straight line needs neither")
        return straight_line(family, name)
    if not start:
        raise ValueError("a curve needs start=, a dict with a guess for each of its parameters")
    model = Regression(family, curve, start, positive, between=between, name=name, starts=starts)
    model.needs_x = True
    return model


@has_recipe
def stromeyer(family: Any) -> Model:
    """A fixed fatigue limit: log life = log_k - m log(x - limit). At or below the limit nothing fails.

    >>> stromeyer("ig")
    Model(stromeyer-ig: log_k, m, limit, alpha)
    """
    return _simple("stromeyer", Stromeyer, family)


@has_recipe
def knee(family: Any) -> Model:
    """Two lines: log life = log_n - m log(x/knee), with m = m_high above the knee and m_low below.

    >>> knee("weibull")
    Model(knee-weibull: log_n, knee, m_high, m_low, sigma)
    """
    return _simple("knee", Knee, family)


@has_recipe
def strain_life(family: Any) -> Model:
    """Coffin-Manson-Basquin: strain x = elastic (2N)^-b + plastic (2N)^-c at a life of N cycles.

    ``elastic`` is the fatigue strength coefficient over the modulus. Handbooks print b and c with the sign.

    >>> strain_life("bs")
    Model(strain-life-bs: elastic, b, plastic, c, alpha)
    """
    return _simple("strain_life", StrainLife, family)


@has_recipe
def quadratic(family: Any) -> Model:
    """log life = b0 + b1 log x + b2 (log x)^2. A prediction where the curve rises warns.

    >>> quadratic("lognormal")
    Model(quadratic-lognormal: b0, b1, b2, sigma)
    """
    return _simple("quadratic", Quadratic, family)


@has_recipe
def arrhenius(family: Any, *, kelvin: bool = False) -> Model:
    """log life = intercept + slope 1000/T, where T is x + 273.15 or, with ``kelvin``, x itself.

    The activation energy is 0.08617 slope electronvolts.

    >>> arrhenius("weibull", kelvin=True)
    Model(arrhenius-kelvin-weibull: intercept, slope, sigma)
    """
    return covariates(family, "arrhenius-kelvin" if kelvin else "arrhenius")


@has_recipe
def covariates(family: Any, transforms: Any) -> Model:
    """log life = intercept + the sum of slope_NAME transform(x[NAME]).

    Args:
        transforms: For each covariate's name "log", "linear", "arrhenius", "arrhenius-kelvin" or a function
            in ``jax.numpy``. One transform in place of the dict is for a plain x, and its slope is ``slope``.

    >>> covariates("weibull", {"stress": "log", "heat": "arrhenius"})
    Model(covariates-weibull: intercept, slope_stress, slope_heat, sigma)
    """
    family, several = as_family(family), isinstance(transforms, Mapping)
    if several and not (transforms and all(isinstance(key, str) for key in transforms)):
        raise ValueError("transforms must have a covariate's name, as a string, for each transform")
    pairs = tuple(transforms.items()) if several else ((None, transforms),)
    for _, transform in pairs:
        as_transform(transform)
    name = f"{transforms if isinstance(transforms, str) else 'covariates'}-{family_name(family)}"
    options = {"family": _plain(family), "transforms": dict(pairs) if several else transforms}
    return made("covariates", options, name, lambda: Covariates(family, pairs, name))


@has_recipe
def varying_scatter(model: str | Model, *, transform: Any = None, covariate: str | None = None) -> Model:
    """The same law with log sigma = log_sigma + sigma_slope transform(x), and likewise for alpha.

    Args:
        model: Any law here but the random fatigue limit, or a curve of your own from :func:`sn`.
        transform: As in :func:`covariates`. By default the model's own for that covariate, or else "log".
        covariate: Which of several covariates the scatter depends on.

    >>> varying_scatter("stromeyer-lognormal")
    Model(varying-stromeyer-lognormal: log_k, m, limit, log_sigma, sigma_slope)
    """
    base = registry.get(model)
    if not isinstance(base, Regression) or base.varies:
        raise ValueError(f"model {base.name!r} is not a curve with one scatter that could be made to vary")
    known = getattr(base, "transforms", {})
    if known and covariate not in known:
        choice = f"one of {', '.join(known)}" if None not in known else "left out"
        raise ValueError(f"covariate= must be {choice} for model {base.name!r}, not {covariate!r}")
    transform = known.get(covariate, "log") if transform is None else transform
    as_transform(transform)
    usual = covariate is None and transform == known.get(None, "log")
    name = f"varying-{base.name.removeprefix('sn-') if usual and base.lookup else base.name}"
    options = {"model": recipe(base) or base, "transform": transform, "covariate": covariate}
    return made(
        "varying_scatter", options, name, lambda: base.with_varying_scatter(covariate, transform, name)
    )


@has_recipe
def random_fatigue_limit(life: Any, limit: Any = None, *, nodes: int | None = None) -> Model:
    """Pascual and Meeker's model: log life = b0 + b1 log(x - g) + sigma e, with a limit g for each specimen.

    Args:
        life: The family of life, given the limit.
        limit: The family of the limit, whose log has location mu_g and scatter sigma_g. By default the same.
        nodes: The size of the quadrature. By default 32 for two lognormals, and otherwise 72.

    >>> random_fatigue_limit("bs", "weibull")
    Model(rfl-bs-weibull: b0, b1, alpha, mu_g, sigma_g)
    """
    life = as_family(life)
    limit = life if limit is None else as_family(limit)
    usual = usual_nodes(life, limit)
    count = usual if nodes is None else nodes
    if type(count) is not int or not 16 <= count <= _MOST_NODES:
        raise ValueError(f"nodes must be a whole number from 16 to {_MOST_NODES}, not {nodes!r}")
    parts = [
        "rfl",
        *map(family_name, dict.fromkeys([life, limit])),
        *([] if count == usual else [str(count)]),
    ]
    name, options = "-".join(parts), {"life": _plain(life), "limit": _plain(limit), "nodes": count}
    return made("random_fatigue_limit", options, name, lambda: RandomFatigueLimit(life, name, limit, count))


def _simple(maker: str, build: Callable[[Any, str], Model], family: Any) -> Model:
    family = as_family(family)
    name = f"{maker.replace('_', '-')}-{family_name(family)}"
    return made(maker, {"family": _plain(family)}, name, lambda: build(family, name))


def _plain(family: Any) -> Any:
    return family_name(family) if family in ALL_FAMILIES.values() else family
