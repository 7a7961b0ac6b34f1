"""The pytest plugin, for tests with hardware in the loop."""
