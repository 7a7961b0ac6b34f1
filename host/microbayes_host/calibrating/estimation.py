"""Least squares that leaves alone whatever the data do not determine."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from microbayes_host.twin.shapes import Mask, Vector

# A number counts as determined once its deviation is under this share of its spread among sensors.
_DETERMINED = 0.25


class Solution(NamedTuple):
    values: Vector
    is_determined: Mask


def solve(errors: Callable[[Vector], Vector], start: Vector, spreads: Vector) -> Solution:
    """`errors` are in deviations, as if independent. Each number is 0 for a perfect sensor.

    The spreads hold each combination that the errors say nothing of at 0.
    """
    found = least_squares(
        lambda scaled: np.r_[errors(scaled * spreads), scaled], start / spreads, max_nfev=25
    )
    deviations = np.sqrt(np.linalg.inv(found.jac.T @ found.jac).diagonal())
    return Solution(np.where(deviations > 0.9, 0.0, found.x * spreads), deviations < _DETERMINED)
