"""Thins series that are too long to draw, and packs them for the page."""

import base64
import math

import numpy as np

_LARGEST = 1e37


class Thinner:
    """Where it thins, every `group` rows become two, which keep a series' least and greatest."""

    def __init__(self, rows: int, series: float, most_values: int) -> None:
        excess = rows * series / most_values
        self.group = math.ceil(2 * excess) if excess > 1 else 1
        firsts = np.arange(0, rows, self.group)
        ends = np.column_stack([firsts, np.minimum(firsts + self.group, rows) - 1])
        self._rows = ends.ravel() if self.group > 1 else firsts

    def samples(self, values: np.ndarray) -> np.ndarray:
        """For series that must stay in step with each other, as a path's two axes."""
        return values[self._rows]

    def extremes(self, values: np.ndarray) -> np.ndarray:
        if self.group == 1:
            return values
        padding = np.full(-len(values) % self.group, np.nan)
        groups = np.concatenate([values, padding]).reshape(-1, self.group)
        present = np.isfinite(groups)
        least = np.where(present, groups, np.inf).argmin(axis=1)
        greatest = np.where(present, groups, -np.inf).argmax(axis=1)
        places = np.sort(np.column_stack([least, greatest]), axis=1)
        return np.take_along_axis(groups, places, axis=1).ravel()


def packed(values: np.ndarray) -> dict[str, float | str]:
    """float32 about an offset, so that small changes of a large value survive."""
    present = np.isfinite(values)
    rows, kept = np.flatnonzero(present), np.clip(values[present], -_LARGEST, _LARGEST)
    offset = float(np.median(kept)) if len(kept) else 0.0
    if len(rows) < len(values) / 2:
        return {
            "offset": offset,
            "rows": as_text(rows.astype("<u4")),
            "data": _floats(kept - offset),
        }
    whole = np.full(len(values), np.nan)
    whole[rows] = kept - offset
    return {"offset": offset, "data": _floats(whole)}


def _floats(values: np.ndarray) -> str:
    return as_text(values.astype("<f4"))


def as_text(values: np.ndarray) -> str:
    return base64.b64encode(values.tobytes()).decode("ascii")
