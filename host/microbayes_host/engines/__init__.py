"""Chooses the engine that runs a filter on a device, and puts the filter there."""
