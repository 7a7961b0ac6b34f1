"""Runs on the device during a check."""
