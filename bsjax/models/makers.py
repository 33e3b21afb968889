"""The makers of life-stress laws and of models from other models, and their options as plain data.

A ``family`` is a distribution class such as ``bsjax.Weibull``, or "weibull", "lognormal", "loglogistic", "bs"
or "ig". "Life" is the family's scale. Equal plain arguments give the same model, so compiled fits are shared.
"""

import copy
import json
from collections.abc import Callable, Mapping
from typing import Any

from bsjax.arguments import suggestion
from bsjax.data.modes import MOST_MODES, mode_label
from bsjax.models import registry
from bsjax.models.compound.competing import CompetingModel
from bsjax.models.compound.mixture import LimitedModel, MixtureModel
from bsjax.models.compound.threshold import ThresholdModel
from bsjax.models.life_stress.knee import Knee
from bsjax.models.life_stress.linear import Covariates, Quadratic
from bsjax.models.life_stress.random_limit import RandomFatigueLimit, usual_nodes
from bsjax.models.life_stress.regression import Regression
from bsjax.models.life_stress.strain_life import StrainLife
from bsjax.models.life_stress.stromeyer import Stromeyer
from bsjax.models.model import Model
from bsjax.models.options import FAMILIES, as_family, as_transform, family_name

_MADE: dict[str, Model] = {}
_MOST_NODES = 4096


def stromeyer(family: Any) -> Model:
    """A fixed fatigue limit: log life = log_k - m log(x - limit). At or below the limit nothing fails.

    >>> stromeyer("ig")
    Model(stromeyer-ig: log_k, m, limit, alpha)
    """
    return _simple("stromeyer", Stromeyer, family)


def knee(family: Any) -> Model:
    """Two lines: log life = log_n - m log(x/knee), with m = m_high above the knee and m_low below.

    >>> knee("weibull")
    Model(knee-weibull: log_n, knee, m_high, m_low, sigma)
    """
    return _simple("knee", Knee, family)


def strain_life(family: Any) -> Model:
    """Coffin-Manson-Basquin: strain x = elastic (2N)^-b + plastic (2N)^-c at a life of N cycles.

    ``elastic`` is the fatigue strength coefficient over the modulus. Handbooks print b and c with the sign.

    >>> strain_life("bs")
    Model(strain-life-bs: elastic, b, plastic, c, alpha)
    """
    return _simple("strain_life", StrainLife, family)


def quadratic(family: Any) -> Model:
    """log life = b0 + b1 log x + b2 (log x)^2. A prediction where the curve rises warns.

    >>> quadratic("lognormal")
    Model(quadratic-lognormal: b0, b1, b2, sigma)
    """
    return _simple("quadratic", Quadratic, family)


def arrhenius(family: Any, *, kelvin: bool = False) -> Model:
    """log life = intercept + slope 1000/T, where T is x + 273.15 or, with ``kelvin``, x itself.

    The activation energy is 0.08617 slope electronvolts.

    >>> arrhenius("weibull", kelvin=True)
    Model(arrhenius-kelvin-weibull: intercept, slope, sigma)
    """
    return covariates(family, "arrhenius-kelvin" if kelvin else "arrhenius")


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
    return _made("covariates", options, name, lambda: Covariates(family, pairs, name))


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
    return _made(
        "varying_scatter", options, name, lambda: base.with_varying_scatter(covariate, transform, name)
    )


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
    return _made("random_fatigue_limit", options, name, lambda: RandomFatigueLimit(life, name, limit, count))


def threshold(model: str | Model) -> Model:
    """Any model with one more parameter, a ``threshold`` that is added to every life.

    The likelihood is unbounded, so the estimate is its highest interior maximum.

    >>> threshold("sn-weibull")
    Model(threshold-sn-weibull: log_k, m, sigma, threshold)
    """
    base = registry.get(model)
    name = (
        f"{base.name}3"
        if base.lookup and f"{base.name}3" in registry.THRESHOLDS
        else f"threshold-{base.name}"
    )
    return _made("threshold", {"model": recipe(base) or base}, name, lambda: ThresholdModel(name, base))


def limited(model: str | Model) -> Model:
    """Any model for a limited failure population: only a ``fraction`` of the specimens can ever fail.

    >>> limited("sn-lognormal")
    Model(limited-sn-lognormal: log_k, m, sigma, fraction)
    """
    base = registry.get(model)
    name = f"limited-{base.name}"
    return _made("limited", {"model": recipe(base) or base}, name, lambda: LimitedModel(name, base))


def mixture(first: str | Model, second: str | Model) -> Model:
    """Two populations: a ``fraction`` of the specimens follow the first model, and the rest the second.

    The likelihood is unbounded, so the estimate is its highest interior maximum. Where the two models are the
    same, the first is the one with the shorter median life.

    >>> mixture("weibull", "lognormal")
    Model(mixture-weibull-lognormal: shape_1, scale_1, mu_2, sigma_2, fraction)
    """
    one, other = registry.get(first), registry.get(second)
    name = f"mixture-{one.name}-{other.name}"
    options = {"first": recipe(one) or one, "second": recipe(other) or other}
    return _made("mixture", options, name, lambda: MixtureModel(name, one, other))


def competing(modes: Mapping[Any, str | Model]) -> Model:
    """Competing failure modes: each has an independent life from its own model, and the shortest is seen.

    The labels are those of ``Data(..., mode=)``, and the likelihood is that of the lives and of what is known
    of their causes.

    >>> competing({"surface": "weibull", "internal": "lognormal"}).names
    ('shape_surface', 'scale_surface', 'mu_internal', 'sigma_internal')
    """
    if not isinstance(modes, Mapping) or not 2 <= len(modes) <= MOST_MODES:
        raise ValueError(f"competing takes a dict of 2 to {MOST_MODES} models by failure mode, not {modes!r}")
    components = {mode_label(label): registry.get(model) for label, model in modes.items()}
    if len(components) < len(modes):
        raise ValueError(f"two failure modes have the same label among {list(modes)}")
    name = "-".join(["competing", *(model.name for model in components.values())])
    options = {"modes": {label: recipe(model) or model for label, model in components.items()}}
    return _made("competing", options, name, lambda: CompetingModel(name, components))


def recipe(model: str | Model) -> str | dict[str, Any] | None:
    """The model as data fit for JSON or TOML, or None if it holds a function or a class of your own.

    >>> recipe("sn-bs"), recipe(stromeyer("ig"))
    ('sn-bs', {'maker': 'stromeyer', 'family': 'ig'})
    """
    model = registry.get(model)
    return model.name if model.lookup else model.recipe and copy.deepcopy(model.recipe[1])


def from_recipe(plain: Any) -> Model:
    """The model that :func:`recipe` described. Nothing in it is run as code.

    >>> from_recipe({"maker": "arrhenius", "family": "bs", "kelvin": True}) is arrhenius("bs", kelvin=True)
    True
    """
    if isinstance(plain, str):
        return registry.get(plain)
    if not isinstance(plain, Mapping) or not isinstance(plain.get("maker"), str):
        raise ValueError(
            f"a recipe is a model's name, or a dict with a 'maker' and its options, not {plain!r}"
        )
    options = dict(plain)
    maker = options.pop("maker")
    if maker not in _MAKERS:
        raise ValueError(f"unknown maker {maker!r}{suggestion(maker, _MAKERS)}")
    for key in options.keys() & {"model", "first", "second"}:
        options[key] = from_recipe(options[key])
    if isinstance(options.get("modes"), Mapping):
        options["modes"] = {label: from_recipe(part) for label, part in options["modes"].items()}
    try:
        return _MAKERS[maker](**options)
    except TypeError as error:
        raise ValueError(f"the options do not suit the maker: {error}") from None


_MAKERS: dict[str, Callable[..., Model]] = {
    maker.__name__: maker  # type: ignore[misc]
    for maker in (
        stromeyer,
        knee,
        strain_life,
        quadratic,
        arrhenius,
        covariates,
        varying_scatter,
        random_fatigue_limit,
        threshold,
        limited,
        mixture,
        competing,
    )
}


def _simple(maker: str, build: Callable[[Any, str], Model], family: Any) -> Model:
    family = as_family(family)
    name = f"{maker.replace('_', '-')}-{family_name(family)}"
    return _made(maker, {"family": _plain(family)}, name, lambda: build(family, name))


def _plain(family: Any) -> Any:
    return family_name(family) if family in FAMILIES.values() else family


def _made(maker: str, options: dict[str, Any], name: str, build: Callable[[], Model]) -> Model:
    """The built-in model of that name, or the one made before from the same options, or a new one."""
    try:
        key = json.dumps({"maker": maker, **{k: value for k, value in options.items() if value is not None}})
    except TypeError:  # Something of the user's own, which no name stands for.
        return build()
    if name in registry.names():
        return registry.get(name)
    if key not in _MADE:
        _MADE[key] = build()
        _MADE[key].built_in = True
        _MADE[key].recipe = from_recipe, json.loads(key)
    return _MADE[key]
