"""Runs on the board during the benchmark."""
