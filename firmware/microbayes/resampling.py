"""Resampling: choose each new particle's ancestor in proportion to the weights."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


def systematic(weights: "Any", ancestors: "Any", uniform: "Callable[[], float]") -> None:
    """Fill `ancestors` from evenly spaced probes. The weights need not add up to 1."""
    # Rounding can put the final probes past the total; they go to the last live particle.
    last = len(weights) - 1
    while weights[last] <= 0:
        last -= 1
    spacing = sum(weights) / len(ancestors)
    offset = uniform()
    j = 0
    edge = weights[0]
    for i in range(len(ancestors)):
        probe = (i + offset) * spacing
        while edge <= probe and j < last:
            j += 1
            edge += weights[j]
        ancestors[i] = j
