"""Plain importance sampling: an expectation under one distribution, from draws of another."""

from collections import namedtuple
from math import cos, exp, log, pi, sqrt

from microbayes.draws import Generator

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Callable

Estimate = namedtuple("Estimate", ("mean", "standard_error", "ess", "log_evidence"))


class Random(Generator):
    """Single draws, finer and with longer tails than those of the particle filter."""

    def uniform(self) -> float:
        return ((self.word() << 7 | self.word() >> 9) + 0.5) / 8388608

    def normal(self) -> float:
        return sqrt(-2 * log(self.uniform())) * cos(2 * pi * self.uniform())


def importance_sample(
    function: "Callable", log_target: "Callable", propose: "Callable", n: int = 1000, seed: int = 1
) -> Estimate:
    """The mean of function(x) where x has the density exp(log_target(x)), normalised or not.

    propose(random) gives a draw and its log density, from random.uniform() and random.normal().
    """
    random = Random(seed)
    values, logs = [], []
    for _ in range(n):
        x, log_density = propose(random)
        log_weight = log_target(x) - log_density
        if log_weight > -1e30:
            values.append(function(x))
            logs.append(log_weight)
    if not logs:
        raise ValueError("the target allows none of the draws: widen the proposal, or raise n")
    peak = max(logs)
    weights = [exp(log_weight - peak) for log_weight in logs]
    total = sum(weights)
    mean = sum(w * value for w, value in zip(weights, values)) / total
    error = sqrt(sum((w * (value - mean)) ** 2 for w, value in zip(weights, values))) / total
    return Estimate(mean, error, total * total / sum(w * w for w in weights), peak + log(total / n))
