"""Finding the levels and the numbers of specimens.

The best allocation of specimens to a grid of points is a convex problem, solved by the multiplicative
algorithm. It shows how many levels (support points) are needed and roughly where. From there and from random
starts, Adam moves the levels and their shares down the gradient of the criterion, which gives an approximate
design. That is rounded to an exact design, in which specimens are exchanged between levels while that helps.
"""

import dataclasses
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.models import Model
from bsjax.numerics.tracing import tree_where
from bsjax.planning.criterion import Criterion, DesignProblem
from bsjax.planning.spline import InformationSpline

D_WEIGHT = 0.05
"""The weight of the D criterion in the loss, where a target's variance alone would give a singular design."""
_STEPS = 200
_NODES = 41
_RANDOM_STARTS = 2


class Candidate(NamedTuple):
    """Levels and their shares of the specimens, which may be 0. A compromise's middle level comes last."""

    points: np.ndarray
    shares: np.ndarray
    informations: np.ndarray
    loss: float


@jax.jit(static_argnums=(0, 1))
def _refine(
    model: Model,
    compromise: bool,
    problem: DesignProblem | InformationSpline,
    criterion: Criterion,
    start: Any,
    d_weight: Any,
    reallocate: Any,
) -> Any:
    """The best points, shares and informations that Adam meets. Shares move only if ``reallocate``."""
    import optax  # Slow to import.

    points, shares = start
    free = len(shares) - compromise
    active = shares[:free] > 0

    def loss(variables: Any) -> tuple[jax.Array, Any]:
        points, logits = variables
        allocation = jax.nn.softmax(jnp.where(active, 4 * logits, -np.inf)) * jnp.sum(shares[:free])
        allocation = jnp.where(reallocate, jnp.append(allocation, shares[free:]), shares)
        if compromise:
            low, high = (jnp.where(active[:, None], points, other) for other in (2, -1))
            points = jnp.concatenate([points, (low.min(axis=0) + high.max(axis=0))[None] / 2])
        informations = jax.vmap(lambda point: problem.information(model, point, _NODES))(points)
        total = criterion.total(informations, allocation)
        return criterion.loss(total, d_weight), (points, allocation, informations)

    optimiser = optax.adam(optax.cosine_decay_schedule(0.02, _STEPS), b1=0.8, b2=0.99, eps=1e-10)
    variables = (points[:free], jnp.log(jnp.where(active, shares[:free], 1)) / 4)

    def advance(_: Any, carry: Any) -> Any:
        variables, state, best = carry
        found, gradient = jax.value_and_grad(loss, has_aux=True)(variables)
        gradient = jax.tree.map(lambda g: jnp.where(jnp.isfinite(g), g, 0), gradient)
        with jax.numpy_dtype_promotion("standard"):  # optax raises floats to the power of its integer count.
            updates, state = optimiser.update(gradient, state)
        points, logits = optax.apply_updates(variables, updates)
        return (jnp.clip(points, 0, 1), logits), state, tree_where(found[0] < best[0], found, best)

    unknown = jnp.full((len(shares), *criterion.whitening.shape), np.nan, shares.dtype)
    best = (jnp.asarray(np.inf, shares.dtype), (points, shares, unknown))
    return jax.lax.fori_loop(0, _STEPS, advance, (variables, optimiser.init(variables), best))[2][1]


@dataclasses.dataclass(frozen=True)
class DesignSearch:
    """The search for one plan.

    Attributes:
        informations: One specimen's information at each point of the grid, under each guess.
        middle: The share of a compromise's middle level, or 0.
    """

    model: Model
    problem: DesignProblem
    criterion: Criterion
    informations: np.ndarray
    middle: float

    def refine(self, points: np.ndarray, shares: np.ndarray, d_weight: float, reallocate: bool) -> Candidate:
        """The local optimum from this start."""
        if points.size:
            arguments = (self._information_source(), self.criterion, (points, shares), d_weight, reallocate)
            found = _refine(self.model, self.middle > 0, *arguments)
            points, moved, informations = (np.asarray(part, float) for part in found)
            shares = moved if reallocate else shares
        else:
            informations = self.problem.information_at(self.model, points)[0]
        return Candidate(
            points, shares, informations, self.criterion.checked_loss(informations, shares, d_weight)
        )

    def _information_source(self) -> DesignProblem | InformationSpline:
        if self.model.cost == 1:
            return self.problem
        return InformationSpline(
            self.informations.reshape(*self.problem.space.shape, *self.informations.shape[1:])
        )

    def approximate_design(self, most: int) -> tuple[Candidate, float]:
        """The best plan of at most this many levels if specimens could be divided, and its D weight."""
        d_weight = 0.0 if self.criterion.target_outer is None else D_WEIGHT
        candidates = [self.refine(*start, d_weight, True) for start in self._starts(most)]
        regularised = self._merge_levels(min(candidates, key=lambda candidate: candidate.loss), d_weight)
        if not d_weight or regularised.loss == np.inf:
            return regularised, d_weight
        # For a target inside the range, the variance alone may gather all specimens at too few levels to fit.
        plain = self._merge_levels(self.refine(regularised.points, regularised.shares, 0.0, True), 0.0)
        if plain.loss == np.inf:
            return regularised, d_weight
        before, after = (
            self.criterion.log_generalised_variance(self.criterion.total(each.informations, each.shares))
            for each in (regularised, plain)
        )
        return (plain, 0.0) if after < before + 0.5 else (regularised, d_weight)

    def _starts(self, most: int) -> list[tuple[Any, Any]]:
        """Points and shares: the modes of the best allocation on the grid, then the best random choices."""
        grid, informations = self.problem.space.grid(), self.informations
        allocation = np.full(len(grid), 1 / len(grid))
        for _ in range(1000):
            allocation *= np.sqrt(self.criterion.sensitivity(informations, allocation, D_WEIGHT))
            allocation /= allocation.sum()
        modes = self._modes(grid, allocation)
        for _ in range(informations.shape[-1]):  # Add back levels that the grid is too coarse to separate.
            if self.criterion.checked_loss(informations, modes, D_WEIGHT) == np.inf:
                modes[np.argmax(self.criterion.sensitivity(informations, modes, D_WEIGHT))] += 0.1
        size = min(most - (self.middle > 0), int(np.count_nonzero(modes)))
        size = max(size, 2) if self.middle else size

        def loss(chosen: Any) -> float:
            total = self.criterion.total(informations[list(chosen)], np.full(size, 1 / size))
            return float(self.criterion.loss(total, D_WEIGHT))

        ranked = np.argsort(-modes, kind="stable")[: max(size, min(int(np.count_nonzero(modes)), 12))]
        first = np.array(min(itertools.combinations(ranked, size), key=loss))
        random = np.random.default_rng(0)
        others = sorted((random.choice(len(grid), size, replace=False) for _ in range(40)), key=loss)
        starts = [
            (first, modes[first] + 1e-3),
            *((chosen, np.ones(size)) for chosen in others[:_RANDOM_STARTS]),
        ]
        extra = [0] * (self.middle > 0)
        return [
            (
                grid[[*chosen, *extra]],
                np.append(mass / mass.sum() * (1 - self.middle), [self.middle] * len(extra)),
            )
            for chosen, mass in starts
        ]

    def _modes(self, grid: np.ndarray, allocation: np.ndarray) -> np.ndarray:
        """The allocation with each point's share moved to the nearest local maximum."""
        distance = abs(grid[:, None] - grid).max(axis=-1, initial=0)
        highest_near = np.where(distance < 1.5 * self.problem.space.spacing, allocation, 0).argmax(axis=1)
        tops = np.flatnonzero((highest_near == np.arange(len(grid))) & (allocation > 1e-4))
        return np.bincount(tops[distance[:, tops].argmin(axis=1)], allocation, len(grid))

    def _free_levels(self, candidate: Candidate) -> np.ndarray:
        return np.flatnonzero(candidate.shares[: len(candidate.shares) - (self.middle > 0)])

    def _merge_levels(self, candidate: Candidate, d_weight: float) -> Candidate:
        """The plan without the levels whose specimens do as well at another."""
        while len(levels := self._free_levels(candidate)) > 1 + (self.middle > 0):
            merges = [
                _transfer(candidate.shares, a, b, candidate.shares[a])
                for a, b in itertools.permutations(levels, 2)
            ]
            losses = [
                self.criterion.checked_loss(candidate.informations, shares, d_weight) for shares in merges
            ]
            if not min(losses) < candidate.loss + 0.05:
                break
            simpler = self.refine(candidate.points, merges[np.argmin(losses)], d_weight, True)
            if not simpler.loss < candidate.loss + 1e-3:
                break
            candidate = simpler
        return candidate

    def exact_design(self, candidate: Candidate, n: int, d_weight: float) -> Candidate:
        """The plan for n specimens, at least one a level, improved until no exchange of a specimen helps."""
        levels, counts = self._free_levels(candidate), np.zeros(len(candidate.shares))
        if self.middle:
            counts[-1] = np.clip(round(self.middle * n), 1, n - len(levels))
        left = n - counts.sum()
        wanted = candidate.shares[levels] / candidate.shares[levels].sum() * left
        counts[levels] = 1 + np.floor(wanted / left * (left - len(levels)))
        while counts.sum() < n:
            counts[levels[np.argmax(wanted - counts[levels])]] += 1
        candidate = self.refine(candidate.points, counts / n, d_weight, False)
        while True:
            levels, counts = self._free_levels(candidate), np.round(candidate.shares * n)
            moves = [_transfer(counts, a, b, 1) / n for a, b in itertools.permutations(levels, 2)]
            moves = [shares for shares in moves if np.count_nonzero(shares) >= (3 if self.middle else 1)]
            scored = [(self.criterion.checked_loss(candidate.informations, s, d_weight), s) for s in moves]
            # An exchange may pay only once the levels have moved to suit it, so the best three are refined.
            likely = [
                shares for loss, shares in sorted(scored, key=lambda pair: pair[0])[:3] if loss < np.inf
            ]
            candidates = (self.refine(candidate.points, shares, d_weight, False) for shares in likely)
            better = next((other for other in candidates if other.loss < candidate.loss - 1e-7), None)
            if better is None:
                return candidate
            candidate = better


def _transfer(amounts: np.ndarray, source: int, target: int, amount: float) -> np.ndarray:
    moved = amounts.copy()
    moved[source] -= amount
    moved[target] += amount
    return moved
