"""Observed and expected Fisher information."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax import likelihood, models
from bsjax.aliases import Params
from bsjax.data import Data, Kind, as_data
from bsjax.fitting.evaluation import each_replicate
from bsjax.fitting.inputs import usable_rows
from bsjax.inference.specimen_information import (
    Specimen,
    conditional_distribution,
    fisher_interval_censored,
    fisher_right_censored,
    rows_like,
)
from bsjax.models import Model
from bsjax.numerics.batching import map_chunks
from bsjax.numerics.tracing import is_concrete
from bsjax.sampling import Design
from bsjax.sampling.draws import checked_truth

_CHUNK = 1024


def observed_information(model: str | Model, params: Params, data: Any) -> jax.Array:
    """Minus the Hessian of the log-likelihood, in the order of the model's parameters.

    At the estimates its inverse is ``fit.cov``, except for a knee model.
    Replicates of the data or a parameter give one matrix each.

    >>> observed_information("lognormal", {"mu": 0.0, "sigma": 1.0}, [1.0, 1.0]).tolist()[0][0]
    2.0
    """
    model, data = models.get(model), as_data(data)
    model.check_x(data.x)
    return _observed(model, model.check_params(params), data.without_scheme())


@jax.jit(static_argnums=0)
def _observed(model: Model, params: Params, data: Data) -> jax.Array:
    def of_sample(params: Params, data: Data) -> jax.Array:
        data, valid = usable_rows(model, data)
        valid &= jnp.all(model.distribution(params, data.x)._valid())
        return jnp.where(valid, _curvature(model, _vector(model, params), [data]), jnp.nan)

    return each_replicate(of_sample, params, data)


def _vector(model: Model, params: Params) -> jax.Array:
    return jnp.stack([params[name] for name in model.names])


def _curvature(model: Model, values: jax.Array, parts: list[Data]) -> jax.Array:
    hessian = jax.hessian(
        lambda values: sum(likelihood.total(conditional_distribution(model, values), part) for part in parts)
    )(values)
    return -(hessian + hessian.T) / 2


def expected_information(model: str | Model, params: Params, design: Design) -> jax.Array:
    """The Fisher information of a whole test, in the order of the model's parameters.

    Its inverse is the large-sample covariance of the estimates. It is found by quadrature, for any model and
    any :class:`Design`, and can be differentiated in the parameters, x and the design's times. Where a model
    lets some specimens live for ever and there is no stop time, those count as known runouts.

    >>> found = expected_information("lognormal", {"mu": 5.0, "sigma": 0.5}, Design(n=10))
    >>> found.diagonal().round(8).tolist()
    [40.0, 80.0]
    """
    model = models.get(model)
    params, design = checked_truth(model, params, design)
    specimens = Specimen(design.x, design.stop_at, design.inspections, design.entry)
    if design.ranks is not None:
        found = _of_ranks(model, design.n, design.ranks, params, design.x)
    else:
        times = design.inspections
        any_watched = times is None or not is_concrete(times) or bool(np.any(times[:, 0] == np.inf))
        found = _of_specimens(model, any_watched, params, *_distinct(specimens, design.n))
    if is_concrete(found) and not np.isfinite(found).all():
        endless = ", or lets so many specimens live for ever that the last rank may not be reached"
        raise ValueError(
            f"model {model.name!r} is undefined at these parameters for some specimen of the design"
            + (endless if design.ranks else "")
        )
    return found


def _distinct(specimens: Specimen, n: int) -> tuple[Specimen, np.ndarray]:
    """Each kind of specimen once, with its count. Padded, so that few numbers of levels compile anew."""
    leaves = jax.tree.leaves(specimens)
    if not leaves:
        return specimens, np.array([n])
    if not is_concrete(leaves):
        return specimens, np.ones(n, int)
    _, rows, counts = np.unique(np.column_stack(leaves), axis=0, return_index=True, return_counts=True)
    extra = (0, max(4, 2 ** (rows.size - 1).bit_length()) - rows.size)
    return jax.tree.map(lambda leaf: leaf[np.pad(rows, extra)], specimens), np.pad(counts, extra)


@jax.jit(static_argnums=(0, 1))
def _of_specimens(
    model: Model, any_watched: bool, params: Params, specimens: Specimen, counts: Any
) -> jax.Array:
    values = _vector(model, params)

    def one(item: tuple[Specimen, jax.Array]) -> jax.Array:
        specimen, count = item
        if specimen.inspections is None:
            return count * fisher_right_censored(model, values, specimen)
        always = specimen.inspections[0] == np.inf
        stand_in = 1 if specimen.entry is None else 1 + 2 * specimen.entry
        found = fisher_interval_censored(
            model, values, specimen._replace(inspections=jnp.where(always, stand_in, specimen.inspections))
        )
        return count * (
            jnp.where(always, fisher_right_censored(model, values, specimen), found) if any_watched else found
        )

    items = (specimens, counts.astype(values.dtype))
    return jnp.sum(map_chunks(jax.vmap(one), items, _CHUNK), axis=0)


@jax.jit(static_argnums=(0, 1, 2))
def _of_ranks(model: Model, n: int, ranks: tuple[int, int], params: Params, x: Any) -> jax.Array:
    """The log-likelihood is a sum over rows, so its mean weights each row by its expected count."""
    values = _vector(model, params)
    logits, counts = _expected_rows(n, *ranks, float(jnp.finfo(values.dtype).eps) / 10)
    log_p, log_q = (jnp.asarray(-np.logaddexp(0, side * logits), values.dtype) for side in (-1, 1))
    x = rows_like(jax.tree.map(lambda column: column[0], x), log_p)
    life = conditional_distribution(model, values)(x)
    data = Data(life._quantile(log_p, log_q), x=x, check=False)
    parts = [data.replace(kinds=(kind,), count=count.astype(values.dtype)) for kind, count in counts.items()]
    return jnp.where(jnp.all(life._valid() & (data.y < np.inf)), _curvature(model, values, parts), jnp.nan)


def _expected_rows(n: int, first: int, last: int, tail: float) -> tuple[np.ndarray, dict[Kind, np.ndarray]]:
    """An even grid of logit F, and how many rows of each kind a Type II sample has there on average."""
    from scipy import special  # Slow to import.

    lowest, highest = (special.betaincinv(r, n + 1 - r, tail) for r in (first, n + 1 - last))
    step = min(0.2, *(math.sqrt(1 / r + 1 / (n + 1 - r)) / 2 for r in (first, last)))
    logits = np.arange(special.logit(lowest), step - special.logit(highest), step)
    log_p, log_q = special.log_expit(logits), special.log_expit(-logits)

    def rank_density(r: int) -> np.ndarray:
        return special.softmax(r * log_p + (n + 1 - r) * log_q)

    # A life is seen if between first - 1 and last - 1 of the others are shorter.
    high_enough = special.betainc(first - 1, n + 1 - first, np.exp(log_p)) if first > 1 else 1
    low_enough = special.betainc(n - last, last, np.exp(log_q)) if last < n else 1
    seen = np.maximum(np.minimum(high_enough, low_enough) - (1 - np.maximum(high_enough, low_enough)), 0)
    counts = {Kind.EXACT: n * step * np.exp(log_p + log_q) * seen}
    if first > 1:
        counts[Kind.LEFT] = (first - 1) * rank_density(first)
    if last < n:
        counts[Kind.RIGHT] = (n - last) * rank_density(last)
    return logits, counts
