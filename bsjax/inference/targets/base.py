"""What every target can do."""

import dataclasses
from typing import Any, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from bsjax import models
from bsjax.aliases import Params
from bsjax.data import Covariate
from bsjax.inference.targets.constraints import Constraint, Equality
from bsjax.inference.targets.scales import Scale
from bsjax.models import Model
from bsjax.numerics.compiling import program
from bsjax.numerics.ranges import Range
from bsjax.numerics.tracing import is_concrete, namespace


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(dataclasses.field,))
class Target:
    """A quantity that a model's parameters determine.

    Make one with :func:`quantile`, :func:`reliability`, :func:`strength`, :func:`mean_life` or
    :func:`target`. A parameter's name, or a function of the parameters, is accepted wherever a target is.
    """

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls))

    @property
    def label(self) -> str:
        """What tables and plots call it."""
        raise NotImplementedError

    @property
    def scale(self) -> Scale:
        """The scale on which it is unbounded: "identity", "log" or "logit"."""
        return Scale.LOG

    @property
    def _range(self) -> Range:
        """The values that it may take, with the link to its scale."""
        return self.scale.range

    @property
    def shape(self) -> tuple[int, ...]:
        """() for one quantity, or the shape of a band."""
        return np.broadcast_shapes(*map(np.shape, jax.tree.leaves(self)))

    def value(self, model: str | Model, params: Params) -> jax.Array:
        """The quantity at these parameters, which broadcast with its own numbers. NaN where there is none."""
        model = models.get(model)
        model.check_x(self._sample_x())
        if is_concrete(params):  # A search may have ended anywhere, so only the names are checked.
            for key in params:
                model.scalar_names(key, "params")
        flat = all(name in params for name in model.names)
        return _values(model, self._for(model, None), dict(params) if flat else model.check_params(params))

    def review(self, model: str | Model, params: Params) -> None:
        """Raise or warn, as ``model.at`` does, if a concrete value should not be trusted."""
        model = models.get(model)
        if is_concrete(self, params) and is_concrete(found := self.value(model, params)):
            self._check_value(model, params, np.asarray(found))

    def _check_value(self, model: Model, params: Params, found: np.ndarray) -> None:
        checked = model._checked(params, self._sample_x())
        if np.isnan(found).any():
            model.distribution(*checked)  # An invalid argument of the distribution is the better message.
            raise ValueError(f"model {model.name!r} gives no {self.label} at these parameters")

    def __repr__(self) -> str:
        return f"Target({self.label})"

    def _replace(self, **fields: Any) -> Self:
        return dataclasses.replace(self, **fields)  # type: ignore[type-var]

    def _for(self, model: Model, tested: Covariate) -> Self:
        """The target with whatever it takes from the model and from the tested covariates filled in."""
        return self

    def _sample_x(self) -> Covariate:
        """The covariate at which the model is evaluated."""
        return getattr(self, "x", 1.0)

    # The kernels take one quantity and one set of parameters, all in one dtype, under a trace.

    def _value(self, model: Model, params: Params) -> jax.Array:
        raise NotImplementedError

    def _linked(self, model: Model, params: Params) -> jax.Array:
        return self._range.link(self._value(model, params))

    def _both(self, model: Model, params: Params) -> tuple[jax.Array, jax.Array]:
        """The value and the linked value, for the work of one."""
        value = self._value(model, params)
        return value, self._range.link(value)

    def _constraint(self) -> Constraint:
        """Unlike the other kernels, this also takes concrete arrays."""
        return Equality(self)

    def _is_known(self, model: Model, fixed: Params, free: Params) -> Any:
        """Whether it depends on no free parameter."""
        return not free


def cast(tree: Any, dtype: Any, shape: tuple[int, ...]) -> Any:
    """Every leaf in one shape, and the real ones in one dtype."""

    def convert(leaf: Any) -> Any:
        xp = namespace(leaf)
        real = jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
        return xp.broadcast_to(xp.asarray(leaf, dtype if real else None), shape)

    return jax.tree.map(convert, tree)


@program
def _values(model: Model, target: Target, params: Params) -> jax.Array:
    dtype = jnp.result_type(float, *params.values())
    params = {name: jnp.asarray(value, dtype) for name, value in params.items()}
    shape = np.broadcast_shapes(target.shape, *map(np.shape, params.values()))
    flat = jax.tree.map(jnp.ravel, cast((target, params), dtype, shape))
    return jax.vmap(lambda target, params: target._value(model, params))(*flat).reshape(shape)
