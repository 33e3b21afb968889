"""Models that are made of others: thresholds, limited populations, mixtures and competing modes."""
