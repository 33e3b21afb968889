"""Regression of log life on stress and other covariates."""
