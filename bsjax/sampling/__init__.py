"""Test designs, and simulated data from them."""

from bsjax.sampling.design import Design
from bsjax.sampling.draws import draw, sample
from bsjax.sampling.streams import key_words, subkey

__all__ = ["Design", "draw", "key_words", "sample", "subkey"]
