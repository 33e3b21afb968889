"""What each built-in model is, and which are worth trying on a data set."""

from typing import Any

import numpy as np

from bsjax.data import as_data
from bsjax.models import makers as laws, registry
from bsjax.models.life_stress.nominal_levels import level_index
from bsjax.models.model import Model
from bsjax.numerics.tracing import is_concrete

_FAMILIES = {
    "weibull": "Weibull",
    "lognormal": "lognormal",
    "loglogistic": "loglogistic",
    "bs": "Birnbaum-Saunders",
    "ig": "inverse Gaussian",
}
# Each law, and at how many levels it needs failures before it is suggested.
_LAWS = {
    "sn": ("a straight S-N line on log-log axes (Basquin)", 0),
    "quadratic": ("a quadratic in log stress", 3),
    "stromeyer": ("an S-N curve with a fixed fatigue limit (Stromeyer)", 3),
    "rfl": ("an S-N curve with a random fatigue limit (Pascual and Meeker)", 3),
    "varying": ("a straight S-N line whose scatter changes with stress", 2),
    "knee": ("two straight S-N lines that meet at a knee", 4),
    "strain-life": ("elastic plus plastic strain (Coffin-Manson-Basquin)", 4),
    "arrhenius": ("log life linear in 1/temperature, with x in degrees Celsius", None),
}
_DAMAGE = "cumulative damage against gauge length L (Park and Padgett)"
_OTHERS = {
    "damage-a": f"{_DAMAGE}, with barrier theta1 - theta2 sqrt(L) - theta3 L",
    "damage-b": f"{_DAMAGE}, with barrier theta1 - theta2 L - theta3 L^2",
    "damage-c": f"{_DAMAGE}, with barrier theta1 - exp(theta2 L + theta3)",
    "damage-a3": f"{_DAMAGE}, with barrier theta1 - theta2 sqrt(L)",
    "damage-b3": f"{_DAMAGE}, with barrier theta1 - theta2 L",
    "damage-c3": f"{_DAMAGE}, with barrier theta1 - exp(theta2 L)",
    "gauss-gauss-additive": f"{_DAMAGE}: Gauss-Gauss additive, a case of damage-a",
    "gauss-gamma-additive": f"{_DAMAGE}: Gauss-gamma additive, a case of damage-b",
    "gauss-gauss-multiplicative": f"{_DAMAGE}: Gauss-Gauss multiplicative, a case of damage-a",
    "power-weibull": "weakest-link Weibull strength, with risk a power of gauge length",
}
_FAILURES_FOR_EACH_PARAMETER = 4


def describe(model: str | Model) -> str:
    """One line that says what a model is. For one that is not built in, it lists the parameters.

    >>> describe("knee-bs")
    'two straight S-N lines that meet at a knee; Birnbaum-Saunders scatter'
    """
    model = registry.get(model)
    law, _, family = model.name.rpartition("-")
    if model.lookup and family in _FAMILIES and law in ("", *_LAWS):
        return f"{_LAWS[law][0]}; {_FAMILIES[family]} scatter" if law else f"one {_FAMILIES[family]} sample"
    if model.lookup and model.name in _OTHERS:
        return _OTHERS[model.name]
    return f"a model with the parameters {', '.join(model.names)}"


def suggest(data: Any, *, everything: bool = False) -> list[Model]:
    """Models of life worth comparing on one sample, simplest first.

    Without a covariate that varies these are the five families. Otherwise x is taken for a stress, and they
    are the straight lines and the curves that the levels and failures can support: the lognormal and Weibull
    quadratic and fatigue limits or, with ``everything``, every such law in every family. A covariate that is
    one of several, or is not positive, enters as its log where it can and else as it is. Temperatures and
    gauge lengths cannot be told from stresses, so Arrhenius and damage models are never suggested.

    >>> [model.name for model in suggest([120.0, 180.0, 260.0])]
    ['weibull', 'lognormal', 'loglogistic', 'bs', 'ig']
    """
    data = as_data(data)
    if not is_concrete(data) or data.y.ndim != 1:
        raise ValueError("suggest takes one sample, outside jit")
    counted = np.asarray(data.weights) > 0
    columns = data.x if isinstance(data.x, dict) else {} if data.x is None else {None: data.x}
    if not any(np.ptp(np.asarray(column)[counted]) for column in columns.values()):
        return [registry.get(family) for family in _FAMILIES]
    transforms = {key: "log" if np.min(column) > 0 else "linear" for key, column in columns.items()}
    if transforms != {None: "log"}:
        return [laws.covariates(family, transforms.get(None, transforms)) for family in list(_FAMILIES)[:4]]

    levels = len(np.unique(level_index(np.asarray(data.x)[counted & ~np.asarray(data.runout)])))
    found = []
    for law, (_, least) in _LAWS.items():
        for family in _FAMILIES:
            usual = law in ("quadratic", "stromeyer", "rfl") and family in ("weibull", "lognormal")
            if least is None or levels < least or f"{law}-{family}" not in registry.names():
                continue
            model = registry.get(f"{law}-{family}")
            enough = data.failures >= _FAILURES_FOR_EACH_PARAMETER * len(model.names)
            if not least or (enough and (usual or everything)):
                found.append(model)
    return found
