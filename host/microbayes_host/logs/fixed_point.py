"""Parses a chunk of plain decimals as integers, which is three times as fast as parsing floats.

Digits below 2**53 and a power of ten are both exact in float64, so their quotient is the correctly
rounded value: the same that float() gives.
"""

from collections.abc import Sequence

import numpy as np

from microbayes_host.logs.cells import Block, ColumnReader
from microbayes_host.logs.table import NO_TICKS, Kind

_POWERS = 10.0 ** np.arange(19)
_NEWLINE, _MINUS, _ZERO = b"\n-0"


def parse_fixed_point(
    text: str, separator: str, readers: Sequence[ColumnReader]
) -> list[Block] | None:
    """None unless each line is a whole row of cells such as -12.5, or empty ones."""
    marks = {reader.mark for reader in readers}
    if any(reader.kind is not Kind.NUMBER or reader.unit for reader in readers):
        return None
    mark, gaps = b"," if "," in marks else b".", separator.encode() + b"\n"
    data = f"\n{text}\n".encode()
    if len(gaps) > 2 or mark in gaps or data.translate(None, b"0123456789- " + mark + gaps):
        return None
    cells = _find_cells(np.frombuffer(data, np.uint8), gaps[0], mark[0], len(readers))
    if cells is None:
        return None
    filled, decimals = cells
    found = np.fromstring(data.translate(bytes.maketrans(gaps, b"  "), mark), np.int64, sep=" ")
    if len(found) != np.count_nonzero(filled) or decimals.max() >= len(_POWERS):
        return None
    digits = found
    if len(found) < len(filled):
        digits = np.zeros(len(filled), np.int64)
        digits[filled] = found
    blocks = []
    for index, reader in enumerate(readers):
        column = slice(index, None, len(readers))
        block = _block(digits[column], decimals[column], filled[column], reader, mark.decode())
        if block is None:
            return None
        blocks.append(block)
    return blocks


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
    if most_decimals and (largest >= 2**53 or reader.mark != mark):
        return None
    values, ticks = digits / _POWERS[decimals], None
    if largest >= 9 * 10**18:
        return None  # the integer parser stops at its limit
    if reader.decimals is not None:
        if most_decimals > reader.decimals or np.abs(values).max() * 10**reader.decimals >= 9e18:
            return None
        ticks = np.where(filled, digits * 10 ** (reader.decimals - decimals), NO_TICKS)
    values[~filled] = np.nan
    return Block(values, np.zeros(len(values), bool), ticks)
