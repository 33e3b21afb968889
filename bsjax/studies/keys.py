"""The random keys of a replicate, besides that of its lives.

Each is derived from the replicate's own stream, ``fold_in(key, index)``, at a counter of its own. The lives
count up from 0 in that stream, so they never come near these.
"""

import zlib
from typing import Any

import jax
import numpy as np

from bsjax.sampling import subkey

_BOOTSTRAP = (np.uint32(2**32 - 1), np.uint32(0))
_FUNCTIONS = np.uint32(0xFFFF0000)


def bootstrap_key(key: Any, index: Any) -> jax.Array:
    """The key of the built-in bootstrap, which all the fits of a replicate share."""
    return _typed(subkey(subkey(key, index), _BOOTSTRAP))


def function_key(key: Any, labels: tuple[str, ...], index: Any) -> jax.Array:
    """The key of an estimator, from its label, or of an interval method, from the estimator's and its own.

    A label, unlike a position in a list, stays the same when others are added.
    """
    words = subkey(subkey(key, index), _FUNCTIONS + np.uint32(len(labels) - 1))
    for label in labels:
        words = subkey(words, np.uint32(zlib.crc32(label.encode())))
    return _typed(words)


def _typed(words: jax.Array) -> jax.Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")
