"""What a filter on any engine must expose to be checked. Only the type checker reads this file."""

from array import array
from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

# An engine keeps its numbers in lists or in arrays.
Numbers: TypeAlias = "list[float] | array[float]"


class CheckedFilter(Protocol):
    x: Numbers
    log_likelihood: float
    lost: bool
    outcomes: Sequence[int]
    outputs: dict[str, float]

    def reset(self) -> None: ...

    def update(self, z: Numbers) -> bool: ...

    def step(self, z: Numbers, u: "Numbers | None", dt: float) -> bool: ...


class FactoredFilter(CheckedFilter, Protocol):
    _D: Numbers
    _U: "list[list[float] | float] | array[float]"  # above the diagonal: by columns, or flat


class CloudFilter(CheckedFilter, Protocol):
    P: list[list[float]]
    particles: list[Numbers]
    resampled: int
    _log_weights: Numbers
    _ancestors: Numbers


# One of replay.py's functions that pack what only that kind of filter holds.
PackState: TypeAlias = Callable[..., list[bytes]]
