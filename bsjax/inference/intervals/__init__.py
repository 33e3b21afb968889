"""Confidence, prediction and tolerance intervals, and likelihood regions."""
