"""Bounds far above real use, so that a wrong file is refused before it eats time or memory."""

from microbayes_host.errors import InputError

FILE_BYTES = 2 << 30
LINE_CHARACTERS = 100_000
COLUMNS = 2_000
CELLS = 500_000_000
NESTING = 32


def check_size(columns: int, rows: int = 0) -> None:
    if columns > COLUMNS:
        raise InputError(f"it has more than {COLUMNS:,} columns. Log one moment a line.")
    if columns * rows > CELLS:
        raise InputError(f"it has more than {CELLS:,} cells. Split it, or log fewer columns.")
