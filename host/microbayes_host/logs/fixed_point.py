"""Parses a chunk of plain decimals as integers, which is much faster than parsing floats.

Each value is its digits over a power of ten, correctly rounded: the same that float() gives.
Cells of any other form are lifted out first, and converted by their column's reader.
"""

from collections.abc import Sequence

import numpy as np

from microbayes_host.logs.cells import Block, ColumnReader
from microbayes_host.logs.table import NO_TICKS, Kind

_POWERS = np.array([float(10**power) for power in range(21)])
_NEWLINE, _MINUS, _ZERO = b"\n-0"


def parse_fixed_point(
    text: str, separator: str, readers: Sequence[ColumnReader]
) -> list[Block] | None:
    """None unless each line is a whole row, mostly of cells such as -12.5 or empty ones."""
    mark = b"," if any(reader.mark == "," for reader in readers) else b"."
    gaps, width = separator.encode() + b"\n", len(readers)
    if len(gaps) > 2 or mark in gaps or '"' in text:
        return None
    is_other = np.array([reader.kind is not Kind.NUMBER or bool(reader.unit) for reader in readers])
    lifted = _lift(f"\n{text}\n".encode(), gaps, mark, is_other)
    if lifted is None:
        return None
    data, places, texts = lifted
    cells = _find_cells(np.frombuffer(data, np.uint8), gaps[0], mark[0], width)
    if cells is None:
        return None
    filled, decimals = cells
    spaced = data.translate(bytes.maketrans(gaps, b"  "), mark)
    # On Windows, NumPy refuses blanks alone.
    found = np.fromstring(spaced, np.int64, sep=" ") if filled.any() else np.zeros(0, np.int64)
    if len(found) != np.count_nonzero(filled) or decimals.max() >= len(_POWERS):
        return None
    digits = found
    if len(found) < len(filled):
        digits = np.zeros(len(filled), np.int64)
        digits[filled] = found
    blocks = []
    rows, columns = np.divmod(places, width)
    for index, reader in enumerate(readers):
        own, column = columns == index, slice(index, None, width)
        if is_other[index]:
            blocks.append(reader.convert(texts[own].tolist()))
            continue
        block = _block(digits[column], decimals[column], filled[column], reader, mark.decode())
        if block is None:
            return None
        if own.any():
            block.put(rows[own], reader.convert(texts[own].tolist()))
        blocks.append(block)
    return blocks


def _lift(
    data: bytes, gaps: bytes, mark: bytes, is_other: np.ndarray
) -> tuple[bytes, np.ndarray, np.ndarray] | None:
    """Empties the cells that are no plain decimals, and gives their places and texts."""
    plain = b"0123456789- " + mark + gaps
    if not is_other.any() and not data.translate(None, plain):
        return data, np.zeros(0, int), np.zeros(0, object)
    codes = np.frombuffer(data, np.uint8).copy()
    ends = np.flatnonzero((codes == gaps[0]) | (codes == _NEWLINE))
    if (len(ends) - 1) % len(is_other):
        return None
    is_lifted = np.tile(is_other, (len(ends) - 1) // len(is_other))
    expected = np.count_nonzero(is_lifted)
    is_odd = np.frombuffer(data.translate(bytes(code not in plain for code in range(256))), bool)
    is_lifted[np.searchsorted(ends, np.flatnonzero(is_odd[1:] > is_odd[:-1]), side="right") - 1] = (
        True
    )
    places = np.flatnonzero(is_lifted)
    if (len(places) - expected) * 5 > len(is_lifted):
        return None
    lengths = ends[places + 1] - ends[places]  # each with the gap that ends it
    stops = np.cumsum(lengths)
    spans = np.repeat(ends[places + 1] + 1 - stops, lengths) + np.arange(stops[-1])
    taken = codes[spans]
    taken[stops - 1] = _NEWLINE
    texts = np.array(taken.tobytes().decode().split("\n")[:-1], object)
    codes[np.delete(spans, stops - 1)] = 0
    return codes.tobytes().translate(None, b"\0"), places, texts


def _find_cells(
    codes: np.ndarray, separator: int, mark: int, width: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """Whether each cell is filled, and its number of decimals."""
    is_digit, is_mark = codes - np.uint8(_ZERO) < 10, codes == mark
    is_end, is_minus = (codes == separator) | (codes == _NEWLINE), codes == _MINUS
    is_space = codes == ord(" ")
    is_misplaced = (is_mark | is_minus)[:-1] & ~is_digit[1:]
    is_misplaced |= is_digit[:-1] & (is_minus | is_space)[1:] | is_space[:-1] & is_end[1:]
    if is_misplaced.any():
        return None
    places = np.flatnonzero(is_end | is_mark)
    ending = np.flatnonzero(is_end[places])
    ends, pieces = places[ending], np.diff(ending)
    rows = np.count_nonzero(codes == _NEWLINE) - 1
    if len(pieces) != rows * width or pieces.max() > 2 or (codes[ends[::width]] != _NEWLINE).any():
        return None
    decimals = (ends[1:] - places[ending[1:] - 1] - 1) * (pieces - 1)
    return np.diff(ends) > 1, decimals


def _block(
    digits: np.ndarray, decimals: np.ndarray, filled: np.ndarray, reader: ColumnReader, mark: str
) -> Block | None:
    largest = max(int(digits.max()), -int(digits.min()))
    most_decimals = int(decimals.max())
    # The integer parser stops at its limit without saying so.
    if largest >= 9 * 10**18 or (most_decimals and reader.mark != mark):
        return None
    powers, ticks = _POWERS[decimals], None
    values = (
        _long_quotient(digits, powers) if most_decimals and largest > 2**53 else digits / powers
    )
    if reader.decimals is not None:
        if most_decimals > reader.decimals or np.abs(values).max() * 10**reader.decimals >= 9e18:
            return None
        ticks = np.where(filled, digits * 10 ** (reader.decimals - decimals), NO_TICKS)
    values[~filled] = np.nan
    return Block(values, np.zeros(len(values), bool), ticks)


def _long_quotient(digits: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """For more digits than float64 holds: divides, then corrects by the exact remainder.

    Up to 10**20 no quotient is nearer to a rounding tie than the correction's own error.
    """
    high = digits.astype(float)
    low = digits - high.astype(np.int64)
    quotient = high / powers
    product = quotient * powers
    (a, b), (c, d) = _halves(quotient), _halves(powers)
    product_error = a * c - product + a * d + b * c + b * d  # Dekker's exact product
    return quotient + (high - product + low - product_error) / powers


def _halves(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    scaled = values * (2**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high
