"""The scan: least squares for the linear parameters at every point of a grid of the others.

Where samples share their covariates they share the bases too, and the scan of a batch is a matrix product.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bsjax import likelihood
from bsjax.aliases import Array, PyTree
from bsjax.data import Covariate, Data, Kind
from bsjax.distributions import Distribution
from bsjax.models.parameterization import SearchSpace, inverse_softplus
from bsjax.models.separable.coordinates import AnchoredCurve, anchor_rows
from bsjax.models.separable.curve import CurveBasis, SeparableCurve, curve_basis
from bsjax.models.separable.grid import Grid
from bsjax.models.starts import around, low_discrepancy
from bsjax.numerics.derivatives import second_order
from bsjax.numerics.linalg import Scalars, dot, solve_by_cells, unstack
from bsjax.optimize.trust_region import OpenBox

_MOST_CELLS = 2**19
"""Where grid points times rows would be more, least squares takes a selection of the rows."""
_LEAST_POSITIVE = 0.005
"""The least start of a positive coefficient, in units of the scatter."""
_ONE_SIDED = 0.25
"""The share of their curvature that runouts and left-censored rows keep when a maximum is checked."""
_MARGIN = 4.0
"""With a quarter for each failure added, how far below a fit another rise in the profile can be ignored."""


class Separable(NamedTuple):
    """A model's curve for one sample: the curve, what it needs to know of each row, and its grid.

    ``starts`` is from how many points the global search is to go on.
    """

    curve: SeparableCurve
    x: PyTree
    grid: Grid
    starts: int = 8


class Candidates(NamedTuple):
    """Some points of the grid, by number, with their least-squares fits. The best is first."""

    points: jax.Array
    bases: CurveBasis
    coefficients: Scalars


class Scan:
    """The bases of a separable curve over one sample, at every point of its grid.

    Attributes:
        rows: The rows that least squares takes.
        shares: Their weights, which add up to 1: the counts, times any ``precisions`` that were given.
        bases: With the grid's points on a first axis.
        local: Whether it serves a local search, which takes one nonlinear parameter at most.
    """

    def __init__(
        self, separable: Separable, data: Data, counts: Array, precisions: Array | None = None, *, local: bool
    ) -> None:
        self.curve, self.x, self.grid, self.peaks = separable
        self.data, self._places, axes = data, self.grid.combinations(), jnp.asarray(self.grid.axes)
        self.points = axes[np.arange(len(axes)), self._places]
        if self.grid.guess is not None:
            self.points = jnp.concatenate([self.points, self.grid.guess[None]])
        self.rows, most = data.replace(x=self.x, count=jnp.asarray(counts)), _MOST_CELLS // len(self.points)
        weights = self.rows.count if precisions is None else self.rows.count * precisions
        if data.rows > most:
            taken = (data.rows * low_discrepancy(0, most, 1)[:, 0]).astype(int)
            self.rows, weights = jax.tree.map(lambda column: column[taken], (self.rows, weights))
        self.shares = weights / jnp.sum(weights)
        self.bases = jax.vmap(lambda at: curve_basis(self.curve, unstack(at), self.rows.x, self.shares))(
            self.points
        )
        self.usable = jnp.where(jnp.any(self.bases.regular), self.bases.regular, self.bases.finite)
        self.free = len(self.bases.columns) - self.curve.positives
        self.local = local and len(axes) <= 1 and data.rows <= most

    def mean(self, values: jax.Array) -> jax.Array:
        """Over the rows, which are the last axis."""
        return jnp.sum(jnp.broadcast_to(self.shares, values.shape) * values, axis=-1)

    def least_squares(
        self, weights: jax.Array, weighted: jax.Array, factor: Any = 1.0
    ) -> tuple[Scalars, jax.Array]:
        """At each point, weighted least squares for ``factor`` times a response, given times its weights.

        Returns the coefficients, and half the fall in the sum of squares from that of a curve of 0. Each way
        of setting positive coefficients to 0 is tried, and the best that leaves none negative kept.
        """
        columns, offset, size = self.bases.columns, self.bases.offset, len(self.bases.columns)
        terms = columns if offset is None else [*columns, offset]
        pairs = list(itertools.combinations_with_replacement(range(len(terms)), 2))
        products = jnp.matmul(
            jnp.stack([terms[i] * terms[j] for i, j in pairs]), weights, precision="highest"
        )
        gram = {pair[::s]: cell for pair, cell in zip(pairs, unstack(products), strict=True) for s in (1, -1)}
        sums = jnp.matmul(jnp.stack(terms), weighted, precision="highest")
        right = [factor * part for part in unstack(sums)]
        zero = base = jnp.zeros_like(right[0])
        if offset is not None:
            base, right = right[-1] - gram[size, size] / 2, [right[i] - gram[i, size] for i in range(size)]
        best, least = ([zero] * size, zero - np.inf), 64 * jnp.finfo(zero.dtype).eps * jnp.sum(weights)
        for kept in itertools.product((False, True), repeat=size - self.free):
            active = [*range(self.free), *itertools.compress(range(self.free, size), kept)]
            matrix, wanted = [[gram[i, j] for j in active] for i in active], [right[i] for i in active]
            (solution,), _ = solve_by_cells(matrix, [wanted], least)
            value = base + dot(solution, wanted) / 2 if active else base
            better = value > best[1]
            for coefficient in solution[self.free :]:
                better &= coefficient >= 0
            found = dict(zip(active, solution, strict=True))
            best = jax.tree.map(
                lambda new, old, better=better: jnp.where(better, new, old),
                ([found.get(i, zero) for i in range(size)], value),
                best,
            )
        return best[0], jnp.where(self.usable, best[1], -np.inf)

    def choose(self, coefficients: Scalars, heights: jax.Array) -> Candidates:
        """The highest point; for a global search also the guess and the best at each value on an axis."""
        heights, (count, length) = jnp.where(jnp.isnan(heights), -np.inf, heights), self.grid.axes.shape
        own = heights[: len(self._places)]
        index = jnp.argmax(own)[None]
        if count and not self.local:
            at = (self._places.T[:, None] == np.arange(length)[:, None]).reshape(count * length, -1)
            lowest = -jnp.finfo(own.dtype).max
            along = (
                jnp.arange(length)
                if count == 1
                else jnp.argmax(jnp.where(at, jnp.maximum(own, lowest)[None], -np.inf), axis=1)
            )
            guess = np.arange(len(own), len(heights))
            index = jnp.concatenate([index, *(jnp.asarray(part, index.dtype) for part in (guess, along))])
        return Candidates(index, *jax.tree.map(lambda leaf: leaf[index], (self.bases, coefficients)))

    def constant(self, candidates: Candidates) -> Scalars:
        """For each candidate, the coefficients that come nearest to a curve of 1."""
        means = [self.mean(column) for column in candidates.bases.columns]
        return [mean if j < self.free or j == 0 else 0 * mean for j, mean in enumerate(means)]

    def kept_positive(self, chosen: Candidates, level: jax.Array) -> Candidates:
        """The candidates, drawn towards a constant ``level`` where least squares has taken them below 0."""
        constant = [level * one for one in self.constant(chosen)]
        lowest, safe = (
            jnp.min(chosen.bases.values(each), axis=-1) for each in (chosen.coefficients, constant)
        )
        share = jnp.where((lowest < 0.02 * safe) & (safe > 0), (0.1 * safe - lowest) / (safe - lowest), 0)
        pairs = zip(chosen.coefficients, constant, strict=True)
        return chosen._replace(coefficients=[value + share * (other - value) for value, other in pairs])

    def coordinates(self, candidates: Candidates, unit: jax.Array) -> tuple[AnchoredCurve, Scalars]:
        """Coordinates that suit the best candidate, and the curve's own coefficients for each."""
        bases, dtype = candidates.bases, unit.dtype
        coefficients = [
            value if j < self.free else jnp.maximum(value, _LEAST_POSITIVE * unit)
            for j, value in enumerate(candidates.coefficients)
        ]
        # A curve with a narrow feature, such as a bump, needs anchors for its other places too.
        served = np.unique(np.linspace(0, len(candidates.points) - 1, 4)[:3].astype(int))
        found = jax.vmap(anchor_rows, (0, None))([column[served] for column in bases.columns], self.shares)
        rows = jnp.concatenate(found)
        # The weights are those of least squares on the anchors, for the best candidate's free columns.
        first = [column[0][rows] for column in bases.columns[: self.free]]
        weighted = [self.shares[rows] * column for column in first]
        gram = [[jnp.sum(one * other) for other in first] for one in weighted]
        (weights,), _ = solve_by_cells(gram, [weighted], jnp.finfo(dtype).eps ** 0.9)
        fitted = [jnp.sum(each * bases.values(coefficients)[0][rows]) / unit for each in weights]
        fitted += [inverse_softplus(value[0] / unit) for value in coefficients[self.free :]]
        curve = AnchoredCurve(
            self.curve,
            jax.tree.map(lambda column: column[rows], self.rows.x),
            weights,
            fitted,
            unit,
            self._steps(candidates.points[0]),
            jnp.where(jnp.any(self.bases.regular), float(jnp.finfo(dtype).eps) ** 0.6, -1).astype(dtype),
        )
        return curve, bases.own_coefficients(coefficients)

    def starts(
        self, curve: AnchoredCurve, candidates: Candidates, own: Scalars, factor: Any = 1.0
    ) -> Scalars:
        """Each candidate's coordinates. Those of a point where the curve is not usable are NaN."""
        factor = jnp.broadcast_to(jnp.asarray(factor, curve.unit.dtype), candidates.points.shape)
        places = jax.vmap(curve.place)(own, unstack(self.points[candidates.points].T), factor)
        return [jnp.where(self.usable[candidates.points], place, jnp.nan) for place in places]

    def _steps(self, index: jax.Array) -> Scalars:
        """For each nonlinear parameter, about the span of four steps of the grid here, away from its ends."""
        axes, inner = jnp.asarray(self.grid.axes), min(4, self.grid.axes.shape[1] // 2 - 1)
        place = jnp.clip(jnp.asarray(self._places)[index], inner, axes.shape[1] - 1 - inner)
        low, middle, high = (axes[np.arange(len(axes)), place + side] for side in (-2, 0, 2))
        span = jnp.minimum(high - low, 8 * jnp.minimum(high - middle, middle - low))
        return unstack(jnp.where(span > 0, span, 1))

    def completed(self, space: SearchSpace, curve: AnchoredCurve) -> SearchSpace:
        """A space whose one group of starts is the candidates, with all that the scan knows of it."""
        (starts,), size, count = space.starts, len(curve.fitted), len(curve.steps)
        domain = self.grid.domain
        if domain is not None:
            widths = (size, starts.shape[1] - size - count)
            domain = OpenBox(
                *(
                    jnp.pad(end / jnp.stack(curve.steps), widths, constant_values=none)
                    for end, none in zip(domain, (-np.inf, np.inf, -np.inf), strict=True)
                )
            )
        identified = self.grid.identified & jnp.any(self.bases.regular) & _has_levels(self.data, size + count)
        space = space._replace(
            domain=domain, identified=identified, standardised=self.local and not self.curve.exponent
        )
        space = space._replace(rank_known=count <= 1 and starts.shape[1] == size + count + 1)
        if self.local:
            return space
        if not count:
            return space._replace(
                starts=[starts + move for move in around([0.0] * starts.shape[1], starts.dtype)]
            )
        groups = [starts[1:]] if self.grid.guess is None else [starts[1:2], starts[2:]]
        peaks = max(1, self.peaks // 2) if count == 1 else self.peaks
        return space._replace(starts=groups, scanned=tuple(range(size, size + count)), peaks=peaks)

    def is_highest(
        self,
        other: jax.Array,
        fitted: jax.Array,
        life: Callable[[jax.Array, Covariate], Distribution],
        x: Covariate,
    ) -> jax.Array:
        """Whether the profile falls away on both sides of a maximum, where the curve is ``fitted``.

        The profile is that of the log-likelihood's quadratic expansion in those values, as in iteratively
        reweighted least squares, so it allows for censoring. ``life`` takes them, and ``x``.
        """
        data = self.data

        def logliks(values: Scalars) -> jax.Array:
            return likelihood.row_logliks(lambda given: life(*given), data.replace(x=(values[0], x)))

        _, (scores,), ((second,),) = second_order(logliks, [fitted])
        scores, weights = (jnp.where(self.shares > 0, data.weights * part, 0) for part in (scores, -second))
        # A one-sided term levels off on one side, where its parabola would hide another maximum.
        weights = jnp.maximum(weights, 0) * jnp.where(
            data.is_kind(Kind.RIGHT, Kind.LEFT), _ONE_SIDED, 1
        ).astype(weights.dtype)
        heights = self.least_squares(weights, scores + weights * fitted)[1][: len(self._places)]
        own = jnp.sum((scores + weights * fitted / 2) * fitted)
        heights, failures = heights - own, data.failures
        noise = 1e-6 + 64 * jnp.finfo(own.dtype).eps * abs(own)
        # With the scatter refitted, a fall of d at fixed scatter is one of n/2 log(1 + 2 d/n).
        floor = -failures / 2 * jnp.expm1(2 * _MARGIN / failures + 0.5)
        heights, values = jnp.maximum(heights, floor), self.points[: len(self._places), 0]
        rises = jnp.diff(heights)
        away = ((values[1:] < other) & (rises < -noise)) | ((values[:-1] > other) & (rises > noise))
        return ~jnp.any(away) & jnp.all(heights < 100 * noise)


def _has_levels(data: Data, count: int) -> jax.Array:
    """Whether the rows have so many distinct covariates."""
    unseen, columns = jnp.asarray(data.weights) > 0, jax.tree.leaves(data.x)
    for _ in range(count - 1):
        row = jnp.argmax(unseen)
        unseen &= jnp.any(jnp.stack([column != column[row] for column in columns]), axis=0)
    return jnp.any(unseen)
