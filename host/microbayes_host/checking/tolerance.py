"""How far a step on the device may lie from the twin's. docs/check.md explains it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from microbayes_host.twin.base import SomeFilter, wrap
from microbayes_host.twin.rounding import Rounding
from microbayes_host.twin.shapes import Mask, Vector

# With doubles on the device, the twin's own rounding counts as much, hence the margin.
EPSILONS = {30: 2.0**-21, 32: 2.0**-23, 64: 2.0**-40}
# How many times epsilon the rounding in one step may add up to, in a well-conditioned model.
ROUNDINGS = 16
# Past that, the twin repeats the step with random rounding, up to this often,
TRIALS = 48
# and the device may be off by this many times the most that those repeats were.
SPREADS = 4
OVERFLOW_HINT = (
    "The model may have overflowed on the device: float32 ends at 3e38, and exp at 88. "
    "If so, clamp the value with min or max."
)


@dataclass(frozen=True)
class Difference:
    step: int
    state: str  # the state, or whatever else differs
    device: float
    twin: float
    tolerance: float
    explanation: str = ""


@dataclass(frozen=True)
class Comparison:
    name: Callable[..., str]  # from an index
    device: np.ndarray
    twin: np.ndarray
    tolerance: np.ndarray | float
    angles: Mask | None = None  # which entries are angles
    explanation: str = ""

    def distance(self, values: np.ndarray) -> np.ndarray:
        """From the twin. NaN agrees with NaN alone."""
        difference = values - self.twin
        if self.angles is not None:
            difference = np.where(self.angles, wrap(difference), difference)
        distance = np.abs(difference)
        if not np.isfinite(distance).all():
            same = (values == self.twin) | np.isnan(values) & np.isnan(self.twin)
            distance = np.where(same, 0.0, np.where(np.isnan(distance), np.inf, distance))
        return distance

    def largest_shares(self) -> Vector:
        """For a stack of steps, how much of its tolerance each takes. NaN never agrees here."""
        shares = self.distance(self.device) / (self.tolerance + 1e-300)
        shares = np.where(np.isfinite(self.twin), shares, np.inf)
        return shares.max(axis=tuple(range(1, shares.ndim)), initial=0.0)


@dataclass(frozen=True)
class Trial(Generic[SomeFilter]):
    """One go of the twin at a step."""

    twin: SomeFilter
    completed: bool
    comparisons: Sequence[Comparison]


@dataclass(frozen=True)
class Verdict(Generic[SomeFilter]):
    trial: Trial[SomeFilter]
    tolerance_used: float  # the largest share of a tolerance; over 1 fails
    difference: Difference | None


def judge_step(
    step: int,
    completed: bool,
    epsilon: float,
    attempt: Callable[[Rounding | None], Trial[SomeFilter]],
) -> Verdict[SomeFilter]:
    """Pass a step that rounding can explain."""
    repeats = (attempt(Rounding(epsilon, seed)) for seed in range(TRIALS))
    trial = attempt(None)
    if trial.completed != completed:
        # At the edge of the model's domain, rounding decides whether a step is refused.
        like_device = next((other for other in repeats if other.completed == completed), None)
        if like_device is None:
            why = (
                f"The twin refused it: {trial.twin.refusal}."
                if completed
                else f"The device refused it. {OVERFLOW_HINT}"
            )
            return Verdict(
                trial, np.inf, Difference(step, "completed", completed, not completed, 0, why)
            )
        trial = like_device
    distances = [comparison.distance(comparison.device) for comparison in trial.comparisons]
    spreads: list[np.ndarray | float] = [0.0] * len(distances)
    while True:
        tolerances = [
            c.tolerance + SPREADS * s for c, s in zip(trial.comparisons, spreads, strict=True)
        ]
        shares = [d / (t + 1e-300) for d, t in zip(distances, tolerances, strict=True)]
        used = max(float(share.max(initial=0.0)) for share in shares)
        if used <= 1:
            return Verdict(trial, used, None)
        repeat = next((other for other in repeats if other.completed == completed), None)
        if repeat is None:
            return Verdict(trial, used, _first_difference(step, trial, shares, tolerances))
        for k, (ours, theirs) in enumerate(zip(trial.comparisons, repeat.comparisons, strict=True)):
            spreads[k] = np.maximum(spreads[k], np.nan_to_num(ours.distance(theirs.twin), posinf=0))


def _first_difference(
    step: int,
    trial: Trial[SomeFilter],
    shares: list[np.ndarray],
    tolerances: list[np.ndarray | float],
) -> Difference:
    k = next(k for k, share in enumerate(shares) if not (share <= 1).all())
    comparison = trial.comparisons[k]
    index = tuple(np.argwhere(~(shares[k] <= 1))[0])
    return Difference(
        step,
        comparison.name(*index),
        float(comparison.device[index]),
        float(comparison.twin[index]),
        float(np.broadcast_to(tolerances[k], shares[k].shape)[index]),
        comparison.explanation,
    )
