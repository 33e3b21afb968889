"""Park and Padgett's cumulative damage models of strength."""
