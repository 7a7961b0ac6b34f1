"""Times our filters and the baselines on the emulated Pico: `python -m tools.benchmark`."""
