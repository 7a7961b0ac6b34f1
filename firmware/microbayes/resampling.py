"""Resampling: choose each new particle's ancestor in proportion to the weights.

Each scheme is `scheme(weights, ancestors, uniform)`. It fills `ancestors`, takes its random
numbers from `uniform()`, and never chooses a weight of zero. The weights need not add up to 1.
"""

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.shapes import Indices, Numbers, Scheme, Uniform, Vector


def systematic(weights: "Numbers", ancestors: "Indices", uniform: "Uniform") -> None:
    """Fill `ancestors` from evenly spaced probes. The weights need not add up to 1."""
    # Rounding can put the final probes past the total; they go to the last live particle.
    last = len(weights) - 1
    while weights[last] <= 0:
        last -= 1
    spacing = sum(weights) / len(ancestors)
    j = 0
    # The weight that lies between the probe and the end of particle j.
    left = weights[0] - uniform() * spacing
    for i in range(len(ancestors)):
        while left <= 0 and j < last:
            j += 1
            left += weights[j]
        ancestors[i] = j
        left -= spacing


def stratified(weights: "Numbers", ancestors: "Indices", uniform: "Uniform") -> None:
    """One probe at random in each of n equal slices."""
    edges = _edges(weights)
    spacing = edges[-1] / len(ancestors)
    for i in range(len(ancestors)):
        ancestors[i] = _find(edges, (i + uniform()) * spacing)


def multinomial(weights: "Numbers", ancestors: "Indices", uniform: "Uniform") -> None:
    """Independent probes."""
    _at_random(weights, ancestors, uniform, 0)


def residual(weights: "Numbers", ancestors: "Indices", uniform: "Uniform") -> None:
    """Each particle's whole copies first, and independent probes for the fractions."""
    scale = len(ancestors) / sum(weights)
    fractions = []
    filled = 0
    for j, weight in enumerate(weights):
        copies = weight * scale
        while copies >= 1 and filled < len(ancestors):
            ancestors[filled] = j
            filled += 1
            copies -= 1
        fractions.append(copies)
    _at_random(fractions, ancestors, uniform, filled)


def _at_random(weights: "Numbers", ancestors: "Indices", uniform: "Uniform", first: int) -> None:
    edges = _edges(weights)
    # The generator's numbers have 16 bits. This shift gives the tiniest weight its due.
    shift = (uniform() - 0.5) / 65536
    for i in range(len(ancestors)):
        # Drawn even if unused, so that rounding cannot put the stream out of step.
        share = uniform() + shift
        if i >= first:
            ancestors[i] = _find(edges, max(share, 0.0) * edges[-1])


def _edges(weights: "Numbers") -> "Vector":
    """The running totals, up to the last live particle."""
    edges, total = [], 0.0
    for weight in weights:
        total += weight
        edges.append(total)
    while len(edges) > 1 and edges[-2] == total:
        edges.pop()
    return edges


def _find(edges: "Vector", probe: float) -> int:
    """The first edge past the probe, or else the last."""
    low, high = 0, len(edges) - 1
    while low < high:
        middle = (low + high) >> 1
        if edges[middle] <= probe:
            low = middle + 1
        else:
            high = middle
    return low


SCHEMES: "dict[str, Scheme]" = {
    "systematic": systematic,
    "stratified": stratified,
    "residual": residual,
    "multinomial": multinomial,
}
