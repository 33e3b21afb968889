"""Finding the levels and the numbers of specimens.

The best spread over a grid of places is a convex problem, which shows how many levels are needed and roughly
where. From there and from other starts, optax moves the levels and their shares down the gradient of the
expected information. Shares then become whole numbers, and specimens are exchanged while that helps.
"""

import dataclasses
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.models import Model
from bsjax.numerics.tracing import tree_where
from bsjax.planning.criterion import Criterion, Rig
from bsjax.planning.table import Table

CAUTION = 0.05
_STEPS = 200
_NODES = 41
_RANDOM_STARTS = 2


class Trial(NamedTuple):
    """Levels and their shares of the specimens, which may be 0. A compromise's middle level comes last."""

    places: np.ndarray
    shares: np.ndarray
    informations: np.ndarray
    loss: float


@jax.jit(static_argnums=(0, 1))
def _descend(
    model: Model,
    compromise: bool,
    rig: Rig | Table,
    criterion: Criterion,
    start: Any,
    caution: Any,
    reallocate: Any,
) -> Any:
    import optax  # Slow to import.

    places, shares = start
    free = len(shares) - compromise
    active = shares[:free] > 0

    def loss(point: Any) -> tuple[jax.Array, Any]:
        places, logits = point
        spread = jax.nn.softmax(jnp.where(active, 4 * logits, -np.inf)) * jnp.sum(shares[:free])
        spread = jnp.where(reallocate, jnp.append(spread, shares[free:]), shares)
        if compromise:
            low, high = (jnp.where(active[:, None], places, other) for other in (2, -1))
            places = jnp.concatenate([places, (low.min(axis=0) + high.max(axis=0))[None] / 2])
        informations = jax.vmap(lambda place: rig.information(model, place, _NODES))(places)
        return criterion.loss(criterion.total(informations, spread), caution), (places, spread, informations)

    optimiser = optax.adam(optax.cosine_decay_schedule(0.02, _STEPS), b1=0.8, b2=0.99, eps=1e-10)
    point = (places[:free], jnp.log(jnp.where(active, shares[:free], 1)) / 4)

    def advance(_: Any, carry: Any) -> Any:
        point, state, best = carry
        found, slope = jax.value_and_grad(loss, has_aux=True)(point)
        updates, state = optimiser.update(
            jax.tree.map(lambda g: jnp.where(jnp.isfinite(g), g, 0), slope), state
        )
        places, logits = optax.apply_updates(point, updates)
        return (jnp.clip(places, 0, 1), logits), state, tree_where(found[0] < best[0], found, best)

    nothing = jnp.full((len(shares), *criterion.frame.shape), np.nan, shares.dtype)
    best = (jnp.asarray(np.inf, shares.dtype), (places, shares, nothing))
    return jax.lax.fori_loop(0, _STEPS, advance, (point, optimiser.init(point), best))[2][1]


@dataclasses.dataclass(frozen=True)
class Search:
    """One request's search.

    Attributes:
        informations: One specimen's information at each place of the grid, under each guess.
        middle: The share of a compromise's middle level, or 0.
    """

    model: Model
    rig: Rig
    criterion: Criterion
    informations: np.ndarray
    middle: float

    def descend(self, places: np.ndarray, shares: np.ndarray, caution: float, reallocate: bool) -> Trial:
        if places.size:
            request = (self._source(), self.criterion, (places, shares), caution, reallocate)
            found = _descend(self.model, self.middle > 0, *request)
            places, moved, informations = (np.asarray(part, float) for part in found)
            shares = moved if reallocate else shares
        else:
            informations = self.rig.survey(self.model, places)[0]
        return Trial(places, shares, informations, self.criterion.checked_loss(informations, shares, caution))

    def _source(self) -> Rig | Table:
        if self.model.cost == 1:
            return self.rig
        return Table(self.informations.reshape(*self.rig.space.shape, *self.informations.shape[1:]))

    def by_shares(self, most: int) -> tuple[Trial, float]:
        """The best plan of at most this many levels if specimens could be divided, and its caution."""
        caution = 0.0 if self.criterion.slopes is None else CAUTION
        trials = [self.descend(*start, caution, True) for start in self._starts(most)]
        careful = self._simplified(min(trials, key=lambda trial: trial.loss), caution)
        if not caution or careful.loss == np.inf:
            return careful, caution
        # For a target inside the range, the variance alone may gather all specimens at too few levels to fit.
        bold = self._simplified(self.descend(careful.places, careful.shares, 0.0, True), 0.0)
        before, after = (self.criterion.total(trial.informations, trial.shares) for trial in (careful, bold))
        sound = (
            bold.loss < np.inf
            and self.criterion.generalised(after) < self.criterion.generalised(before) + 0.5
        )
        return (bold, 0.0) if sound else (careful, caution)

    def _starts(self, most: int) -> list[tuple[Any, Any]]:
        grid, informations = self.rig.space.grid(), self.informations
        spread = np.full(len(grid), 1 / len(grid))
        for _ in range(1000):
            spread *= np.sqrt(self.criterion.sensitivity(informations, spread, CAUTION))
            spread /= spread.sum()
        peaks = self._peaks(grid, spread)
        for _ in range(informations.shape[-1]):  # Levels too close for the grid to part are added back.
            if self.criterion.checked_loss(informations, peaks, CAUTION) == np.inf:
                peaks[np.argmax(self.criterion.sensitivity(informations, peaks, CAUTION))] += 0.1
        size = min(most - (self.middle > 0), int(np.count_nonzero(peaks)))
        size = max(size, 2) if self.middle else size

        def loss(chosen: Any) -> float:
            total = self.criterion.total(informations[list(chosen)], np.full(size, 1 / size))
            return float(self.criterion.loss(total, CAUTION))

        ranked = np.argsort(-peaks, kind="stable")[: max(size, min(int(np.count_nonzero(peaks)), 12))]
        first = np.array(min(itertools.combinations(ranked, size), key=loss))
        random = np.random.default_rng(0)
        others = sorted((random.choice(len(grid), size, replace=False) for _ in range(40)), key=loss)
        starts = [
            (first, peaks[first] + 1e-3),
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

    def _peaks(self, grid: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """The spread with each hill's share moved to its top."""
        distance = abs(grid[:, None] - grid).max(axis=-1, initial=0)
        highest_near = np.where(distance < 1.5 * self.rig.space.spacing, spread, 0).argmax(axis=1)
        tops = np.flatnonzero((highest_near == np.arange(len(grid))) & (spread > 1e-4))
        return np.bincount(tops[distance[:, tops].argmin(axis=1)], spread, len(grid))

    def _free_levels(self, trial: Trial) -> np.ndarray:
        return np.flatnonzero(trial.shares[: len(trial.shares) - (self.middle > 0)])

    def _simplified(self, trial: Trial, caution: float) -> Trial:
        """The plan without the levels whose specimens do as well at another."""
        while len(levels := self._free_levels(trial)) > 1 + (self.middle > 0):
            merges = [
                _moved(trial.shares, a, b, trial.shares[a]) for a, b in itertools.permutations(levels, 2)
            ]
            losses = [self.criterion.checked_loss(trial.informations, shares, caution) for shares in merges]
            if not min(losses) < trial.loss + 0.05:
                break
            simpler = self.descend(trial.places, merges[np.argmin(losses)], caution, True)
            if not simpler.loss < trial.loss + 1e-3:
                break
            trial = simpler
        return trial

    def in_whole_numbers(self, trial: Trial, n: int, caution: float) -> Trial:
        """The plan for n specimens, at least one a level, improved until no exchange of a specimen helps."""
        levels, counts = self._free_levels(trial), np.zeros(len(trial.shares))
        if self.middle:
            counts[-1] = np.clip(round(self.middle * n), 1, n - len(levels))
        left = n - counts.sum()
        wanted = trial.shares[levels] / trial.shares[levels].sum() * left
        counts[levels] = 1 + np.floor(wanted / left * (left - len(levels)))
        while counts.sum() < n:
            counts[levels[np.argmax(wanted - counts[levels])]] += 1
        trial = self.descend(trial.places, counts / n, caution, False)
        while True:
            levels, counts = self._free_levels(trial), np.round(trial.shares * n)
            moves = [_moved(counts, a, b, 1) / n for a, b in itertools.permutations(levels, 2)]
            moves = [shares for shares in moves if np.count_nonzero(shares) >= (3 if self.middle else 1)]
            scored = [(self.criterion.checked_loss(trial.informations, s, caution), s) for s in moves]
            # An exchange may pay only once the levels have moved to suit it, so the likeliest are tried so.
            likely = [
                shares for loss, shares in sorted(scored, key=lambda pair: pair[0])[:3] if loss < np.inf
            ]
            trials = (self.descend(trial.places, shares, caution, False) for shares in likely)
            better = next((other for other in trials if other.loss < trial.loss - 1e-7), None)
            if better is None:
                return trial
            trial = better


def _moved(amounts: np.ndarray, source: int, target: int, amount: float) -> np.ndarray:
    moved = amounts.copy()
    moved[source] -= amount
    moved[target] += amount
    return moved
