"""Maximising a batch of smooth functions. Nothing here knows any statistics."""
