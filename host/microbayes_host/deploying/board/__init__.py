"""Code that runs on the board during a deploy."""
