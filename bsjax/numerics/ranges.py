"""The open range of a parameter, with the link that maps it to the whole line."""

import math
from typing import Any, NamedTuple

import numpy as np

from bsjax.numerics.tracing import namespace


class Range(NamedTuple):
    """lower < value < upper. The link is the identity, the log of the distance to one end, or a logit.

    >>> print(Range(2.0, 4.0).link(3.0), Range(upper=1.0).unlink(0.0))
    0.0 0.0
    """

    lower: float = -math.inf
    upper: float = math.inf

    def holds(self, value: Any) -> Any:
        return (value > self.lower) & (value < self.upper)

    def link(self, value: Any) -> Any:
        """From the range to the whole line."""
        if self == REAL:
            return value
        xp = namespace(value)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.lower == -math.inf:
                return -xp.log(self.upper - value)
            above = xp.log(value - self.lower if self.lower else value)
            return above if self.upper == math.inf else above - xp.log(self.upper - value)

    def unlink(self, linked: Any) -> Any:
        """From the whole line, infinities included, back to the range."""
        if self == REAL:
            return linked
        xp = namespace(linked)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.lower == -math.inf:
                return self.upper - xp.exp(-linked)
            if self.upper == math.inf:
                return self.lower + xp.exp(linked) if self.lower else xp.exp(linked)
            return self.lower + (self.upper - self.lower) * xp.exp(-xp.logaddexp(0, -linked))

    def log_slope(self, linked: Any) -> Any:
        """The log of the derivative of :meth:`unlink`."""
        if self.upper == math.inf:
            return 0 * linked if self == REAL else linked
        if self.lower == -math.inf:
            return -linked
        xp = namespace(linked)
        return math.log(self.upper - self.lower) - xp.logaddexp(0, linked) - xp.logaddexp(0, -linked)


REAL, POSITIVE, PROBABILITY = Range(), Range(0.0), Range(0.0, 1.0)
