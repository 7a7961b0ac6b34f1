"""Work with a real board: installing a filter, recording a log, and stored references."""
