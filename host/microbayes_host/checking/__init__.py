"""Replays a log on a device, and judges each step against the twin."""
