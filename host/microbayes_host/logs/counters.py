"""Running totals that may wrap, as increments; and two wheels' counts, as a robot's motion."""

import numpy as np

from microbayes_host.errors import InputError
from microbayes_host.logs.options import LogOptions

WHEELS = ("left", "right")
MOTION = ("distance", "turn")
WHEELS_ADVICE = "For the wheels' own counts, pass --counts-per-metre N and --track METRES."
_USUAL_BITS = (8, 12, 14, 16, 24, 32)


def increments(
    name: str, totals: np.ndarray, starts: np.ndarray, bits: int | None
) -> tuple[np.ndarray, list[str]]:
    """Since the last row with a value, in the same run. Also what the user should know."""
    rows, result = np.flatnonzero(np.isfinite(totals)), np.full(len(totals), np.nan)
    if not len(rows):
        return result, []
    values, runs = totals[rows], np.cumsum(starts)[rows]
    steps = np.where(np.diff(runs, prepend=-1), 0, np.diff(values, prepend=values[0]))
    period = 2.0 ** (_bits(values, steps) if bits is None else bits)
    turns = np.floor(steps / period + 0.5) * (period > 1)
    result[rows] = steps - turns * period
    notes = [
        f'"{name}" wraps at {period:.0f}, {np.count_nonzero(turns)} time(s). '
        "Pass --counter-bits if that is wrong."
    ]
    return result, notes * bool(turns.any())


def _bits(values: np.ndarray, steps: np.ndarray) -> int:
    """Of the narrowest usual counter that holds the values, if they jump from end to end of it."""
    low, high = values.min(), values.max()
    for bits in _USUAL_BITS if (values % 1 == 0).all() else ():
        period = 2**bits
        if (low >= 0 and high < period) or (low >= -period / 2 and high < period / 2):
            return bits if np.abs(steps).max() > 0.75 * period else 0
    return 0


def motion_of(columns: dict[str, np.ndarray], options: LogOptions) -> dict[str, np.ndarray]:
    """From the wheels' increments."""
    assert options.track
    scales = np.broadcast_to(options.counts_per_metre or 0, 2)
    left, right = (np.nan_to_num(columns[name]) / k for name, k in zip(WHEELS, scales, strict=True))
    distance, turn = (left + right) / 2, (right - left) / options.track
    # More than ten turns on the spot and no drive at all is hardly what a robot did.
    if abs(turn.sum()) > 63 and np.abs(distance).sum() < 0.1 * np.abs(left).sum():
        raise InputError(
            "The wheels always count opposite ways, so the robot would only spin. Give the one "
            f"that counts down a minus: --counts-per-metre={scales[0]:g},{-scales[1]:g}."
        )
    return dict(zip(MOTION, (distance, turn), strict=True))
