"""What the verdict is drawn from, and the words for where in a log something happened."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from microbayes.model import Model
from microbayes_host.logs.rows import Rows
from microbayes_host.twin.estimates import Estimates
from microbayes_host.twin.shapes import Indices, Mask
from microbayes_host.twin.spec import FilterSpec


class Finding(NamedTuple):
    text: str
    is_grave: bool = True  # else it is only a hint


@dataclass(frozen=True)
class Evidence:
    model: Model
    filter: FilterSpec
    rows: Rows
    estimates: Estimates  # the device's, in a check
    twin: Estimates

    def place(self, rows: Indices) -> str:
        """From the first of these rows to the last."""
        first, last = self.rows.lines[[rows[0], rows[-1]]]
        return f"line {first}" if first == last else f"lines {first} to {last}"


def loosely_modelled(model: Model) -> set[str]:
    """The readings whose noise is only an upper bound: those fed back, and a constraint's."""
    return {
        *model.feedback,
        *(name for s in model.sensors if s.is_constraint for name in s.readings),
    }


def calibration_advice(model: Model) -> str:
    """For an error-state model, whose noise is seldom the cause."""
    if not model.has_error_state:
        return ""
    cure = "run `microbayes calibrate`" if "ax" in model.readings + model.inputs else "its noise"
    return f"Check each sensor's unit, axes and delay, and {cure}."


def longest_run(mask: Mask) -> slice:
    edges = np.flatnonzero(np.diff(np.r_[False, mask, False]))
    if not len(edges):
        return slice(0, 0)
    best = 2 * int(np.argmax(edges[1::2] - edges[::2]))
    return slice(int(edges[best]), int(edges[best + 1]))


def window_medians(values: np.ndarray, size: int) -> np.ndarray:
    """For each value, the median of its window. The last window takes the remainder."""
    count = max(len(values) // size, 1)
    whole = (count - 1) * size
    medians = np.r_[np.median(values[:whole].reshape(-1, size), axis=1), np.median(values[whole:])]
    return medians[np.minimum(np.arange(len(values)) // size, count - 1)]
