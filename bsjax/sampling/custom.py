"""A user's own censoring scheme: calling the function that states it, and checking what it returns."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.data import Covariate, Data
from bsjax.data.padding import counted_rows
from bsjax.numerics.batch import Batch
from bsjax.numerics.compiling import Static
from bsjax.numerics.tracing import default_float, is_concrete

Observer: TypeAlias = Callable[[jax.Array, jax.Array], Data]

INVALID = -1.0
"""Stands for every life of a replicate whose function returned invalid data. No model gives it."""

_PROBED_SPECIMENS = 16
_OWN_X = "give the Data their x, in the order of their rows"


@dataclasses.dataclass(frozen=True)
class Unsaved:
    """Stands for the function in a design that was read from a file, which holds only its name."""

    __name__: str

    def __call__(self, key: jax.Array, lives: jax.Array) -> Data:
        raise ValueError(
            f"a file holds no code, so this design knows only the name of its function, {self.__name__}. "
            "Make it again with Design.custom"
        )


@contextlib.contextmanager
def _on_trial() -> Iterator[None]:
    """Trial lives have the default precision, which need not be that for which the function is written."""
    with jax.numpy_dtype_promotion("standard"):
        yield


def observed(observe: Observer, words: Any, lives: jax.Array) -> Data:
    """One replicate's data, marked if they or the lives are invalid. ``words`` are the function's key."""
    data = _call(observe, words, lives)
    if data.truncated and data.count is not None and not data.tail:
        # A specimen that is not seen has a count of 0, and a life outside the limits that Data insists on.
        data = counted_rows(data.replace(x=None)).replace(x=data.x)
    wrong = ~data.valid() & (data.n != 0) & jnp.all((lives > 0) & (lives < jnp.inf))
    return data.replace(y=jnp.where(jnp.isnan(lives).any(), jnp.nan, jnp.where(wrong, INVALID, data.y)))


@functools.lru_cache(maxsize=64)
@_on_trial()
def layout(observe: Observer, n: int) -> Data:
    """What the function returns, with a flag in place of each column: whether it differs by replicate."""
    items = np.zeros((2, 2), np.uint32), np.ones((2, n), default_float())
    return Batch(items, Static(observe), cost=n, traced=True).varies(_of_item)


@_on_trial()
def most_general(observe: Observer, n: int) -> Data:
    """Stand-in data with every kind of row, truncation and spread of x that the function's layout allows."""
    varies, y = layout(observe, n), np.arange(1, n + 1, dtype=default_float())
    data = jax.tree.map(np.asarray, jax.jit(functools.partial(observed, observe))(np.zeros(2, np.uint32), y))
    y = np.arange(1, data.rows + 1, dtype=y.dtype)
    kinds = np.append(np.resize(data.kinds, data.rows - len(data.tail)), data.tail).astype(np.int8)
    general = {"y": y, "kind": kinds, "end": 2 * y, "count": y**0, "entry": y / 2, "right_truncation": 3 * y}
    x = jax.tree.map(lambda column, own: y if own else column, data.x, varies.x)
    return data.replace(x=x, **{name: column for name, column in general.items() if vars(varies)[name]})


def _of_item(item: tuple[Any, jax.Array], observe: Static[Observer]) -> Data:
    return observed(observe.value, *item)


def _call(observe: Observer, words: Any, lives: jax.Array) -> Data:
    # Some of jax.random's samplers accept no other kind of key.
    key = jax.random.wrap_key_data(words, impl="threefry2x32")
    try:
        data = observe(key, lives)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise ValueError(
            f"observe cannot be compiled ({type(error).__name__}): write it in jax.numpy, with jnp.where in "
            "place of if, and with count=0 for a specimen that is not seen in place of boolean indexing"
        ) from error
    except (TypeError, ValueError) as error:
        raise ValueError(f"observe(key, lives) failed for {len(lives)} lives: {error}") from error
    _check_shape(data, len(lives))
    return jax.tree.map(lambda leaf: leaf.astype(lives.dtype) if leaf.dtype.kind == "f" else leaf, data)


def _check_shape(data: Any, n: int) -> None:
    if not isinstance(data, Data):
        found = "an array" if isinstance(data, jax.Array | np.ndarray) else type(data).__name__
        raise ValueError(f"observe must return a bsjax.Data, such as Data(y, runout=flags), not {found}")
    if data.y.ndim != 1:
        raise ValueError(f"observe must return one sample, but the shape of its lives is {data.y.shape}")
    stated = data.count is None or data.ranks is not None or data.removals is not None
    if stated and is_concrete(data.count) and data.n != n:
        raise ValueError(
            f"observe returns the wrong shape: its Data hold {data.n} specimens, and the design has {n}. "
            "Keep those that did not fail as runouts, or say with count= how many each row stands for"
        )


@_on_trial()
def check_observer(observe: Any, n: int, x: Covariate, alike: bool) -> None:
    """Raise ValueError unless the function can be compiled, and its rows can be given the right x."""
    if not callable(observe) or type(observe).__hash__ is None:
        raise ValueError(f"observe must be a hashable function of (key, lives), not {type(observe).__name__}")
    data = jax.eval_shape(
        functools.partial(_call, observe), np.zeros(2, np.uint32), np.ones(n, default_float())
    )
    if len({jax.tree.structure(each) for each in (x, data.x) if each is not None}) > 1:
        raise ValueError("the x that observe returns must hold the same covariates as the design's")
    if alike or any(jax.tree.leaves(layout(observe, n).x)):
        return
    if data.x is None and data.rows != n:
        raise ValueError(f"x varies, and observe returns {data.rows} rows for {n} specimens: {_OWN_X}")
    if data.rows == n and _reorders(observe, n, x):
        raise ValueError(
            "x varies, and observe moves lives to the rows of specimens with another x, as sorting does. "
            f"Leave each specimen in its row, or {_OWN_X}"
        )


def _reorders(observe: Observer, n: int, x: Covariate) -> bool:
    """Whether changing one life can change the data while every row with that specimen's x stays the same.

    A test depends on a life only through what it records of it, so this means that the life went to another
    row. Unlike a comparison of the rows with the lives, it allows for rounding and errors of measurement.
    """
    record = jax.jit(lambda lives: _call(observe, np.zeros(2, np.uint32), lives))
    levels = np.stack(jax.tree.leaves(x)) if is_concrete(x) else np.arange(n)[None]
    ascending = np.geomspace(1e-6, 1e12, n, dtype=default_float())  # The unit of life is not known here.

    def columns(lives: np.ndarray) -> np.ndarray:
        with jax.ensure_compile_time_eval():
            data = record(lives)
        if not is_concrete(data):
            raise ValueError(f"x varies, and observe uses a traced value, so it cannot be checked: {_OWN_X}")
        return np.nan_to_num(np.stack(jax.tree.leaves(data.replace(x=None))), nan=-1.0)

    for lives in (ascending, ascending[::-1]):
        before = columns(lives)
        for specimen in np.unique(np.linspace(0, n - 1, _PROBED_SPECIMENS).astype(int)):
            same_x = (levels == levels[:, [specimen]]).all(axis=0)
            for life in (1.01 * lives[specimen], 1e-7, 1e13):
                changed = (columns(np.where(np.arange(n) == specimen, life, lives)) != before).any(axis=0)
                if changed.any() and not changed[same_x].any():
                    return True
    return False
