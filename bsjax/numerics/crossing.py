"""Where a function of one variable crosses zero, when it may be infinite or undefined in places."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

# Steps of 0.04 near the centre, growing to reach 50 either way: 43 decades, if the variable is a logarithm.
_OFFSETS = 0.25 * np.sinh(np.linspace(-6, 6, 73))


def nearest_root(function: Callable[[jax.Array], jax.Array], centre: jax.Array, unit: jax.Array) -> jax.Array:
    """The root nearest to ``centre``, or NaN if there is none. It has derivatives of any order."""

    def solve(function: Callable[[jax.Array], jax.Array], centre: jax.Array) -> jax.Array:
        return _search(function, centre, lax.stop_gradient(unit))

    return lax.custom_root(
        function, centre, solve, lambda slope, change: change / slope(jnp.ones_like(change))
    )


def _search(function: Callable[[jax.Array], jax.Array], centre: jax.Array, unit: jax.Array) -> jax.Array:
    offsets = _OFFSETS.astype(centre.dtype)
    grid = centre + unit * offsets
    values = jax.vmap(function)(grid)
    padded = jnp.pad(values, 1, constant_values=jnp.nan)
    before, left, right, after = padded[:-3], padded[1:-2], padded[2:-1], padded[3:]
    crosses = ((left < 0) & (right >= 0)) | ((left >= 0) & (right < 0))
    # A root may also hide between the last defined point and the edge of the domain, as at a fatigue limit.
    hides = jnp.isnan(right) & ~jnp.isnan(left) & ~(abs(left) >= abs(before))
    hides |= jnp.isnan(left) & ~jnp.isnan(right) & ~(abs(right) >= abs(after))
    cell = jnp.argmin(jnp.where(crosses | hides, abs(offsets[1:] + offsets[:-1]), jnp.inf))
    flip = jnp.isnan(left[cell]).astype(cell.dtype)
    near, far = cell + flip, cell + 1 - flip
    negative = values[near] < 0

    def halve(_: int, ends: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        near, far, beyond = ends
        middle = (near + far) / 2
        value = function(middle)
        same = jnp.where(negative, value < 0, value >= 0)
        return jnp.where(same, middle, near), jnp.where(same, far, middle), jnp.where(same, beyond, value)

    steps = jnp.finfo(centre.dtype).nmant + 4
    root, _, beyond = lax.fori_loop(0, steps, halve, (grid[near], grid[far], values[far]))
    return jnp.where((crosses | hides)[cell] & ~jnp.isnan(beyond), root, jnp.nan)
