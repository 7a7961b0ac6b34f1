"""Division and square root, rounded as IEEE 754 asks, from fused multiply-adds.

The FPU has neither. Its helper instructions for them are not used, because emulators skip those,
and so no test could tell a right sequence from a wrong one.
"""

import math

from microbayes_host.compiler.ir.symbols import Condition, Integer, Number, Symbol, as_integer
from microbayes_host.compiler.native.maths_parts import (
    BIAS,
    FRACTION,
    FRACTION_BITS,
    INFINITY,
    SIGN,
    Routine,
    pattern,
)

# Within 2 to the power of plus or minus this, no step of the quick ways leaves the normal range.
_ORDINARY = 60
# Less a float's bits, this is its reciprocal within 12.5%. It is exact next to powers of two,
# which is where a quotient is hardest to round.
_RECIPROCAL = 2 * pattern(1.0)
# Less half a float's bits, this is the reciprocal of its root within 3.5%.
_RECIPROCAL_ROOT = 0x5F376000


def _more(b: Routine, total: Number, first: Number, second: Number) -> Symbol:
    """total + first * second, rounded once."""
    return b.operation("fma", first, second, total)


def _less(b: Routine, total: Number, first: Number, second: Number) -> Symbol:
    """total - first * second, rounded once."""
    return b.operation("fms", first, second, total)


def _exponent(b: Routine, x: Number) -> Integer:
    return b.ushr(b.to_bits(x), FRACTION_BITS) & 255


def _is_ordinary(b: Routine, exponent: Integer) -> Condition:
    return b.below(exponent - (BIAS - _ORDINARY), 2 * _ORDINARY)


def divide(b: Routine, x: Number, y: Number) -> Number:
    with b.when(_is_ordinary(b, _exponent(b, x)) & _is_ordinary(b, _exponent(b, y))):
        inverse = b.from_bits(_RECIPROCAL - b.to_bits(y))
        error = _less(b, 1.0, y, inverse)
        for _ in range(3):
            inverse, error = _more(b, inverse, inverse, error), error * error
        quotient = x * inverse
        inverse = _more(b, inverse, inverse, _less(b, 1.0, y, inverse))
        # The first correction leaves less than an ulp, so the second one's remainder is exact.
        for _ in range(2):
            quotient = _more(b, quotient, inverse, _less(b, x, y, quotient))
        b.give(quotient)
    return _divide_any(b, x, y)


def _divide_any(b: Routine, x: Number, y: Number) -> Number:
    """Long division, for zeros, infinities, NaN, and the far ends of the range."""
    top, bottom = b.magnitude(x), b.magnitude(y)
    sign = (b.to_bits(x) ^ b.to_bits(y)) & SIGN
    with b.when(b.negate(b.below(top - 1, INFINITY - 1) & b.below(bottom - 1, INFINITY - 1))):
        b.give_if((top > INFINITY) | (bottom > INFINITY) | (top == bottom), lambda: math.nan)
        b.give(b.from_bits(sign | b.select(top > bottom, INFINITY, 0)))
    (top, high), (bottom, low) = _unpacked(b, top), _unpacked(b, bottom)
    doubling = b.select(top < bottom, 1, 0)
    # One less than the exponent field, to which the quotient's leading bit is added.
    scale = high - low - doubling + (BIAS - 1)
    b.give_if(scale >= 254, lambda: b.from_bits(sign | INFINITY))
    remainder, digits = b.cell(top << doubling), b.cell(0)
    with b.loop(0, FRACTION_BITS + 2 + as_integer(b.math.min(scale, 0))):
        digits.value <<= 1
        with b.when(remainder.value >= bottom):
            remainder.value -= bottom
            digits.value += 1
        remainder.value <<= 1
    kept = digits.value >> 1
    up = digits.value & 1 & b.select(remainder.value != 0, 1, kept)
    return b.from_bits(sign | (as_integer(b.math.max(scale, 0)) << FRACTION_BITS) + kept + up)


def _unpacked(b: Routine, magnitude: Integer) -> tuple[Integer, Integer]:
    """A significand of 24 bits, and its exponent field, which a subnormal takes below 1."""
    shift = as_integer(b.math.max(b.operation("clz", magnitude) - 8, 0))
    shifted = magnitude << shift
    return shifted & FRACTION | FRACTION + 1, (shifted >> FRACTION_BITS) - shift


def square_root(b: Routine, x: Number) -> Number:
    bits = b.to_bits(x)
    b.give_if(_is_ordinary(b, b.ushr(bits, FRACTION_BITS)), lambda: b.run(_ordinary_root, x))
    b.give_if((b.magnitude(x) == 0) | (bits == INFINITY), lambda: x)
    b.give_if(b.below(INFINITY, bits), lambda: math.nan)
    # Move an even power of two aside.
    significand, exponent = _unpacked(b, bits)
    half = exponent - BIAS >> 1
    near_one = b.from_bits(significand + (exponent - 2 * half - 1 << FRACTION_BITS))
    return b.from_bits(b.to_bits(b.run(_ordinary_root, near_one)) + (half << FRACTION_BITS))


def _ordinary_root(b: Routine, x: Number) -> Number:
    inverse = b.from_bits(_RECIPROCAL_ROOT - b.ushr(b.to_bits(x), 1))
    root, half_inverse = x * inverse, 0.5 * inverse
    for _ in range(2):
        error = _less(b, 0.5, root, half_inverse)
        root, half_inverse = (_more(b, value, value, error) for value in (root, half_inverse))
    root = _more(b, root, half_inverse, _less(b, x, root, root))
    error = _less(b, 0.5, root, half_inverse)
    half_inverse = _more(b, half_inverse, half_inverse, error + error)
    return _more(b, root, half_inverse, _less(b, x, root, root))
