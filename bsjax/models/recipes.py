"""Made models as plain data: a maker's name and its options. Equal recipes give the same model object."""

import copy
import json
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from bsjax.arguments import suggestion
from bsjax.models import registry
from bsjax.models.model import Model

Maker = TypeVar("Maker", bound=Callable[..., Model])

_MAKERS: dict[str, Callable[..., Model]] = {}
_MADE: dict[str, Model] = {}


def has_recipe(maker: Maker) -> Maker:
    """Lets a recipe name this maker."""
    _MAKERS[maker.__name__] = maker
    return maker


def recipe(model: str | Model) -> str | dict[str, Any] | None:
    """The model as data fit for JSON or TOML, or None if it holds a function or a class of your own.

    >>> from bsjax.models import stromeyer
    >>> recipe("sn-bs"), recipe(stromeyer("ig"))
    ('sn-bs', {'maker': 'stromeyer', 'family': 'ig'})
    """
    model = registry.get(model)
    return model.name if model.lookup else model.recipe and copy.deepcopy(model.recipe[1])


def from_recipe(plain: Any) -> Model:
    """The model that :func:`recipe` described. Nothing in it is run as code.

    >>> from bsjax.models import arrhenius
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


def made(maker: str, options: dict[str, Any], name: str, build: Callable[[], Model]) -> Model:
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
