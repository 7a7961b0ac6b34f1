"""What the float32 routines are made of: bit patterns, constants and polynomials."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from microbayes_host.compiler.ir.program import Function, Type
from microbayes_host.compiler.ir.symbols import Condition, Integer, Number, Symbol
from microbayes_host.compiler.native.machine import MachineBuilder

Writer = Callable[..., Number]

SIGN = -(1 << 31)
INFINITY = 0x7F800000
FRACTION_BITS = 23
FRACTION = (1 << FRACTION_BITS) - 1
BIAS = 127


def signed(word: int) -> int:
    """The low 32 bits, as the program writes an INT."""
    return (word - SIGN) % (1 << 32) + SIGN


def pattern(value: float) -> int:
    return int(np.float32(value).view(np.int32))


def pieces(value: float, *widths: int) -> list[float]:
    """Terms with so many significant bits each, and the rest. Short terms multiply exactly."""
    terms: list[float] = []
    for width in widths:
        fraction, exponent = math.frexp(value - sum(terms))
        terms.append(math.ldexp(round(math.ldexp(fraction, width)), exponent - width))
    return [*terms, float(np.float32(value - sum(terms)))]


def fit(function: Callable, low: float, high: float, degree: int) -> list[float]:
    """Coefficients, lowest first, that meet the function at the interval's Chebyshev points."""
    series = Chebyshev.interpolate(function, degree, domain=(low, high))
    return [float(value) for value in series.convert(kind=Polynomial).coef]


def fit_odd(function: Callable, limit: float, degree: int) -> list[float]:
    """P, such that function(x) = x + x^3 P(x^2) for |x| up to the limit."""
    return fit(lambda z: (function(np.sqrt(z)) / np.sqrt(z) - 1) / z, 0, limit**2, degree)


def horner(x: Number, coefficients: Sequence[float]) -> Number:
    total: Number = float(np.float32(coefficients[-1]))
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + float(np.float32(coefficient))
    return total


def odd_polynomial(x: Number, coefficients: Sequence[float]) -> Number:
    return x + x * (x * x * horner(x * x, coefficients))


class Library:
    """The routines that have been called so far, callees first."""

    def __init__(self, prefix: str, fpu: bool) -> None:
        self.prefix, self.fpu = prefix, fpu
        self.functions: dict[Writer, Function] = {}

    def call(self, caller: MachineBuilder, writer: Writer, *arguments: Number) -> Symbol:
        if writer not in self.functions:
            name = f"{self.prefix}_{writer.__name__.lstrip('_')}"
            b = Routine(name, *map(caller.type_of, arguments))
            b.library = self
            b.give(value := writer(b, *b.parameters))
            self.functions[writer] = replace(b.finish(), result=b.type_of(value))
        return caller.call(self.functions[writer], *arguments)


class Routine(MachineBuilder):
    """Writes one routine of a library."""

    library: Library

    def run(self, writer: Writer, *arguments: Number) -> Symbol:
        return self.library.call(self, writer, *arguments)

    def give_if(self, condition: Condition, value: Callable[[], Number]) -> None:
        with self.when(condition):
            self.give(value())

    def magnitude(self, x: Number) -> Integer:
        """The bits of |x|. They order as the floats do, with NaN above infinity."""
        return self.to_bits(x) & ~SIGN

    def flip(self, x: Number, word: Integer) -> Symbol:
        """-x if the word's top bit is set, else x."""
        return self.from_bits(self.to_bits(x) ^ word & SIGN)

    def to_int(self, x: Number) -> Symbol:
        return self.operation("to_int", x, result=Type.INT)

    def ushr(self, word: Integer, count: Integer) -> Symbol:
        return self.operation("ushr", word, count)

    def mul_high(self, first: Integer, second: Integer) -> Symbol:
        return self.operation("mul_high", first, second)

    def fixed_horner(self, x: Integer, coefficients: Sequence[float], point: int) -> Integer:
        """A polynomial of x / 2^32, times 2^point. Partial sums are held as magnitudes."""
        words = [signed(round(abs(value) * 2**point)) for value in coefficients]
        total: Integer = words[-1]
        for k in reversed(range(len(words) - 1)):
            term = self.mul_high(x, total)
            total = words[k] + (term if coefficients[k] * coefficients[k + 1] > 0 else -term)
        return total


def floor(b: Routine, x: Number) -> Number:
    b.give_if(b.magnitude(x) >= pattern(2.0**FRACTION_BITS), lambda: x)
    whole = b.as_float(b.to_int(x))
    b.give_if(x < whole, lambda: whole - 1.0)
    return b.math.copysign(whole, x)


def nearest(b: Routine, x: Number) -> Number:
    """A float this large has no fraction, so the sum is rounded as `round` does it."""
    large = 2.0**FRACTION_BITS
    b.give_if(b.magnitude(x) >= pattern(large), lambda: x)
    return b.math.copysign((b.math.fabs(x) + large) - large, x)


def floor_quotient(b: Routine, a: Integer, c: Integer) -> Number:
    """Few chips divide whole numbers. A float quotient, and one of what is left, come within 1."""
    a, c = b.select(c < 0, -a, a), b.select(c < 0, -c, c)
    quotient = b.to_int(b.as_float(a) / b.as_float(c))
    quotient += b.to_int(b.as_float(a - quotient * c) / b.as_float(c))
    left = a - quotient * c
    return quotient + b.select(left < 0, -1, b.select(left < c, 0, 1))
