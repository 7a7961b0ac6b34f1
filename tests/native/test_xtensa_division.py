"""Division and square root on Xtensa, bit for bit against NumPy's float32."""

import os

import numpy as np
import pytest

from support.xtensa import on_xtensa

# Set MICROBAYES_EXHAUSTIVE to try every significand, which takes a minute.
STRIDE = 1 if os.environ.get("MICROBAYES_EXHAUSTIVE") else 31
ONE = 0x3F800000
# Zero, subnormals, the ends of the range and of the quick way's, infinity and NaN.
EDGES = [
    exponent << 23 | fraction
    for exponent in (0, 1, 2, 24, 66, 67, 126, 127, 128, 186, 187, 253, 254, 255)
    for fraction in (0, 1, 2, 3, 0x400000, 0x555555, 0x7FFFFE, 0x7FFFFF)
]
EDGES += [bits | 1 << 31 for bits in EDGES]


def floats(bits):
    return np.asarray(bits).astype(np.uint32).view(np.float32)


def assert_same(write, reference, *columns):
    with np.errstate(all="ignore"):
        expected = reference(*columns)
    found = on_xtensa(write, *columns).view(np.float32)
    wrong = (found.view(np.int32) != expected.view(np.int32)) & ~(
        np.isnan(found) & np.isnan(expected)
    )
    assert not wrong.any(), [column[wrong][:5] for column in (*columns, found, expected)]


def assert_divides(x, y):
    assert_same(lambda b, x, y: x / y, np.divide, x, y)


def assert_roots(x):
    assert_same(lambda b, x: b.math.sqrt(x), np.sqrt, x)


def test_edge_cases():
    assert_divides(*(floats(grid.ravel()) for grid in np.meshgrid(EDGES, EDGES)))
    assert_roots(floats(EDGES))


def test_a_million_operands_of_any_size():
    x, y = floats(np.random.default_rng(1).integers(0, 1 << 32, (2, 1_000_000)))
    assert_divides(x, y)
    assert_roots(x)


def test_roots_between_one_and_four():
    """Any other float is one of these times a power of four."""
    assert_roots(floats(ONE + np.arange(0, 1 << 24, STRIDE)))


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("shift", [24, 25])
def test_the_quotients_nearest_to_a_tie(side, shift):
    """For odd divisors y, the x with x * 2**shift = y * tie + side, where there is one."""
    y = np.arange((1 << 23) + 1, 1 << 24, 2, dtype=np.int64)
    y = np.concatenate([y[:4096], y[::STRIDE], y[-4096:]])
    inverse = y.copy()
    for _ in range(4):
        inverse = inverse * (2 - y * inverse) % (1 << shift)
    tie = -side * inverse % (1 << shift) | 1 << 24
    x, rest = np.divmod(y * tie + side, 1 << shift)
    exists = (rest == 0) & (x < 1 << 24)
    assert exists.sum() > len(y) // 4
    assert_divides(x[exists].astype(np.float32), y[exists].astype(np.float32))


@pytest.mark.parametrize("divisor", [3.0, 4.0, -0.125, 2.0**-127, 2.0**127])
def test_a_constant_divisor(divisor):
    assert_same(lambda b, x: x / divisor, lambda x: x / np.float32(divisor), floats(EDGES))
