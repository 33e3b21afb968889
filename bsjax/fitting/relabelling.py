"""Undoing label switching: components that can change places are reported in one order."""

import jax
import jax.numpy as jnp

from bsjax.aliases import Params
from bsjax.data import Data
from bsjax.fitting.evaluation import each_replicate
from bsjax.fitting.inputs import FitArrays
from bsjax.fitting.objective import Sample
from bsjax.fitting.plain import PlainParameterization
from bsjax.models import Model
from bsjax.numerics.compiling import program
from bsjax.numerics.linalg import add, unstack
from bsjax.numerics.tracing import namespace


def relabelled(model: Model, data: Data, found: FitArrays) -> FitArrays:
    """The fit or fits at the equivalent parameters that :meth:`Model.ordered` gives."""
    xp = namespace(found)
    values, jacobian = map(
        xp.asarray, _ordered(model, dict(zip(model.names, found.params, strict=True)), data)
    )
    # The Jacobian is a permutation with signs, so this is exact, and NaN only where the covariance is.
    source, signs = xp.argmax(abs(jacobian), axis=-1), jacobian.sum(axis=-1)
    cov = xp.take_along_axis(xp.asarray(found.cov), source[..., :, None], axis=-2)
    cov = xp.take_along_axis(cov, source[..., None, :], axis=-1) * signs[..., :, None] * signs[..., None, :]
    stderr = xp.take_along_axis(xp.stack(found.stderr, axis=-1), source, axis=-1)
    params, errors = (tuple(part[..., i] for i in range(len(model.names))) for part in (values, stderr))
    other = xp.asarray(found.other)
    second = _ordered(model, {name: other[..., i] for i, name in enumerate(model.names)}, data)[0]
    other = xp.concatenate([xp.asarray(second), other[..., -1:]], axis=-1)
    changed = found._replace(params=params, stderr=errors, cov=cov, other=other)
    return jax.device_put(changed) if isinstance(found.loglik, jax.Array) else changed


def relabelling_distance(sample: Sample, _: None, position: jax.Array) -> tuple[jax.Array]:
    """How far the parameters at this position are from those that would be reported, which may be 0."""
    plain = sample.parameterization
    assert isinstance(plain, PlainParameterization)
    params = plain.params(unstack(position))
    found = params if plain.fixed else plain.model.ordered(params, sample.data.replace(x=sample.data.x[0]))
    return (add(abs(found[name] - value) for name, value in params.items()),)


@program
def _ordered(model: Model, params: Params, data: Data) -> tuple[jax.Array, jax.Array]:
    def of_sample(params: Params, data: Data) -> tuple[jax.Array, jax.Array]:
        def ordered(values: jax.Array) -> jax.Array:
            found = model.ordered(dict(zip(model.names, unstack(values), strict=True)), data)
            return jnp.stack([found[name] for name in model.names])

        values = jnp.stack([params[name] for name in model.names])
        return ordered(values), jax.jacfwd(ordered)(values)

    return each_replicate(of_sample, params, data)
