"""Fits a model's noise parameters to a log by maximum likelihood, and keeps the result."""
