"""The five papers, rerun: ``python -m experiments.papers``."""
