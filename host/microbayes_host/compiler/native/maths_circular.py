"""The circular functions and their inverses, in float32."""

import math

import numpy as np

from microbayes_host.compiler.ir.symbols import Integer, Number
from microbayes_host.compiler.native.maths_parts import (
    BIAS,
    FRACTION,
    FRACTION_BITS,
    INFINITY,
    Routine,
    fit,
    fit_odd,
    horner,
    odd_polynomial,
    pattern,
    pieces,
    signed,
)

# What `sine` adds to its angle, in quarter turns.
QUARTERS = {"sin": 0, "cos": 1}
# Below this, sin x rounds to x and cos x to 1.
_TINY_EXPONENT = -12
_ARCSINE_LIMIT = 0.625
_HALF_PI, _HALF_PI_REST = pieces(math.pi / 2, 24)


def sine(b: Routine, x: Number, quarters: Integer) -> Number:
    """sin(x + quarters * pi / 2), for 0 or 1 quarters."""
    if not b.library.fpu:
        return _fixed_sine(b, x, quarters)
    tiny = pattern(2.0**_TINY_EXPONENT)
    is_usual = b.below(b.magnitude(x) - tiny, pattern(200.0) - tiny)
    b.give_if(b.negate(is_usual), lambda: b.run(_fixed_sine, x, quarters))
    # The offset keeps the sum positive, so that truncating rounds it.
    turns = b.to_int(x * (2 / math.pi) + 128.5) - 128
    rest = x
    for piece in pieces(math.pi / 2, 17, 17):
        rest = rest - b.as_float(turns) * piece
    quadrant, square, limit = turns + quarters, rest * rest, 0.7855
    cosine = fit(lambda z: (np.cos(np.sqrt(z)) - 1 + z / 2) / z**2, 0, limit**2, 2)
    value = b.choose(
        quadrant & 1 == 0,
        lambda: rest * (1.0 + square * horner(square, fit_odd(np.sin, limit, 2))),
        lambda: horner(square, [1.0, -0.5, *cosine]),
    )
    return b.flip(value, quadrant << 30)


def _fixed_sine(b: Routine, x: Number, quarters: Integer) -> Number:
    """`sine` in integer arithmetic, for any x."""
    size = b.magnitude(x)
    b.give_if(size < pattern(2.0**_TINY_EXPONENT), lambda: b.select(quarters == 0, x, 1.0))
    b.give_if(size >= INFINITY, lambda: math.nan)
    high, low = _turns(b, size)
    # sin(-x) = sin(x + pi), and cos(-x) = cos(x).
    start = b.select(quarters == 0, b.to_bits(x) - size, 1 << 30)
    quadrant = high + (1 << 29) + start
    # The distance to the nearest quarter turn, in 2^-32 and 2^-64 of an eighth of a turn.
    behind = high << 2 >> 31
    high, low = (high << 3 | b.ushr(low, 29)) ^ behind, low << 3 ^ behind
    square, eighth = b.mul_high(high, high), math.pi / 4
    with b.when(quadrant << 1 < 0):
        cosine = fit(lambda z: np.cos(eighth * np.sqrt(z)), 0, 1, 4)
        b.give(_scaled(b, b.fixed_horner(square, cosine, 30), 30 << FRACTION_BITS, quadrant))
    ratio = fit(lambda z: np.sin(eighth * np.sqrt(z)) / np.sqrt(z), 0, 1, 3)
    upper, lower, scale = b.cell(high), b.cell(low), b.cell(31 << FRACTION_BITS)
    # No float32 is within 2^-40 of a quarter turn, so this ends.
    with b.loop_while(lambda: b.ushr(upper.value, 29) == 0):
        upper.value = upper.value << 3 | b.ushr(lower.value, 29)
        lower.value <<= 3
        scale.value += 3 << FRACTION_BITS
    value = b.mul_high(upper.value, b.fixed_horner(square, ratio, 31))
    return _scaled(b, value, scale.value, quadrant ^ behind)


def _scaled(b: Routine, value: Number, scale: Integer, sign: Integer) -> Number:
    return b.flip(b.from_bits(b.to_bits(b.as_float(value)) - scale), sign)


def _turns(b: Routine, size: Integer) -> tuple[Integer, Integer]:
    """The fraction of |x| / 2 pi, to 64 bits: Payne and Hanek's reduction.

    Earlier bits of 1 / 2 pi give whole turns and later ones too little, so 96 of them do.
    """
    lead = FRACTION_BITS - _TINY_EXPONENT
    count = 8
    digits = _inverse_turn(32 * count - lead)
    words = [signed(digits >> 32 * k) for k in reversed(range(count))]
    place = (size >> FRACTION_BITS) - (BIAS + _TINY_EXPONENT)

    def window(first: int) -> list[Integer]:
        here: list[Integer] = [*words[first : first + 4]]
        if first + 4 == count:
            return here
        return b.choose(place < 32 * (first + 1), lambda: here, lambda: window(first + 1))

    chosen, shift = window(0), place & 31
    first, second, third = (
        b.operation("shl", word, shift) | b.ushr(_halved(b, following), shift ^ 31)
        for word, following in zip(chosen, chosen[1:], strict=False)
    )
    significand = size & FRACTION | FRACTION + 1
    middle = significand * second
    low = middle + b.mul_high(significand, third)
    carry = b.select(b.below(low, middle), 1, 0)
    return significand * first + b.mul_high(significand, second) + carry, low


def _halved(b: Routine, word: Integer) -> Integer:
    return word >> 1 & 0x7FFFFFFF if isinstance(word, int) else b.ushr(word, 1)


def _inverse_turn(bits: int) -> int:
    """2^bits / 2 pi, from Machin's formula."""
    one = 1 << bits + 32

    def arccot(n: int) -> int:
        return sum((-1) ** k * (one // n ** (2 * k + 1) // (2 * k + 1)) for k in range(bits))

    return (one << bits) // (32 * arccot(5) - 8 * arccot(239))


def tan(b: Routine, x: Number) -> Number:
    # The quotient adds both errors, so it takes the more exact routine.
    exact = _fixed_sine if b.library.fpu else sine
    b.give_if(b.magnitude(x) >= INFINITY, lambda: math.nan)
    return b.run(exact, x, 0) / b.run(exact, x, 1)


def _small_arcsine(b: Routine, x: Number) -> Number:
    return odd_polynomial(x, fit_odd(np.arcsin, _ARCSINE_LIMIT, 6))


def _small_arccosine(b: Routine, x: Number) -> Number:
    """acos |x|, for |x| near 1."""
    half = b.run(_small_arcsine, b.math.sqrt(0.5 - 0.5 * b.math.fabs(x)))
    return half + half


def asin(b: Routine, x: Number) -> Number:
    b.give_if(b.magnitude(x) > pattern(1.0), lambda: math.nan)
    b.give_if(b.magnitude(x) < pattern(2.0**_TINY_EXPONENT), lambda: x)
    b.give_if(b.magnitude(x) <= pattern(_ARCSINE_LIMIT), lambda: b.run(_small_arcsine, x))
    return b.math.copysign(_HALF_PI - _small_arccosine(b, x) + _HALF_PI_REST, x)


def acos(b: Routine, x: Number) -> Number:
    b.give_if(b.magnitude(x) > pattern(1.0), lambda: math.nan)
    b.give_if(
        b.magnitude(x) <= pattern(_ARCSINE_LIMIT),
        lambda: _HALF_PI - b.run(_small_arcsine, x) + _HALF_PI_REST,
    )
    return _mirrored(b, _small_arccosine(b, x), x)


def _mirrored(b: Routine, angle: Number, x: Number) -> Number:
    return b.choose(b.to_bits(x) < 0, lambda: 2 * _HALF_PI - (angle - 2 * _HALF_PI_REST), angle)


def atan2(b: Routine, y: Number, x: Number) -> Number:
    rise, run = b.magnitude(y), b.magnitude(x)
    steep = rise > run
    small, large = b.select(steep, run, rise), b.select(steep, rise, run)
    b.give_if(large > INFINITY, lambda: math.nan)
    # Equal sizes may be two zeros or two infinities, which do not divide.
    slope = b.choose(
        small == large,
        lambda: b.select(large == 0, 0.0, 1.0),
        lambda: b.from_bits(small) / b.from_bits(large),
    )
    flat = odd_polynomial(slope, fit_odd(np.arctan, 1.0, 8))
    angle = b.choose(steep, lambda: _HALF_PI - (flat - _HALF_PI_REST), flat)
    return b.math.copysign(_mirrored(b, angle, x), y)
