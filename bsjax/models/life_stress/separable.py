"""The least-squares scan of a life-stress curve that is linear in some of its parameters."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from bsjax.aliases import Array
from bsjax.data import Data
from bsjax.models.life_stress.coordinates import initial_scatter, mean_error
from bsjax.models.parameterization import typical_lives
from bsjax.models.separable.scan import Candidates, Scan, Separable


class Scanned(NamedTuple):
    """A scan, its candidates with the scatter about each, and a change in the curve that matters."""

    scan: Scan
    candidates: Candidates
    scatters: jax.Array
    unit: jax.Array


def scan_log_life(family: type, separable: Separable, data: Data, counts: Array, local: bool) -> Scanned:
    """For a curve that is itself separable."""
    scan = Scan(separable, data, counts, local=local)
    logs = jnp.log(typical_lives(scan.rows))
    chosen = scan.choose(*scan.least_squares(scan.shares, scan.shares * logs))
    scatters = _scatters(family, scan, logs[None] - chosen.bases.values(chosen.coefficients))
    pairs = zip(chosen.coefficients, scan.constant(chosen), strict=True)
    shifted = [value - mean_error(family) * scatters * one for value, one in pairs]
    return Scanned(scan, chosen._replace(coefficients=shifted), scatters, scatters[0])


def scan_power_of_life(family: type, separable: Separable, data: Data, counts: Array, local: bool) -> Scanned:
    """For the log of a sum, which is life or its reciprocal. That sum is fitted in relative terms."""
    exponent = separable.curve.exponent
    powers = typical_lives(data) ** exponent
    scan = Scan(separable, data, counts, (jnp.min(powers) / powers) ** 2, local=local)
    powers = typical_lives(scan.rows) ** exponent
    chosen = scan.choose(*scan.least_squares(scan.shares, scan.shares * powers))
    chosen = scan.kept_positive(chosen, scan.mean(powers))
    scatters = _scatters(
        family, scan, exponent * jnp.log(powers[None] / chosen.bases.values(chosen.coefficients))
    )
    return Scanned(scan, chosen, scatters, scatters[0] * scan.mean(powers))


def _scatters(family: type, scan: Scan, residuals: jax.Array) -> jax.Array:
    return jax.vmap(lambda each: initial_scatter(family, scan.rows, each))(residuals)
