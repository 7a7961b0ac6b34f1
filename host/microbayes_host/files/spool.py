"""Keeps a long log's arrays in scratch files, so that memory does not grow with its length.

They are ordinary NumPy arrays. Whoever goes through them with `blocks` holds one block at a time.
"""

import math
import mmap
from collections.abc import Iterator
from contextlib import suppress
from tempfile import TemporaryFile
from weakref import WeakSet

import numpy as np
from numpy.typing import DTypeLike

_LEAST_ROWS = 50_000  # fewer are not worth a file
_BLOCK_ROWS = 4096
_FILLING = bytes(1 << 16)

_mapped: WeakSet[mmap.mmap] = WeakSet()


def zeros(shape: int | tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """In a file if it is long and the disk has room, and else in memory."""
    shape = (shape,) if isinstance(shape, int) else shape
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size and shape[0] >= _LEAST_ROWS:
        with suppress(OSError), TemporaryFile() as file:
            # Written out now, since a disk that fills under a mapping kills the process.
            file.writelines(_FILLING for _ in range(0, size, len(_FILLING)))
            file.flush()
            pages = mmap.mmap(file.fileno(), size)
            _mapped.add(pages)
            return np.ndarray(shape, dtype, pages)
    return np.zeros(shape, dtype)


def copy(array: np.ndarray) -> np.ndarray:
    spooled = zeros(array.shape, array.dtype)
    for block in blocks(len(array)):
        spooled[block] = array[block]
    return spooled


def blocks(rows: int) -> Iterator[slice]:
    """Slices that cover the rows. After each, what was touched goes back to its file."""
    for start in range(0, rows, _BLOCK_ROWS):
        yield slice(start, min(start + _BLOCK_ROWS, rows))
        # Windows has no such call, and drops the pages only when it needs the room.
        for pages in list(_mapped) if hasattr(mmap, "MADV_DONTNEED") else ():
            pages.madvise(mmap.MADV_DONTNEED)


def each_row(rows: int) -> Iterator[int]:
    for block in blocks(rows):
        yield from range(block.start, block.stop)


def total(array: np.ndarray) -> float:
    return float(sum(array[block].sum() for block in blocks(len(array))))


def largest(array: np.ndarray) -> float:
    """Of numbers that are never negative; 0 for none."""
    return float(np.max([array[block].max() for block in blocks(len(array))], initial=0))
