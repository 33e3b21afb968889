"""Where else a bound may lie, for a model whose likelihood has been profiled along a grid.

Under a constraint the highest branch of the likelihood need not be the one that is highest without it.
"""

import numpy as np

from bsjax.aliases import Array
from bsjax.inference.constrained import residual
from bsjax.numerics.batch import Batch
from bsjax.numerics.linalg import quadratic_form
from bsjax.numerics.tracing import module_of
from bsjax.optimize.drivers import for_each_start
from bsjax.optimize.multistart import GridProfile, highest_peaks

_FURTHEST = 5
HELD_STARTS = 2
"""So many starts come again at the end, for fits that stay on the grid: a free one may step over a cusp."""


def grid_starts(
    profile: GridProfile, constraints: Batch, origin: Array, critical: Array, top: Array, size: Array
) -> Array:
    """The points of the grid whose own Wald bounds lie furthest out, and a few from all along it.

    Each point has as much log-likelihood to lose as it lies above the cutoff.

    Args:
        origin, critical: The target's estimate, and the signed root that is sought.
        top, size: The objective's value at the estimate, and what the log-likelihood has been divided by.
    """
    xp = module_of(top)
    found = for_each_start(
        lambda given, at: residual(given[0], at, given[1]), (constraints, origin), profile.positions
    )
    errors = xp.sqrt(xp.abs(quadratic_form(profile.cov, found.jacobian[:, 0])) / size[None])
    room = (critical**2)[None] - 2 * size[None] * (top[None] - profile.values)
    outward = -(xp.sign(critical)[None] * xp.sign(found.by_target[0])) * found.value[0]
    # Below the cutoff a point is ranked by its height alone, behind all that are above it.
    reach = xp.where(room > 0, xp.arcsinh(outward + errors * xp.sqrt(abs(room))), room - 1000)
    furthest = highest_peaks(profile.positions, xp.where(xp.isnan(reach), -np.inf, reach), _FURTHEST, 1.0)
    spread = np.linspace(0, len(reach) - 1, 1 + 3 * max(1, len(reach) // 32)).round().astype(int)
    return xp.concatenate([furthest, profile.positions[spread], furthest[:HELD_STARTS]])
