"""bsjax beside its peers, on simulated data. Run ``python -m experiments.benchmarks``."""
