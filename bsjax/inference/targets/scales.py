"""The scales on which a target is unbounded, so that an interval made there stays in range."""

import enum
import math
from typing import Any

from bsjax.numerics.ranges import POSITIVE, PROBABILITY, REAL, Range


class Scale(enum.StrEnum):
    """IDENTITY for any real number, LOG for a positive one and LOGIT for a probability."""

    IDENTITY = "identity"
    LOG = "log"
    LOGIT = "logit"

    @classmethod
    def of(cls, within: Range) -> "Scale":
        """The kind of link that a range has."""
        return list(cls)[sum(map(math.isfinite, within))]

    @property
    def range(self) -> Range:
        return {Scale.IDENTITY: REAL, Scale.LOG: POSITIVE, Scale.LOGIT: PROBABILITY}[self]

    def link(self, value: Any) -> Any:
        """From the target's own range to the whole line."""
        return self.range.link(value)

    def unlink(self, linked: Any) -> Any:
        """From the whole line, infinities included, back to the target's range."""
        return self.range.unlink(linked)
