"""The covariates that a plan may use, as a unit cube."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np

from bsjax.data import Covariate
from bsjax.data.rows import numbers
from bsjax.numerics.tracing import namespace

_STATIC = {"static": True}
_GRID = {0: 1, 1: 65, 2: 13, 3: 7, 4: 5}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class DesignSpace:
    """A range for each covariate. A *point* has a coordinate from 0 to 1 for each that ``varies``.

    A positive range is laid out on a log axis.
    """

    ends: Any
    names: tuple[str, ...] | None = dataclasses.field(metadata=_STATIC)
    varies: tuple[bool, ...] = dataclasses.field(metadata=_STATIC)
    positive: tuple[bool, ...] = dataclasses.field(metadata=_STATIC)

    @classmethod
    def of(cls, x_range: Any) -> Self:
        """From None, ``(low, high)``, one number, or a dict of those."""
        if isinstance(x_range, Mapping):
            names, pairs = tuple(x_range), [_pair(f"x_range[{key!r}]", ends) for key, ends in x_range.items()]
        else:
            names, pairs = None, [] if x_range is None else [_pair("x_range", x_range)]
        varies = tuple(low < high for low, high in pairs)
        if sum(varies) > max(_GRID):
            raise ValueError(
                f"a plan can vary at most {max(_GRID)} covariates; give the others one value each"
            )
        return cls(np.reshape(pairs, (-1, 2)), names, varies, tuple(low > 0 for low, _ in pairs))

    @property
    def dimension(self) -> int:
        return sum(self.varies)

    @property
    def shape(self) -> tuple[int, ...]:
        """The points of :meth:`grid` along each axis."""
        return (_GRID[self.dimension],) * self.dimension

    @property
    def spacing(self) -> float:
        """The distance between neighbours of :meth:`grid`."""
        return 1 / max(_GRID[self.dimension] - 1, 1)

    def grid(self, size: int | None = None) -> np.ndarray:
        """Every combination of evenly spread coordinates, one point in each row."""
        axis = np.linspace(0, 1, size or _GRID[self.dimension])
        return np.array(list(itertools.product(axis, repeat=self.dimension)))

    def evenly(self, size: int) -> np.ndarray:
        """The points of a grid that is even in the covariates themselves."""
        points = self.grid(size)
        for axis, index in enumerate(np.flatnonzero(self.varies)):
            if self.positive[index]:
                ratio = self.ends[index, 1] / self.ends[index, 0]
                points[:, axis] = np.log1p(points[:, axis] * (ratio - 1)) / np.log(ratio)
        return points

    def x(self, points: Any) -> Covariate:
        """The covariate at one point, or at each of several."""
        xp, columns = namespace(points, self.ends), []
        for index, (low, high) in enumerate(self.ends):
            axis = sum(self.varies[:index])
            u = points[..., axis] if self.varies[index] else xp.zeros(points.shape[:-1], points.dtype)
            # Written so that both ends come out exactly.
            columns.append(low ** (1 - u) * high**u if self.positive[index] else low * (1 - u) + high * u)
            columns[-1] = columns[-1] if self.varies[index] else low + 0 * u
        if self.names:
            return dict(zip(self.names, columns, strict=True))
        return columns[0] if columns else None

    def describe(self, point: np.ndarray) -> str:
        """A point as a message names it."""
        x = self.x(point)
        named = x.items() if isinstance(x, dict) else [] if x is None else [("x", x)]
        return " at " * bool(named) + ", ".join(f"{name} = {value:g}" for name, value in named)


def _pair(name: str, value: Any) -> tuple[float, float]:
    ends = np.asarray(numbers(name, value), float)
    if ends.shape not in ((), (2,)) or not np.isfinite(ends).all() or ends.flat[0] > ends.flat[-1]:
        raise ValueError(f"{name} must be (lowest, highest), both finite, or one number; not {value!r}")
    return float(ends.flat[0]), float(ends.flat[-1])
