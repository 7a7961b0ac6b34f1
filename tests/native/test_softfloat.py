"""The soft-float routines, as RISC-V code under unicorn, against NumPy's float32."""

import numpy as np
import pytest

from microbayes_host.compiler.ir.program import Type
from support.elementwise import on_riscv, operation
from support.maths_errors import SPECIAL, any_floats, every_pair

MILLION = 1_000_000
ARITHMETIC = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "copysign": np.copysign,
}
COMPARISONS = {"lt": np.less, "le": np.less_equal, "eq": np.equal, "ne": np.not_equal}


def floats(sign, exponent, fraction):
    return (sign << 31 | exponent << 23 | fraction).astype(np.uint32).view(np.float32).ravel()


EDGES = floats(
    *np.meshgrid(
        [0, 1],
        [
            0,
            1,
            2,
            23,
            24,
            25,
            26,
            27,
            63,
            64,
            102,
            103,
            126,
            127,
            128,
            151,
            190,
            191,
            253,
            254,
            255,
        ],
        [0, 1, 2, 3, 0x3FFFFF, 0x400000, 0x400001, 0x7FFFFE, 0x7FFFFF],
    )
)


@pytest.fixture(scope="module")
def operands():
    """Every pair of edge cases and a million more: half any bits, half near in size and short.

    Short fractions make ties and exact results, and near sizes make sums cancel.
    """
    random, half = np.random.default_rng(7), MILLION // 2
    exponent = random.integers(0, 256, half)

    def short():
        run = random.integers(0, 2**23, half) >> random.integers(0, 24, half)
        fraction = run << random.integers(0, 24, half) ^ -random.integers(0, 2, half)
        near = np.clip(exponent + np.rint(random.laplace(0, 5, half)).astype(int), 0, 255)
        return floats(random.integers(0, 2, half), near, fraction & 0x7FFFFF)

    return [np.concatenate([part, any_floats(random, half), short()]) for part in every_pair(EDGES)]


def assert_same_bits(found, oracle, *given):
    """Any NaN stands for another: their bits differ from one computer to the next."""
    with np.errstate(all="ignore"):
        expected = oracle(*given)
    if expected.dtype == np.float32:
        wrong = found != expected.view(np.int32)
        wrong &= ~(np.isnan(expected) & np.isnan(found.view(np.float32)))
    else:
        wrong = found != expected
    assert not wrong.any(), [array[wrong][:3] for array in given]


@pytest.mark.parametrize("op", ARITHMETIC)
def test_arithmetic(op, operands):
    assert_same_bits(on_riscv(operation(op), *operands), ARITHMETIC[op], *operands)


@pytest.mark.parametrize("op", COMPARISONS)
def test_comparison(op, operands):
    assert_same_bits(on_riscv(operation(op, Type.BOOL), *operands), COMPARISONS[op], *operands)


@pytest.mark.parametrize(("op", "oracle"), [("sqrt", np.sqrt), ("neg", np.negative), ("abs", abs)])
def test_one_operand(op, oracle, operands):
    given = np.concatenate([operands[0], abs(operands[1])])
    assert_same_bits(on_riscv(operation(op), given), oracle, given)


def test_square_roots_of_squares_and_their_neighbours():
    squares = (np.arange(1, 4097, dtype=np.float32) ** 2).view(np.int32)
    given = np.concatenate([squares - 1, squares, squares + 1]).view(np.float32)
    assert_same_bits(on_riscv(operation("sqrt"), given), np.sqrt, given)


def test_to_float():
    random = np.random.default_rng(8)
    edges = [sign * 2**k + step for k in range(31) for step in range(-3, 4) for sign in (1, -1)]
    drawn = random.integers(-(2**31), 2**31, MILLION) >> random.integers(0, 32, MILLION)
    given = np.int32([*edges, -(2**31), 2**31 - 1, *drawn])
    assert_same_bits(on_riscv(operation("to_float", Type.FLOAT), given), np.float32, given)


def test_to_int(operands):
    given = np.concatenate(operands)
    given = given[abs(given) < 2.0**31]
    assert len(given) > MILLION
    assert_same_bits(on_riscv(operation("to_int", Type.INT), given), np.int32, given)


@pytest.mark.parametrize("op", COMPARISONS)
@pytest.mark.parametrize("order", [1, -1])
def test_comparison_with_a_constant(op, order):
    given = np.concatenate([EDGES, SPECIAL])

    def all_at_once(b, x):
        tests = [b.operation(op, *(x, float(c))[::order], result=Type.BOOL) for c in SPECIAL]
        return sum(b.select(test, 1 << k, 0) for k, test in enumerate(tests))

    def oracle(x):
        return sum(COMPARISONS[op](*(x, c)[::order]) << k for k, c in enumerate(SPECIAL))

    assert_same_bits(on_riscv(all_at_once, given), oracle, given)


def test_arithmetic_with_constants():
    def formula(x):
        return (0.25 - (x - 1.5) * 3.0) / 7.0

    assert_same_bits(on_riscv(lambda b, x: formula(x), EDGES), formula, EDGES)
