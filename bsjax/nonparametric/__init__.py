"""Estimates of a distribution that assume no model."""
