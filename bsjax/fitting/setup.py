"""Everything that a search needs of a sample, found once: its coordinates, its starts and its bounds."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.aliases import Array, Params
from bsjax.data import Covariate, Data
from bsjax.distributions import Distribution
from bsjax.fitting.inputs import FitInputs, FitOptions, usable_rows
from bsjax.fitting.kernel import FOR_BATCHES, KernelOptions
from bsjax.fitting.objective import LogLikelihood, Sample, sample_rows
from bsjax.models import Model, starts as candidates
from bsjax.models.parameterization import STATIC, LinearParameterization, Parameterization, SearchSpace
from bsjax.numerics.batch import Batch
from bsjax.numerics.batching import merge
from bsjax.numerics.linalg import Scalars
from bsjax.numerics.tracing import module_of
from bsjax.optimize.multistart import scan_starts, screen_starts
from bsjax.optimize.trust_region import Box

_SCANNED_STARTS = 4


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Method:
    """All that is static about a search.

    Attributes:
        plain: Whether to search in the parameters themselves even if the model has its own coordinates.
        local_first: Whether a search from one start may be tried first.
        in_loop: How the kernel is laid out inside a compiled loop.
    """

    model: Model
    plain: bool = False
    local_first: bool = True
    in_loop: KernelOptions = FOR_BATCHES


class Limits(NamedTuple):
    """The iteration limit, and any bounds on the plain coordinates: arrays, so that they compile nothing."""

    iterations: Array
    box: Box | None

    @classmethod
    def of(cls, options: FitOptions, inputs: FitInputs) -> "Limits":
        model, given = options.model, {name: ends for name, *ends in options.bounds}

        def coordinate(name: str, value: float) -> float:
            return value if name not in model.positive else math.log(value) if value > 0 else -math.inf

        free = [name for name in model.names if name not in inputs.fixed]
        ends = [
            [coordinate(name, end) for end in given.get(name, (-math.inf, math.inf))]
            for name in free
            if given
        ]
        limit = np.int32(min(options.max_iterations, 2**31 - 1))
        return cls(limit, Box(*np.array(ends, inputs.data.y.dtype).T) if given else None)  # type: ignore[arg-type]


class PlainParameterization(Parameterization):
    """The coordinates that every model has: its free parameters, the positive ones as logarithms."""

    model: Model = dataclasses.field(metadata=STATIC)
    fixed: dict[str, Array]

    @property
    def free(self) -> list[str]:
        return [name for name in self.model.names if name not in self.fixed]

    def params(self, point: Scalars) -> Params:
        pairs = zip(self.free, point, strict=True)
        return {
            **self.fixed,
            **{name: jnp.exp(value) if name in self.model.positive else value for name, value in pairs},
        }

    def params_and_jacobian(self, position: Array) -> tuple[Array, Array]:
        """For a batch of positions: all the parameters, and their derivatives in each coordinate."""
        xp, names, values = module_of(position), self.model.names, dict(self.fixed)
        positive = np.isin(self.free, self.model.positive)[:, None]
        free = xp.where(positive, xp.exp(position), position)
        values.update(zip(self.free, free, strict=True))
        same = np.equal.outer(self.free, names)[..., None]
        return xp.stack([values[name] for name in names]), xp.where(
            same, xp.where(positive, free, 1)[:, None], 0
        )

    def position(self, params: Params) -> Array:
        """The coordinates of these parameters, along a new first axis."""
        xp = module_of(params[self.free[0]])
        return xp.stack(
            [xp.log(params[name]) if name in self.model.positive else params[name] for name in self.free]
        )

    def distribution(self, point: Scalars, x: Covariate) -> Distribution:
        return self.model.distribution(self.params(point), x)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _SampleSetup:
    parameterization: Parameterization
    rows: Data
    candidates: jax.Array
    numbers: jax.Array
    """The failures, the log-likelihood's constant, ``global_above`` and the validity, as one small array."""
    groups: tuple[int, ...] = dataclasses.field(metadata=STATIC)
    has_local: bool = dataclasses.field(metadata=STATIC)
    scanned: int | None = dataclasses.field(metadata=STATIC)


class Setup:
    """The searches of a batch of samples, ready to start. Arrays have the batch on their last axis.

    Attributes:
        candidates: Points to start from, of shape (candidates, p, batch).
        global_above: A local maximum with a log-likelihood above this is the highest; inf if none is known
            to be.
        has_local: Whether a search from the first start alone can ever settle a fit.
        held: For each coordinate, whether it keeps the value that it starts with.
    """

    def __init__(self, inputs: Batch, limits: Limits) -> None:
        found = self._found = inputs.map(_set_up)
        self.model: Model = inputs.shared[0].model
        self.size, self._constant, self.global_above, valid = found.numbers.T
        self.valid, self.has_local, self.parameterization = valid > 0, found.has_local, found.parameterization
        coordinates = found.parameterization.unconverted()
        rows = found.rows
        if inputs.traced and len(inputs) > 1:  # What all samples share, such as x, is then kept only once.
            rows = jax.tree.map(
                lambda column, varies: column if varies else column[:1], rows, inputs.varies(_set_up).rows
            )
        samples = inputs.holding(Sample(coordinates, rows, 1 / self.size, self._constant))
        self.objective, self.is_linear = (
            LogLikelihood(samples, inputs.shared[0].in_loop),
            isinstance(coordinates, LinearParameterization),
        )
        xp, self.candidates = module_of(self.size), found.candidates.transpose(1, 2, 0)
        _, size, batch = self.candidates.shape
        self.held = np.arange(size) >= size - found.parameterization.discrete
        self.limit = xp.where(self.valid, limits.iterations, 0)
        self.box = limits.box and Box(*(xp.broadcast_to(end[:, None], (size, batch)) for end in limits.box))
        if self.box:
            self.candidates = xp.clip(self.candidates, self.box.lower[None], self.box.upper[None])

    @property
    def is_plain(self) -> bool:
        return isinstance(self.parameterization, PlainParameterization)

    def loglik(self, value: Array) -> Array:
        """The log-likelihood in the units of the data, from the objective's value."""
        return value * self.size + self._constant

    def position(self, params: Params) -> Array:
        """The coordinates of these parameters, of which each sample has one set."""
        if isinstance(self.parameterization, PlainParameterization):
            return self.parameterization.position(params)
        return self.objective.samples.holding((self.parameterization, params), cost=1).evaluate(_point)[0]

    def metric(self, position: Array) -> Array | None:
        """That in which a local search from here measures its steps. None stands for the identity."""
        return None if self.is_linear else self.objective.expansion(position, safeguarded=True).metric

    def value(self, loglik: Array) -> Array:
        """The inverse of :meth:`loglik`."""
        return (loglik - self._constant) / self.size

    def starts(self) -> Array:
        """The best candidate of each group or, of a grid, the best local maxima: (starts, p, batch)."""
        groups, scanned = self._found.groups, self._found.scanned
        if scanned is None:
            return screen_starts(self.objective, self.candidates, groups)
        others, grid = self.candidates[: -groups[-1]], self.candidates[-groups[-1] :]
        best = scan_starts(self.objective, grid, self.box, scanned, _SCANNED_STARTS)
        return module_of(best).concatenate([screen_starts(self.objective, others, groups[:-1]), best])


def _point(item: tuple[Parameterization, Params], _: None) -> tuple[Scalars]:
    return (item[0].point(item[1]),)


def _set_up(own: FitInputs, shared: tuple[Method, FitInputs]) -> _SampleSetup:
    method, inputs = shared[0], merge(own, shared[1])
    model, (data, valid) = method.model, usable_rows(method.model, inputs.data)
    space, scanned = None if method.plain else model.search_space(data), None
    if space is None:
        space, scanned = _plain_space(model, FitInputs(data, *jax.tree.map(jnp.asarray, inputs[1:])))
    starts = jnp.concatenate(list(space.starts))
    rows, constant = sample_rows(space.parameterization, data.replace(x=space.x), starts[0])
    numbers = (
        jnp.maximum(data.failures, 1),
        constant,
        np.inf if space.global_above is None else space.global_above,
        valid,
    )
    return _SampleSetup(
        space.parameterization,
        rows,
        starts,
        jnp.stack([jnp.asarray(number).astype(data.y.dtype) for number in numbers]),
        tuple(map(len, space.starts)),
        space.global_above is not None,
        scanned,
    )


def _plain_space(model: Model, inputs: FitInputs) -> tuple[SearchSpace, int | None]:
    """The user's start and then the model's; and the coordinate in which the last group is a grid, if any."""
    data, fixed, start = inputs
    plain = PlainParameterization(model, fixed)
    groups = model.candidates(data, fixed)
    first = {name: groups[0][name][0] for name in plain.free}
    scanned = plain.free.index(model.scanned) if model.scanned in plain.free else None

    def positions(group: Params) -> Array:
        return plain.position(jax.tree.map(jnp.asarray, group)).T.astype(data.y.dtype)

    starts = [positions(group) for group in groups]
    if fixed and scanned is None:  # The model's start may have counted on another value of what is now fixed.
        starts[0] = jnp.concatenate([starts[0], positions(candidates.rescaled(first, model.positive))])
    if start:
        starts.insert(0, positions(candidates.single({**first, **start})))
    unimodal = model.unimodal(data, fixed)
    return SearchSpace(plain, data.x, starts, -np.inf if unimodal else None, unimodal), scanned
