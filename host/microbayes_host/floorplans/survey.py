"""What a map says, whichever kind of file it came from."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

# Rows of x and y, in metres.
Points = np.ndarray


@dataclass(frozen=True)
class Survey:
    walls: Points  # along every surface, no further apart than a cell
    corners: Points  # south-west and north-east, of all that is known
    is_free: Callable[[Points], np.ndarray]
    cell: float  # m
    picture: Path | None = None
