"""Coordinates for a separable curve in which the likelihood's ridge is straight.

As a nonlinear parameter moves, the coefficients must move far, and along a curve, to keep the fit. So in
their place stand weighted sums of the curve's own values at a few tested covariates, the *anchors*, which the
data determine whatever the others are. Such coordinates are known as expected-value parameters. They stay
finite where the coefficients do not, as in ``a + b * x**c`` when c passes through 0.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from bsjax.aliases import Params
from bsjax.data import Covariate
from bsjax.models.parameterization import CurveCoordinates, inverse_softplus, softplus
from bsjax.models.separable.curve import SeparableCurve
from bsjax.numerics.linalg import Scalars, dot, solve_by_cells


class _Interpolation(NamedTuple):
    """At one value of the others, how the curve's free coefficients follow from the rest.

    Attributes:
        solutions: The free coefficients that reproduce each right-hand side, and then each positive column.
        sizes: For each positive column, the size of what the free ones leave of it.
        scales: What each column has been multiplied by.
        matrix, offset: The weighted sums of each scaled column, and of the offset.
        defined: 1, or NaN where the columns are dependent to within round-off.
    """

    solutions: list[Scalars]
    sizes: Scalars
    scales: Scalars
    matrix: list[Scalars]
    offset: Scalars | None
    defined: Any


class AnchoredCurve(CurveCoordinates):
    """A move for each coefficient, and then the nonlinear parameters in units of ``steps``.

    Attributes:
        anchors: The covariate at each anchor.
        weights: For each free coefficient, the weight of each anchor in its sum.
        fitted: The values, in units of ``unit``, from which the moves are measured.
        unit: A change in the curve that matters.
        least: The independence of the columns below which the curve counts as undefined. It is negative if
            they are dependent everywhere, since the search then has to go on and report that.
    """

    separable: SeparableCurve
    anchors: Covariate
    weights: Scalars
    fitted: Scalars
    unit: jax.Array
    steps: Scalars
    least: jax.Array

    def curve(self, point: Scalars, x: Covariate, factor: Any = None) -> Any:
        """``factor`` multiplies the fitted values, here and below."""
        return self.separable.curve(*self._unpacked(point, factor), x)

    def params(self, point: Scalars, factor: Any = None) -> Params:
        return self.separable.params(*self._unpacked(point, factor))

    def point(self, params: Params, factor: Any = 1.0) -> Scalars:
        return self.place(*self.separable.split(params), factor)

    def place(self, coefficients: Scalars, others: Scalars, factor: Any = 1.0) -> Scalars:
        """The coordinates of the curve with these coefficients and nonlinear parameters."""
        found, free = self._interpolation(others, None), len(self.weights)
        scaled = [value / jnp.where(s > 0, s, 1) for value, s in zip(coefficients, found.scales, strict=True)]
        sums = [dot(row, scaled) for row in found.matrix]
        sums = sums if found.offset is None else [a + b for a, b in zip(sums, found.offset, strict=True)]
        values = [value / self.unit for value in sums] + [
            inverse_softplus(jnp.maximum(value * size / self.unit, jnp.finfo(size.dtype).tiny ** 0.5))
            for value, size in zip(scaled[free:], found.sizes, strict=True)
        ]
        moves = [value - factor * fitted for value, fitted in zip(values, self.fitted, strict=True)]
        return [*moves, *(value / step for value, step in zip(others, self.steps, strict=True))]

    def _unpacked(self, point: Scalars, factor: Any) -> tuple[Scalars, Scalars]:
        size, free = len(self.fitted), len(self.weights)
        others = [value * step for value, step in zip(point[size:], self.steps, strict=True)]
        values = [
            move + (fitted if factor is None else factor * fitted)
            for move, fitted in zip(point, self.fitted, strict=False)
        ]
        found = self._interpolation(others, [self.unit * value for value in values[:free]])
        positive = [self.unit * softplus(v) / s for v, s in zip(values[free:], found.sizes, strict=True)]
        solved = found.solutions[0]
        for value, solution in zip(positive, found.solutions[1:], strict=True):
            solved = [own - value * part for own, part in zip(solved, solution, strict=True)]
        pairs = zip([*solved, *positive], found.scales, strict=True)
        return [value * (scale * found.defined) for value, scale in pairs], others

    def _interpolation(self, others: Scalars, sums: Scalars | None) -> _Interpolation:
        free, info = len(self.weights), jnp.finfo(self.unit.dtype)
        offset, columns = self.separable.rows(others, self.anchors, jax.tree.leaves(self.anchors)[0])
        # The result does not depend on the scales, which keep the derivatives from overflowing.
        largest = [jnp.sum(abs(lax.stop_gradient(column))) for column in columns]
        scales = [jnp.where(size > info.tiny, 1 / size, 0) for size in largest]
        columns = [column * scale for column, scale in zip(columns, scales, strict=True)]
        matrix = [[jnp.sum(weights * column) for column in columns] for weights in self.weights]
        offset_sums = None if offset is None else [jnp.sum(weights * offset) for weights in self.weights]
        sums = [self.unit] * free if sums is None else sums
        sums = sums if offset_sums is None else [a - b for a, b in zip(sums, offset_sums, strict=True)]
        right = [sums, *([row[j] for row in matrix] for j in range(free, len(columns)))]
        solutions, pivots = solve_by_cells([row[:free] for row in matrix], right, 64 * info.eps)
        sizes = []
        for column, solution in zip(columns[free:], solutions[1:], strict=True):
            square = jnp.mean((column - dot(solution, columns) if free else column) ** 2)
            sizes.append(jnp.sqrt(jnp.where(square > info.eps**2, square, 1)))
            pivots.append(jnp.sqrt(square))
        independent = jnp.all(jnp.stack([abs(pivot) > self.least for pivot in pivots]))
        return _Interpolation(
            solutions,
            sizes,
            scales,
            matrix,
            offset_sums,
            jnp.where(independent, 1, jnp.nan).astype(info.dtype),
        )


def anchor_rows(columns: Scalars, shares: jax.Array) -> list[jax.Array]:
    """A row for each column, such that interpolation there is well conditioned: pivoted QR of the rows."""
    columns, rows = [jnp.sqrt(shares) * column for column in columns], []
    for _ in range(len(columns)):
        squares = dot(columns, columns)
        rows.append(jnp.argmax(jnp.where(shares > 0, squares, -1)))
        chosen = [column[rows[-1]] for column in columns]
        overlap = dot(chosen, columns) / (dot(chosen, chosen) + jnp.finfo(squares.dtype).tiny)
        columns = [column - overlap * cell for column, cell in zip(columns, chosen, strict=True)]
    return rows
