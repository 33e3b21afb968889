"""Life-stress laws that are linear in their coefficients, and so are fitted like the straight line."""

import warnings
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Params
from bsjax.data import Covariate, checks
from bsjax.models.damage.cumulative import ExtrapolationWarning
from bsjax.models.life_stress.regression import Regression
from bsjax.models.model import Model
from bsjax.models.options import as_transform, column_rules, pick


class Quadratic(Regression):
    """log life = b0 + b1 log x + b2 (log x)^2."""

    needs_x = positive_x = True

    def __init__(self, family: Any, name: str) -> None:
        def curve(p: Params, x: Any) -> Any:
            return p["b0"] + p["b1"] * jnp.log(x) + p["b2"] * jnp.log(x) ** 2

        super().__init__(family, curve, dict.fromkeys(("b0", "b1", "b2"), 0.0), name=name)

    def check_prediction(self, params: Params, x: Covariate) -> None:
        warn_if_rising(
            self, np.asarray(params["b1"]) + 2 * np.asarray(params["b2"]) * np.log(np.asarray(x)), x
        )


class Covariates(Regression):
    """log life = intercept + a slope times a transform of each covariate. A lone one has the key None."""

    needs_x = True

    def __init__(self, family: Any, transforms: tuple[tuple[str | None, Any], ...], name: str) -> None:
        self.transforms = dict(transforms)
        self.covariates = tuple(key for key in self.transforms if key is not None)
        self.positive_x = self.transforms.get(None) == "log"
        slopes = {"slope" if key is None else f"slope_{key}": key for key in self.transforms}
        functions = {key: as_transform(transform).function for key, transform in transforms}

        def curve(p: Params, x: Covariate) -> Any:
            terms = (p[slope] * functions[key](pick(self, x, key)) for slope, key in slopes.items())
            return sum(terms, p["intercept"])

        super().__init__(family, curve, dict.fromkeys(["intercept", *slopes], 0.0), name=name)

    def curve_x_rules(self, x: Covariate) -> Iterator[checks.Rule]:
        for key, transform in self.transforms.items():
            yield from column_rules(self, x, key, transform)
        unused = [key for key in x if key not in self.covariates] if self.covariates else []
        if unused:
            raise ValueError(f"model {self.name!r} has no term for x[{unused[0]!r}]")


def warn_if_rising(model: Model, slope: Any, x: Any) -> None:
    """Warn where a curve that should fall has a positive slope."""
    slope, x = np.broadcast_arrays(slope, x)
    if np.any(slope > 0):
        warnings.warn(
            f"the curve of {model.name!r} rises at x = {x[slope > 0][0]:g}, so it predicts a longer life "
            "at a higher stress. Do not design with this value.",
            ExtrapolationWarning,
            stacklevel=5,
        )
