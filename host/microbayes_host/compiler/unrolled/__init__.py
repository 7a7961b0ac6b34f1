"""The `unrolled` engine: a program printed as MicroPython."""
