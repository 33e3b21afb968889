"""The scales on which a target is unbounded, so that an interval made there stays in range."""

import enum
from typing import Any

import numpy as np

from bsjax.numerics.tracing import namespace


class Scale(enum.StrEnum):
    """IDENTITY for any real number, LOG for a positive one and LOGIT for a probability."""

    IDENTITY = "identity"
    LOG = "log"
    LOGIT = "logit"

    def link(self, value: Any) -> Any:
        """From the target's own range to the whole line."""
        if self is Scale.IDENTITY:
            return value
        xp = namespace(value)
        with np.errstate(divide="ignore", invalid="ignore"):
            return xp.log(value) if self is Scale.LOG else xp.log(value) - xp.log1p(-value)

    def unlink(self, linked: Any) -> Any:
        """From the whole line, infinities included, back to the target's range."""
        if self is Scale.IDENTITY:
            return linked
        xp = namespace(linked)
        with np.errstate(over="ignore", invalid="ignore"):
            return xp.exp(linked if self is Scale.LOG else -xp.logaddexp(0, -linked))
