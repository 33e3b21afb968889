"""What follows from a fit: information, targets, intervals, diagnostics and comparison."""
