"""The laws that have a name in the registry."""

import functools
from collections.abc import Callable
from typing import Any

from bsjax.models.life_stress.knee import Knee
from bsjax.models.life_stress.linear import Covariates, Quadratic
from bsjax.models.life_stress.random_limit import RandomFatigueLimit
from bsjax.models.life_stress.regression import straight_line
from bsjax.models.life_stress.strain_life import StrainLife
from bsjax.models.life_stress.stromeyer import Stromeyer
from bsjax.models.model import Model
from bsjax.models.options import FAMILIES
from bsjax.models.varying import RegressionLaw

_LAWS: dict[str, Callable[[Any, str], Model]] = {
    "quadratic": Quadratic,
    "stromeyer": Stromeyer,
    "knee": Knee,
    "strain-life": StrainLife,
    "arrhenius": lambda family, name: Covariates(family, ((None, "arrhenius"),), name),
    "varying": lambda family, name: RegressionLaw(straight_line(family)).varying(None, "log", name),
}

BUILDERS: dict[str, Callable[[str], Model]] = {
    **{
        f"{law}-{family}": functools.partial(build, FAMILIES[family])
        for law, build in _LAWS.items()
        for family in ("weibull", "lognormal", "loglogistic", "bs")
    },
    **{
        f"rfl-{family}": functools.partial(RandomFatigueLimit, FAMILIES[family])
        for family in ("lognormal", "weibull")
    },
}
