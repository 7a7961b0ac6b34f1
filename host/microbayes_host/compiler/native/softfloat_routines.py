"""IEEE 754 float32 arithmetic on bit patterns, rounded to nearest, with subnormal numbers.

A significand is added to its exponent less one, not merged with it: its leading bit then restores
the exponent, and a carry out of rounding raises it.
"""

import math

import numpy as np

from microbayes_host.compiler.ir.builder import Cell
from microbayes_host.compiler.ir.symbols import Condition, Integer
from microbayes_host.compiler.native.maths_parts import (
    BIAS,
    FRACTION,
    FRACTION_BITS,
    INFINITY,
    SIGN,
    Routine,
    fit,
)

NAN = 0x7FC00000
_TOP_EXPONENT = 255


def _exponent(b: Routine, word: Integer) -> Integer:
    return b.ushr(word << 1, 24)


def _significand(word: Integer) -> Integer:
    """With its leading bit at the top of the word."""
    return word << 8 | SIGN


def _is_unusual(b: Routine, exponent: Integer) -> Condition:
    """Zero, subnormal, infinite or NaN."""
    return b.negate(b.below(exponent - 1, _TOP_EXPONENT - 1))


def _is_nan(word: Integer) -> Condition:
    return word & ~SIGN > INFINITY


def _rounded(b: Routine, word: Integer, rest: Integer) -> Integer:
    """`rest` is what was cut off, in 2^-32 of the last place. A tie goes to the even side."""
    return word + b.select(b.below(SIGN, rest | word & 1), 1, 0)


def _normalise(b: Routine, significand: Cell, exponent: Cell, count: int) -> None:
    """Shift by `count` for as long as no bit is lost. The significand must not be zero."""
    with b.loop_while(lambda: b.ushr(significand.value, 32 - count) == 0):
        significand.value <<= count
        exponent.value -= count


def _unpacked(b: Routine, word: Integer) -> tuple[Integer, Integer]:
    """Exponent and significand of a finite number that is not zero, and may be subnormal."""

    def normalised() -> tuple[Integer, Integer]:
        exponent, significand = b.cell(1), b.cell(word << 8)
        _normalise(b, significand, exponent, 1)
        return exponent.value, significand.value

    exponent = _exponent(b, word)
    return b.choose(exponent == 0, normalised, lambda: (exponent, _significand(word)))


def _out_of_range(b: Routine, sign: Integer, lower: Integer, significand: Integer) -> Integer:
    """A result that overflows or is subnormal. The significand's last bit stands for all later."""
    b.give_if(lower >= 0, lambda: sign | INFINITY)
    b.give_if(lower < -24, lambda: sign)
    # The shift of 8 - lower may be 32, so it takes two steps.
    kept = b.ushr(b.ushr(significand, 8), -lower)
    rest = significand << lower + 24
    return sign | _rounded(b, kept, rest)


def _packed(b: Routine, sign: Integer, lower: Integer, significand: Integer) -> Integer:
    """The nearest float, from the exponent less one and a significand with its top bit set."""
    is_normal = b.below(lower, _TOP_EXPONENT - 1)
    b.give_if(b.negate(is_normal), lambda: b.run(_out_of_range, sign, lower, significand))
    word = sign + (lower << FRACTION_BITS) + b.ushr(significand, 8)
    return _rounded(b, word, significand << 24)


def add(b: Routine, x: Integer, y: Integer) -> Integer:
    large, small = b.choose(b.below(x << 1, y << 1), lambda: (y, x), (x, y))
    exponent, lesser, differ = _exponent(b, large), _exponent(b, small), x ^ y < 0
    gap = exponent - lesser
    b.give_if(gap > 25, lambda: large)
    addend = b.cell(b.ushr(_significand(small), 8))
    # One test for both rare cases: within 25 of the top exponent, or zero or subnormal.
    with b.when(b.negate(b.below(lesser - 1, _TOP_EXPONENT - 26))):
        b.give_if(x ^ y == SIGN, lambda: b.select(exponent == _TOP_EXPONENT, NAN, 0))
        b.give_if(exponent == _TOP_EXPONENT, lambda: large)
        size = small & FRACTION
        b.give_if(exponent == 0, lambda: b.select(differ, large - size, large + size))
        addend.value = b.select(lesser == 0, size << 1, addend.value)
    # Mostly the exponent stays, so the sum is made in the larger number's own bits.
    kept, rest = b.ushr(addend.value, gap), addend.value << 1 << (gap ^ 31)
    with b.when(differ):
        b.give(_difference(b, large, large - kept - b.select(rest != 0, 1, 0), -rest))
    total = large + kept
    b.give_if(b.ushr(total ^ large, FRACTION_BITS) == 0, lambda: _rounded(b, total, rest))
    raised = (large | FRACTION) + 1
    b.give_if(exponent == _TOP_EXPONENT - 1, lambda: raised)
    halved = raised + b.ushr(total - raised, 1)
    return _rounded(b, halved, total << 31 | b.ushr(rest, 1))


def _difference(b: Routine, large: Integer, total: Integer, rest: Integer) -> Integer:
    b.give_if(b.ushr(total ^ large, FRACTION_BITS) == 0, lambda: _rounded(b, total, rest))
    # The borrow took the leading bit. Bits of `rest` matter only if one shift brings it back.
    significand = b.cell(total << 9 | b.ushr(rest, 23) | b.select(rest << 9 != 0, 1, 0))
    b.give_if(significand.value == 0, lambda: 0)
    lower = b.cell(_exponent(b, large) - 2)
    with b.when(significand.value >= 0):
        _normalise(b, significand, lower, 4)
        _normalise(b, significand, lower, 1)
    return _packed(b, large & SIGN, lower.value, significand.value)


def subtract(b: Routine, x: Integer, y: Integer) -> Integer:
    return b.run(add, x, y ^ SIGN)


def _operands(b: Routine, x: Integer, y: Integer, dividing: bool) -> list[Integer]:
    """Exponent and significand of each. Gives the result itself for a zero, infinity or NaN."""

    def unusual() -> list[Integer]:
        size_x, size_y = x & ~SIGN, y & ~SIGN
        vanishes = (size_x == 0) | (size_y == (INFINITY if dividing else 0))
        overflows = (size_x == INFINITY) | (size_y == (0 if dividing else INFINITY))
        b.give_if(_is_nan(x) | _is_nan(y), lambda: NAN)
        b.give_if(overflows, lambda: b.select(vanishes, NAN, (x ^ y) & SIGN | INFINITY))
        b.give_if(vanishes, lambda: (x ^ y) & SIGN)
        return [*_unpacked(b, x), *_unpacked(b, y)]

    first, second = _exponent(b, x), _exponent(b, y)
    return b.choose(
        _is_unusual(b, first) | _is_unusual(b, second),
        unusual,
        lambda: [first, _significand(x), second, _significand(y)],
    )


def multiply(b: Routine, x: Integer, y: Integer) -> Integer:
    # Adding 64 to an exponent sets its top bit for sizes from 2^-63 to 2^65.
    lift = 64 << FRACTION_BITS
    with b.when((x + lift & y + lift) << 1 < 0):
        high = b.mul_high(_significand(x), _significand(y))
        # The signs add up too, and their carry drops out.
        top = b.ushr(x, FRACTION_BITS) + b.ushr(y, FRACTION_BITS) - (BIAS + 1)
        high, top = b.choose(high < 0, lambda: (b.ushr(high, 1), top + 1), (high, top))
        # Not near overflow, and no tie.
        with b.when((top & 0xFF < 253) & (high & 0x7F != 0x40)):
            b.give((top << FRACTION_BITS) + b.ushr(high + 0x40, 7))
    is_zero = ((x << 1 == 0) | (y << 1 == 0)) & ((x | y) & ~SIGN < INFINITY)
    b.give_if(is_zero, lambda: (x ^ y) & SIGN)
    return b.run(_multiply_any, x, y)


def _multiply_any(b: Routine, x: Integer, y: Integer) -> Integer:
    x_exponent, first, y_exponent, second = _operands(b, x, y, dividing=False)
    high, lower = b.mul_high(first, second), x_exponent + y_exponent - BIAS
    high, lower = b.choose(high >= 0, lambda: (high << 1, lower - 1), (high, lower))
    return _packed(b, (x ^ y) & SIGN, lower, high | b.select(first * second != 0, 1, 0))


def divide(b: Routine, x: Integer, y: Integer) -> Integer:
    x_exponent, first, y_exponent, second = _operands(b, x, y, dividing=True)
    lower, divisor = x_exponent - y_exponent + (BIAS - 1), b.ushr(second, 8)
    rest, lower = b.choose(
        b.below(first, second),
        lambda: (b.ushr(first, 7), lower - 1),
        lambda: (b.ushr(first, 8), lower),
    )
    # 2^53 / divisor, from a parabola and one step of Newton's method. It falls short by at most
    # 1.03e-4 of itself, which leaves the quotient short by at most one.
    guess = b.fixed_horner(second << 1, fit(lambda f: 2 / (1 + f), 0, 1, 2), 30)
    inverse = b.mul_high(guess, (1 << 31) - 4 - b.mul_high(guess, second) << 1)
    quotient: Integer = 0
    for _ in range(2):
        digits = b.ushr(b.mul_high(rest << 7, inverse), 16)
        quotient, rest = (quotient << 12) + digits, (rest << 12) - digits * divisor
    sign, quotient = (x ^ y) & SIGN, quotient + b.select(rest >= divisor, 1, 0)
    # Only a subnormal quotient can be a tie.
    with b.when(b.below(lower, _TOP_EXPONENT - 1)):
        b.give(sign + (lower << FRACTION_BITS) + (quotient + 1 >> 1))
    is_exact = (rest == 0) | (rest == divisor)
    return b.run(_out_of_range, sign, lower, quotient << 7 | b.select(is_exact, 0, 1))


def square_root(b: Routine, x: Integer) -> Integer:
    with b.when(b.negate(b.below(x - 1, INFINITY - 1))):
        b.give(b.select((x << 1 == 0) | (x == INFINITY), x, NAN))
    exponent, significand = _unpacked(b, x)
    # `square` is in [1/4, 1), times 2^32. `guess` is 2^30 over its root.
    guess = b.fixed_horner(significand, fit(lambda f: 1 / np.sqrt(f), 0.5, 1, 2), 30)
    square, guess = b.choose(
        exponent & 1 == 0,
        lambda: (significand, guess),
        lambda: (
            b.ushr(significand, 1),
            guess + b.mul_high(guess, round((math.sqrt(2) - 1) * 2**32)),
        ),
    )
    # Newton's method, once for the inverse root and once for the root. Both stay too small.
    one = b.mul_high(b.mul_high(square, guess), guess)
    inverse = b.mul_high(guess, (3 << 28) - 4 - one << 2)
    root = b.mul_high(square, inverse) << 3
    root = b.ushr(root + b.mul_high(square - b.mul_high(root, root) << 2, inverse), 8)
    is_short = (square << 16) - root * (root + 1) > 0
    return (exponent + (BIAS - 2) >> 1 << FRACTION_BITS) + root + b.select(is_short, 1, 0)


def to_float(b: Routine, whole: Integer) -> Integer:
    b.give_if(whole == 0, lambda: 0)
    size, lower = b.cell(b.select(whole < 0, -whole, whole)), b.cell(BIAS + 30)
    for count in (16, 4, 1):
        _normalise(b, size, lower, count)
    word = (whole & SIGN) + (lower.value << FRACTION_BITS) + b.ushr(size.value, 8)
    return _rounded(b, word, size.value << 24)


def to_int(b: Routine, x: Integer) -> Integer:
    exponent = _exponent(b, x)
    b.give_if(exponent < BIAS, lambda: 0)
    size = b.ushr(_significand(x), BIAS + 31 - exponent & 31)
    return b.select(x < 0, -size, size)


def _ranks(b: Routine, x: Integer, y: Integer) -> list[Integer]:
    """Integers that order as the floats do. Gives false if either is NaN."""
    b.give_if(_is_nan(x) | _is_nan(y), lambda: False)
    return [b.select(word < 0, SIGN - word, word) for word in (x, y)]


def less(b: Routine, x: Integer, y: Integer) -> Condition:
    first, second = _ranks(b, x, y)
    return first < second


def less_or_equal(b: Routine, x: Integer, y: Integer) -> Condition:
    first, second = _ranks(b, x, y)
    return first <= second


def equal(b: Routine, x: Integer, y: Integer) -> Condition:
    first, second = _ranks(b, x, y)
    return first == second
