"""Undoing label switching: components that can change places are reported in one order."""

import jax
import jax.numpy as jnp

from bsjax.aliases import Params
from bsjax.data import Data
from bsjax.fitting.evaluation import each_replicate
from bsjax.fitting.inputs import FitArrays
from bsjax.models import Model
from bsjax.numerics.compiling import program
from bsjax.numerics.linalg import unstack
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
    changed = found._replace(params=params, stderr=errors, cov=cov)
    return jax.device_put(changed) if isinstance(found.loglik, jax.Array) else changed


@program
def _ordered(model: Model, params: Params, data: Data) -> tuple[jax.Array, jax.Array]:
    def of_sample(params: Params, data: Data) -> tuple[jax.Array, jax.Array]:
        def ordered(values: jax.Array) -> jax.Array:
            found = model.ordered(dict(zip(model.names, unstack(values), strict=True)), data)
            return jnp.stack([found[name] for name in model.names])

        values = jnp.stack([params[name] for name in model.names])
        return ordered(values), jax.jacfwd(ordered)(values)

    return each_replicate(of_sample, params, data)
