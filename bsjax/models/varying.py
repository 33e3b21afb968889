"""Any regression as a law, so that its scatter can be made to vary."""

from collections.abc import Iterator
from typing import Any

import jax

from bsjax.aliases import Params
from bsjax.data import Covariate, Data, checks
from bsjax.models.law import Frame, Law
from bsjax.models.life_stress.regression import Regression


class RegressionLaw(Law):
    """The curve of ``base``, with its checks and its starts."""

    advice = "The scatter can only be seen to vary if several specimens failed at both high and low levels."

    def __init__(self, base: Regression) -> None:
        self.base, self.positive_x = base, base.positive_x
        self.covariates = getattr(base, "covariates", ())
        start = base.grouped({name: base.start[name] for name in base.names[:-1]})
        super().__init__(
            base.family, start, [name for name in base.positive if name != base.scatter], base.name
        )

    def curve(self, params: Params, x: Covariate) -> Any:
        return self.base.curve(params, x)

    def x_rules(self, x: Covariate) -> Iterator[checks.Rule]:
        yield from self.base.x_rules(x)
        yield from super().x_rules(x)

    def review(self, params: Params, x: Covariate) -> None:
        self.base.review(params, x)

    def frame(self, data: Data, fixed: Params) -> Frame | None:
        return None if self._curve_positive else self.linear_frame(data, fixed)

    def candidates(self, data: Data, fixed: Params) -> list[Params]:
        if self.frame(data, fixed) is not None:
            return super().candidates(data, fixed)
        held = {name: value for name, value in fixed.items() if name in self.base.names}
        complete = jax.jit(jax.vmap(lambda params: self.completed(data, params, fixed)))
        groups = self.base.candidates(data, held)
        return [complete({k: v for k, v in group.items() if k in self.names} or group) for group in groups]
