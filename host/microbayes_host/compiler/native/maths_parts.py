"""What the float32 routines are made of: bit patterns, constants and polynomials."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from microbayes_host.compiler.builder import Builder
from microbayes_host.compiler.program import Function, Type
from microbayes_host.compiler.symbols import Number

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
    return series.convert(kind=Polynomial).coef.tolist()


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
    """The routines that have been asked for so far, callees first."""

    def __init__(self, fpu: bool) -> None:
        self.fpu = fpu
        self.functions: dict[Writer, Function] = {}

    def routine(self, writer: Writer, arguments: Sequence[Number]) -> Function:
        if writer not in self.functions:
            b = Routine(self, f"math_{writer.__name__.lstrip('_')}", arguments)
            b.give(writer(b, *b.parameters))
            self.functions[writer] = b.finish()
        return self.functions[writer]


class Routine(Builder):
    """A builder with the machine's integer operations."""

    def __init__(self, library: Library, name: str, arguments: Sequence[Number]) -> None:
        super().__init__(name, *map(self.type_of, arguments), result=Type.FLOAT)
        self.library = library

    def run(self, writer: Writer, *arguments: Number) -> Number:
        return self.call(self.library.routine(writer, arguments), *arguments)

    def give_if(self, condition: Number, value: Callable[[], Number]) -> None:
        with self.when(condition):
            self.give(value())

    def bits(self, x: Number) -> Number:
        return self.operation("to_bits", x, result=Type.INT)

    def magnitude(self, x: Number) -> Number:
        """The bits of |x|. They order as the floats do, with NaN above infinity."""
        return self.bits(x) & ~SIGN

    def from_bits(self, word: Number) -> Number:
        return self.operation("from_bits", word, result=Type.FLOAT)

    def flip(self, x: Number, word: Number) -> Number:
        """-x if the word's top bit is set, else x."""
        return self.from_bits(self.bits(x) ^ word & SIGN)

    def to_int(self, x: Number) -> Number:
        return self.operation("to_int", x, result=Type.INT)

    def ushr(self, word: Number, count: Number) -> Number:
        return self.operation("ushr", word, count)

    def ult(self, first: Number, second: Number) -> Number:
        return self.operation("ult", first, second, result=Type.BOOL)

    def mul_high(self, first: Number, second: Number) -> Number:
        return self.operation("mul_high", first, second)

    def fixed_horner(self, x: Number, coefficients: Sequence[float], point: int) -> Number:
        """A polynomial of x / 2^32, times 2^point. Partial sums are held as magnitudes."""
        words = [signed(round(abs(value) * 2**point)) for value in coefficients]
        total: Number = words[-1]
        for k in reversed(range(len(words) - 1)):
            term = self.mul_high(x, total)
            total = words[k] + (term if coefficients[k] * coefficients[k + 1] > 0 else -term)
        return total


def floor(b: Routine, x: Number) -> Number:
    b.give_if(b.magnitude(x) >= pattern(2.0**FRACTION_BITS), lambda: x)
    whole = b.as_float(b.to_int(x))
    b.give_if(x < whole, lambda: whole - 1.0)
    return b.math.copysign(whole, x)
