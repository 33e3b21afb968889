"""An audit of fit statuses against an independent optimiser. Run ``python -m experiments.audit``."""
