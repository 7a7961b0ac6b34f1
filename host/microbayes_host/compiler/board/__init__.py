"""The Python classes around a compiled program. Their text is copied into each built module."""
