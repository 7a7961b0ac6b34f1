"""Names for the shapes that recur in the twin and its judges. Arrays hold float64."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

Vector: TypeAlias = np.ndarray
Matrix: TypeAlias = np.ndarray
# Numbers, vectors or matrices along a first axis: one for each particle, or each row of a log.
Stack: TypeAlias = np.ndarray
Indices: TypeAlias = np.ndarray
Mask: TypeAlias = np.ndarray

# Readings or inputs as a caller gives them. None is a missing one.
Values: TypeAlias = Sequence[float | None] | np.ndarray | float | None
# A covariance as a model states it: a matrix, a list of variances or one variance.
Noise: TypeAlias = Sequence[Sequence[float]] | Sequence[float] | np.ndarray | float
