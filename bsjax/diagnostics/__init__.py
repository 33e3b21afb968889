"""Checks of a fitted model: residuals, influence, goodness of fit and tests between models."""
