"""A user's function as part of a compiled study: its name, its parameters and its errors."""

import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax

from bsjax.arguments import name_of


@dataclasses.dataclass(frozen=True, eq=False)
class UserFunction:
    """A user's function, which need not be hashable itself."""

    function: Callable[..., Any]

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    def __hash__(self) -> int:
        return id(self.function)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and self.function is other.function

    def __str__(self) -> str:
        return f"function {name_of(self.function)}"

    @property
    def batched(self) -> bool:
        return getattr(self.function, "batched", False) is True

    @property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        try:
            return inspect.signature(self.function).parameters
        except (TypeError, ValueError):  # Some compiled functions have no signature.
            return {}

    @property
    def takes_key(self) -> bool:
        """Whether it declares ``key`` and has no value of its own for it."""
        key = self.parameters.get("key")
        return key is not None and (key.default is key.empty or key.default is None)


@contextlib.contextmanager
def naming(what: str) -> Iterator[None]:
    """Say in an error from tracing which estimator or interval it arose in."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{what}: {error}") from error
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise ValueError(
            f"{what} cannot be compiled ({type(error).__name__}): write it in "
            "jax.numpy, with jnp.where in place of if and of boolean indexing"
        ) from error
