"""Noisy signals with their truth, and the best that simple smoothers can do on them."""

import numpy as np
from scipy.signal import lfilter

SETTLED = 200  # readings


def random_walk(random, count, step):
    return np.cumsum(random.normal(0, step, count))


def sine(random, count, period, height=10):
    return height * np.sin(2 * np.pi * np.arange(count) / period + random.uniform(0, 6.28))


def drift(random, count, bend):
    return np.cumsum(np.cumsum(random.normal(0, bend, count)))


# Each is for a noise of 1.
KINDS = [
    *((random_walk, step) for step in (0.01, 0.05, 0.2, 1, 5)),
    *((sine, period) for period in (20, 60, 200, 600, 3000)),
    *((drift, bend) for bend in (1e-4, 1e-3, 0.01, 0.1, 1)),
]


def error(estimates, truth):
    return float(np.sqrt(np.mean((np.asarray(estimates, float) - truth)[SETTLED:] ** 2)))


def _from_the_first(numerator, denominator, readings):
    return lfilter(numerator, denominator, readings - readings[0]) + readings[0]


def exponential(readings, truth):
    gains = np.geomspace(0.002, 1, 60)
    return min(error(_from_the_first([a], [1, a - 1], readings), truth) for a in gains)


def fixed_gain(readings, truth):
    """The best exponential or alpha-beta filter."""
    pairs = [(a, k * a * a / (2 - a)) for a in np.geomspace(0.004, 0.99, 45) for k in (0.3, 1, 2)]
    found = [_from_the_first([a, b - a], [1, a + b - 2, 1 - a], readings) for a, b in pairs]
    return min(exponential(readings, truth), *(error(estimates, truth) for estimates in found))


def moving_average(readings, truth):
    sizes = np.unique(np.geomspace(1, 200, 40).astype(int))
    return min(error(_from_the_first(np.ones(n) / n, [1], readings), truth) for n in sizes)


def one_euro(readings, truth):
    """Casiez, Roussel and Vogel's filter, with its three settings in radians for each reading."""
    axes = np.geomspace(0.003, 30, 20), np.r_[0, np.geomspace(0.01, 30, 10)], [0.02, 0.1, 0.5]
    least, beta, smoothing = (axis.ravel() for axis in np.meshgrid(*axes))
    value, rate, squares = np.full(len(least), readings[0]), 0.0, 0.0
    for k, reading in enumerate(readings):
        rate = rate + (reading - value - rate) * smoothing / (1 + smoothing)
        cutoff = least + beta * np.abs(rate)
        value = value + (reading - value) * cutoff / (1 + cutoff)
        squares = squares + (value - truth[k]) ** 2 * (k >= SETTLED)
    return float(np.sqrt(squares.min() / (len(readings) - SETTLED)))
