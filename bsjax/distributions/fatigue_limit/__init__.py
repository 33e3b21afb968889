"""Life at a stress that may lie below a fatigue limit, fixed or random."""
