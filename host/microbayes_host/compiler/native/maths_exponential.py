"""Exponentials, logarithms and the hyperbolic functions, in float32."""

import math

import numpy as np

from microbayes_host.compiler.ir.symbols import Integer, Number
from microbayes_host.compiler.native.maths_parts import (
    BIAS,
    FRACTION,
    FRACTION_BITS,
    INFINITY,
    SIGN,
    Routine,
    fit,
    fit_odd,
    horner,
    odd_polynomial,
    pattern,
    pieces,
    signed,
)

_LOG_2, _LOG_2_REST = pieces(math.log(2), 15)
# Within this, e^x is a normal number; beyond the other it is 0 or infinite.
_NORMAL_LIMIT, _LIMIT = 86.0, 104.0


def _exp_parts(b: Routine, x: Number, extra: Number = 0.0) -> tuple[Number, Integer]:
    """e^(x + extra) as a factor near 1 and a power of two."""
    # The offset keeps the sum positive, so that truncating rounds it.
    twos = b.to_int((x + extra) * math.log2(math.e) + 256.5) - 256
    count = b.as_float(twos)
    rest = x - count * _LOG_2 + (extra - count * _LOG_2_REST)
    curve = fit(lambda r: (np.expm1(r) - r) / r**2, -0.3467, 0.3468, 4)
    return 1.0 + (rest + rest * rest * horner(rest, curve)), twos


def exp(b: Routine, x: Number) -> Number:
    b.give_if(b.magnitude(x) > pattern(_NORMAL_LIMIT), lambda: b.run(_wide_exp, x, 0.0, 0))
    if not b.library.fpu:
        return _fixed_exp(b, x)
    factor, twos = _exp_parts(b, x)
    return b.from_bits(b.to_bits(factor) + (twos << FRACTION_BITS))


def _fixed_exp(b: Routine, x: Number) -> Number:
    """e^x in integer arithmetic, where that is a normal number."""
    exponent, negative = b.magnitude(x) >> FRACTION_BITS, b.to_bits(x) >> 31
    b.give_if(exponent < BIAS - 25, lambda: 1.0)
    significand = b.to_bits(x) << 8 | SIGN
    # |x| in units of 2^-32, without its whole part, and in units of 2^-24.
    fine, coarse = b.choose(
        exponent < BIAS,
        lambda: (fraction := b.ushr(significand, BIAS - 1 - exponent), b.ushr(fraction, 8)),
        lambda: (significand << exponent - (BIAS - 1), b.ushr(significand, BIAS + 7 - exponent)),
    )
    # Rounded a little further down, so that the rest is never negative.
    scaled = b.mul_high(coarse, round(math.log2(math.e) * 2**30))
    twos = (scaled ^ negative) - 2 >> 22
    rest = (fine ^ negative) - twos * signed(round(math.log(2) * 2**32))
    factor = b.fixed_horner(rest, fit(np.exp, 0, 0.6932, 6), 30)
    # It may just reach 2, which sets its top bit.
    factor, twos = b.choose(factor < 0, lambda: (b.ushr(factor, 1), twos + 1), (factor, twos))
    return b.from_bits((twos + (BIAS - 1) << FRACTION_BITS) + b.ushr(factor + 64, 7))


def _wide_exp(b: Routine, x: Number, extra: Number, doublings: Integer) -> Number:
    """e^(x + extra) * 2^doublings, which may overflow or underflow."""
    with b.when(b.magnitude(x) > pattern(_LIMIT)):
        b.give_if(b.magnitude(x) > INFINITY, lambda: x)
        b.give(b.select(b.to_bits(x) < 0, 0.0, math.inf))
    factor, twos = _exp_parts(b, x, extra)
    twos += doublings
    half = twos >> 1
    scaled = b.from_bits(b.to_bits(factor) + (half << FRACTION_BITS))
    return scaled * b.from_bits(twos - half + BIAS << FRACTION_BITS)


def _log_parts(b: Routine, size: Integer, lowest: float) -> tuple[Number, Number]:
    """A positive number's bits as a factor from `lowest` to twice that, and a power of two."""
    # A subnormal number is its bits times 2^-149.
    word, offset = b.choose(
        size <= FRACTION, lambda: (b.to_bits(b.as_float(size)), -149), (size, 0)
    )
    above = word - pattern(lowest)
    factor = b.from_bits((above & FRACTION) + pattern(lowest))
    return factor, b.as_float((above >> FRACTION_BITS) + offset)


def log(b: Routine, x: Number) -> Number:
    with b.when(b.negate(b.below(b.to_bits(x) - 1, INFINITY - 1))):
        b.give_if(b.magnitude(x) == 0, lambda: -math.inf)
        b.give(b.select(b.to_bits(x) < 0, math.nan, x))
    lowest = math.sqrt(0.5)
    factor, twos = _log_parts(b, b.to_bits(x), lowest)
    rest = factor - 1.0
    curve = fit(lambda f: (np.log1p(f) - f + f * f / 2) / f**3, lowest - 1, 2 * lowest - 1, 7)
    small = rest * rest * horner(rest, [-0.5, *curve]) + twos * _LOG_2_REST
    return twos * _LOG_2 + (rest + small)


def _halves(b: Routine, x: Number) -> tuple[Number, Number]:
    """Two terms of 12 bits, whose products with others like them are exact."""
    high = b.from_bits(b.to_bits(x) & -(1 << 12))
    return high, x - high


def _long_log(b: Routine, size: Integer) -> tuple[Number, Number]:
    """The logarithm as a term of 12 bits and a small rest, to about 2^-32 of itself."""
    factor, twos = _log_parts(b, size, 0.84375)
    pivot = 1.40625
    centre, centre_log, centre_rest = b.choose(
        factor > 1.1875, lambda: (pivot, *pieces(math.log(pivot), 14)), (1.0, 0.0, 0.0)
    )
    # log(factor / centre) = 2 atanh(s), where s = offset / (2 centre + offset).
    offset, inverse = factor - centre, 1.0 / (factor + centre)
    s = offset * inverse
    s_high = _halves(b, s)[0]
    remainder = offset - s_high * (centre + centre)
    for half in _halves(b, offset):
        remainder = remainder - s_high * half
    s_low = remainder * inverse
    s = s_high + s_low
    tail = s * (s * s) * horner(s * s, fit_odd(np.arctanh, 0.092, 2))
    whole = twos * _LOG_2 + centre_log
    small = 2.0 * (s_low + tail) + (twos * _LOG_2_REST + centre_rest)
    high = _halves(b, whole + 2.0 * s_high + small)[0]
    return high, whole - high + 2.0 * s_high + small


def power(b: Routine, x: Number, y: Number) -> Number:
    size, one = b.magnitude(x), pattern(1.0)
    b.give_if((b.magnitude(y) == 0) | (b.to_bits(x) == one), lambda: 1.0)
    b.give_if((size > INFINITY) | (b.magnitude(y) > INFINITY), lambda: math.nan)
    is_extreme = (size == 0) | (size == INFINITY)
    sign = b.cell(0)
    # Every larger float is an even number.
    with b.when((b.to_bits(x) < 0) & (b.magnitude(y) < pattern(2.0**24))):
        whole = b.to_int(y)
        is_whole = b.as_float(whole) == y
        b.give_if(b.negate(is_whole | is_extreme), lambda: math.nan)
        sign.value = b.select(is_whole, whole << 31, 0)
    b.give_if(size == one, lambda: b.from_bits(sign.value | one))
    with b.when(is_extreme | (b.magnitude(y) > pattern(2.0**32))):
        grows = (size - one ^ b.to_bits(y)) >= 0
        b.give(b.flip(b.select(grows, math.inf, 0.0), sign.value))
    log_high, log_low = _long_log(b, size)
    y_high, y_low = _halves(b, y)
    value = b.run(_wide_exp, y_high * log_high, y_low * log_high + y * log_low, 0)
    return b.flip(value, sign.value)


def sinh(b: Routine, x: Number) -> Number:
    b.give_if(b.magnitude(x) < pattern(1.0), lambda: odd_polynomial(x, fit_odd(np.sinh, 1.0, 3)))
    b.give_if(b.magnitude(x) > INFINITY, lambda: x)
    half = b.run(_wide_exp, b.math.fabs(x), 0.0, -1)
    return b.math.copysign(half - 0.25 / half, x)


def cosh(b: Routine, x: Number) -> Number:
    b.give_if(b.magnitude(x) > INFINITY, lambda: x)
    half = b.run(_wide_exp, b.math.fabs(x), 0.0, -1)
    return half + 0.25 / half


def tanh(b: Routine, x: Number) -> Number:
    limit = 0.625
    b.give_if(b.magnitude(x) > INFINITY, lambda: x)
    value = b.choose(
        b.magnitude(x) < pattern(limit),
        lambda: odd_polynomial(x, fit_odd(np.tanh, limit, 4)),
        lambda: 1.0 - 2.0 / (b.run(_wide_exp, 2.0 * b.math.fabs(x), 0.0, 0) + 1.0),
    )
    return b.math.copysign(value, x)
