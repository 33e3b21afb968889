"""What makes a family an immutable pytree of checked parameters."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any, ClassVar, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.numerics.tracing import default_float, is_concrete


def as_real(value: Any, name: str) -> Any:
    """A float or an array of floats. Python numbers stay weakly typed, so float32 data stay float32."""
    if isinstance(value, int | float) and not isinstance(value, np.generic):
        return float(value)
    if not isinstance(value, jax.Array):
        if not is_concrete(value):
            value = jnp.asarray(value)
        elif np.ma.is_masked(value):
            raise ValueError(f"{name} has masked values")
        else:
            value = np.array(value)  # A copy: the caller may go on to change the original.
            if value.dtype.kind not in "fiu":
                raise ValueError(f"{name} must be real numbers, not values of type {value.dtype}")
            value = value if value.dtype.char in "fd" else value.astype(default_float())
            value.flags.writeable = False
            return value if value.ndim else value[()]
    if jnp.issubdtype(value.dtype, jnp.complexfloating):
        raise ValueError(f"{name} must be real numbers, not values of type {value.dtype}")
    return value if jnp.issubdtype(value.dtype, jnp.floating) else value * 1.0


def in_range(value: Any, positive: bool) -> Any:
    """Where a parameter is finite and, if it must be, positive."""
    return (value > (0 if positive else -np.inf)) & (value < np.inf)


def checked(family: type, name: str, value: Any, *, positive: bool) -> Any:
    """The parameter as floats. A concrete one out of range is an error; a traced one will give NaN."""
    label = f"{family.__name__}: {name}"
    value = as_real(value, label)
    if is_concrete(value):
        values = np.asarray(value)
        bad = ~in_range(values, positive)
        if bad.any():
            place = f" at index {', '.join(map(str, np.argwhere(bad)[0]))}" if values.ndim else ""
            wanted = "positive and finite" if positive else "finite"
            raise ValueError(f"{label} must be {wanted}, but is {values[bad][0]}{place}")
    return value


def derive(formula: Callable[..., tuple[Any, ...]], *values: Any) -> tuple[Any, ...]:
    """``formula(xp, *values)``, on the host for concrete values, where Python floats give Python floats."""
    if not is_concrete(values):
        return formula(jnp, *values)
    weak = [type(value) is float for value in values]
    with np.errstate(over="ignore"):  # The family's own check names what has overflowed.
        results = formula(np, *(v if w else np.asarray(v) for v, w in zip(values, weak, strict=True)))
    return tuple(map(float, results)) if all(weak) else results


@dataclass_transform(eq_default=False, frozen_default=True)
class Parameters:
    """Subclasses become frozen dataclasses and pytrees.

    A field is a leaf unless it is declared with ``dataclasses.field(metadata={"static": True})``.
    """

    positive: ClassVar[tuple[str, ...]] = ()
    """The parameters that must be positive. All must be finite."""

    _leaves: ClassVar[tuple[str, ...]]
    _static: ClassVar[tuple[str, ...]]
    # The coordinates an instance was built from, if not its own. Kernels read them to avoid a round trip
    # through the parameters. They are no leaves, so flattening drops them.
    _native: ClassVar[Any] = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        fields = dataclasses.fields(dataclasses.dataclass(frozen=True, eq=False)(cls))  # type: ignore[arg-type]
        leaves = cls._leaves = tuple(f.name for f in fields if not f.metadata.get("static"))
        static = cls._static = tuple(f.name for f in fields if f.metadata.get("static"))
        if not set(cls.positive) <= set(leaves):
            raise ValueError(f"{cls.__name__}.positive is {cls.positive!r}, but the parameters are {leaves}")

        def flatten(self: Any) -> tuple[list[Any], tuple[Any, ...]]:
            return [getattr(self, name) for name in leaves], tuple(getattr(self, name) for name in static)

        def flatten_with_keys(self: Any) -> tuple[list[Any], tuple[Any, ...]]:
            values, settings = flatten(self)
            return list(zip(map(jax.tree_util.GetAttrKey, leaves), values, strict=True)), settings

        def unflatten(settings: tuple[Any, ...], values: Any) -> Any:
            # Gradients, axis numbers and placeholders pass through here, so nothing is checked.
            self = object.__new__(cls)
            vars(self).update(zip(leaves + static, (*values, *settings), strict=True))
            return self

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)

    def __post_init__(self) -> None:
        for name in self._leaves:
            vars(self)[name] = checked(type(self), name, getattr(self, name), positive=name in self.positive)
        self._shape()

    def _with_native(self, native: Any) -> Self:
        vars(self)["_native"] = native
        return self

    def _shape(self) -> tuple[int, ...]:
        """The shape to which the parameters broadcast."""
        shapes = {name: np.shape(getattr(self, name)) for name in self._leaves}
        try:
            return np.broadcast_shapes(*shapes.values())
        except ValueError:
            raise ValueError(f"{type(self).__name__}: the shapes {shapes} do not broadcast") from None

    def _valid(self) -> Any:
        """Where the parameters describe a distribution."""
        each = (in_range(getattr(self, name), name in self.positive) for name in self._leaves)
        return functools.reduce(operator.and_, each, np.True_)
