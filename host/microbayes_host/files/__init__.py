"""Output files that are written whole, and scratch files for long runs."""
