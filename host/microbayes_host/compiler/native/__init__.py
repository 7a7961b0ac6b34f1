"""The `native` engine: the program as machine code in a .mpy file."""
