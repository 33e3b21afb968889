"""A fixed fatigue limit for a family of three parameters."""

import dataclasses
from typing import Any

import jax.numpy as jnp

from bsjax.distributions.base import Geometry
from bsjax.distributions.fatigue_limit.fixed import FixedLimit


class ShapedFixedLimit(FixedLimit):
    """As :class:`FixedLimit`, with ``family.from_log(location, scatter, shape)``."""

    shape: Any = dataclasses.field()

    def geometry(self) -> Geometry:
        (location, spread), *rest = self._life().geometry()
        return (jnp.where(self.margin > 0, location, 0), spread), *rest

    def _form(self) -> None:
        return None

    def _life(self) -> Any:
        return self.family.from_log(self.location, self.scatter, self.shape)

    def _valid(self) -> Any:
        return super()._valid() & self._life()._valid()

    def _may_have_poles(self) -> bool:
        return self._life()._may_have_poles()
