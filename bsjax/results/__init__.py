"""The Fit that users hold, and the functions that make it."""

from bsjax.results.fits import Fit, fit, fit_many

__all__ = ["Fit", "fit", "fit_many"]
