"""The RP2040's float operations, as Thumb code with the chip's boot ROM, against NumPy."""

import numpy as np
import pytest

from support.maths_errors import any_floats, every_pair
from support.rp2040_floats import ABSOLUTE_BOUNDS, ULP_BOUNDS, arguments, on_rp2040, worst_error

SMALLEST = 2.0**-126
EDGES = np.float32(
    [
        sign * value
        for sign in (1, -1)
        for value in (0, SMALLEST, 2.0**-64, 2.0**-63, 2.0**-24, 1 - 2.0**-24, 1, 1 + 2.0**-23)
        + (1.5, 2 - 2.0**-23, 3, 2.0**24, 2.0**24 - 1, 1.9 * 2.0**63, 1.9 * 2.0**64, 3.4028235e38)
    ]
)
ARITHMETIC = {"add": np.add, "sub": np.subtract, "mul": np.multiply}


def operands(count):
    """Edge cases, any bits, close neighbours, and short significands, which make ties."""
    random = np.random.default_rng(1)
    wild = any_floats(random, 2 * count).reshape(2, -1)
    near = np.float32(random.normal(size=(2, count)) * 2.0 ** random.integers(-13, 13, (2, count)))
    short = (near.view(np.int32) & -1 << random.integers(8, 16, near.shape, np.int32)).view("f")
    twins = [wild[0], (wild[0].view(np.int32) ^ random.integers(0, 256, count, np.int32)).view("f")]
    both = np.hstack([every_pair(EDGES), wild, near, short, twins])
    return both[:, (np.isfinite(both) & ((both == 0) | (abs(both) >= SMALLEST))).all(axis=0)]


@pytest.mark.parametrize("op", ARITHMETIC)
def test_arithmetic_rounds_as_ieee_754(op):
    first, second = operands(50_000)
    found = on_rp2040(op, first, second).view(np.float32)
    with np.errstate(all="ignore"):
        wanted = ARITHMETIC[op](first, second)
    normal = np.isfinite(wanted) & (abs(wanted) > SMALLEST)
    assert (found[normal] == wanted[normal]).all()
    assert not np.isfinite(found[np.isinf(wanted)]).any()
    assert (abs(found[abs(wanted) <= SMALLEST]) <= SMALLEST).all()


@pytest.mark.parametrize("op", [*ARITHMETIC, "sin", "cos"])
def test_an_overflow_never_turns_finite_again(op):
    bad, other = np.meshgrid(np.float32([np.inf, -np.inf, np.nan]), EDGES)
    orders = [(bad, other), (other, bad)] if op in ARITHMETIC else [(bad,)]
    for order in orders:
        assert not np.isfinite(on_rp2040(op, *(a.ravel() for a in order)).view("f")).any()


@pytest.mark.parametrize("op", ["lt", "le", "eq", "ne"])
def test_comparisons_agree_also_with_a_constant(op):
    compare = getattr(np.ndarray, f"__{op}__")
    first, second = every_pair(EDGES)
    assert (on_rp2040(op, first, second) == compare(first, second)).all()
    for constant in (0.0, -0.0, 1.5, -1.5):
        same = np.full_like(EDGES, constant)
        assert (on_rp2040(op, EDGES, constant) == compare(EDGES, same)).all()
        assert (on_rp2040(op, constant, EDGES) == compare(same, EDGES)).all()


def test_integers_convert_both_ways():
    random = np.random.default_rng(2)
    whole = random.integers(-(2**31), 2**31, 20_000, np.int32) >> random.integers(
        0, 32, 20_000, "i"
    )
    whole = np.append(whole, np.int32([0, -(2**31), 2**31 - 1, 2**24 + 1, 2**24 + 3]))
    assert (on_rp2040("to_float", whole).view("f") == np.float32(whole)).all()
    numbers = np.float32(whole * 0.37)
    assert (on_rp2040("to_int", numbers) == np.trunc(numbers)).all()


@pytest.mark.parametrize("op", [*ULP_BOUNDS])
def test_math_is_accurate_over_its_whole_range(op):
    assert worst_error(op, arguments(op, 20_000)) <= ULP_BOUNDS[op]


@pytest.mark.parametrize("op", ["sin", "cos"])
def test_sine_and_cosine_are_close_even_at_their_zeros(op):
    zeros = np.float32(np.arange(1, 5000) * np.pi / 2)
    error = on_rp2040(op, zeros).view("f") - getattr(np, op)(np.float64(zeros))
    assert abs(error[abs(getattr(np, op)(zeros)) < 0.5]).max() < ABSOLUTE_BOUNDS[op]


def test_the_exponential_of_an_impossible_weight_is_zero():
    found = on_rp2040("exp", np.float32([-1e30, -200, -88, 0, -0.0, 89, 1e30])).view("f")
    assert found.tolist() == [0, 0, 0, 1, 1, np.inf, np.inf]
