"""Numerical building blocks that know no statistics."""
