"""Seeded random programs through the Xtensa back end, against an interpreter."""

import random

import numpy as np
import pytest

from microbayes_host.compiler.ir.program import Type
from microbayes_host.compiler.native.machine import MachineBuilder
from microbayes_host.compiler.native.maths import ROUTINES
from microbayes_host.errors import CompileError
from support.elementwise import operation
from support.interpreter import evaluate
from support.maths_errors import SPECIAL, TWO_ARGUMENTS, any_floats, errors, every_pair, pairs
from support.xtensa import on_xtensa

INTEGERS = (0, 1, -1, 2, 7, 9, 47, 255, 256, -129, 2048, 0xFFFF, 0x12345678, -(1 << 31))
FLOATS = (0.0, 1.0, 2.0, 0.5, -3.0, 100.25)


class Author:
    """Writes a random function body. Floats stay short, so that fusing changes no result."""

    def __init__(self, b, draw, numbers, callees):
        self.b, self.draw, self.callees = b, draw, callees
        self.numbers = {Type.INT: [], Type.FLOAT: [], Type.BOOL: []}
        for number in numbers:
            self.keep(number)
        self.keep(self.shortened(numbers[0]))
        self.keep(numbers[0] < 0)
        kinds = draw.choices(list(self.numbers), k=draw.choice((3, 12, 40)))
        self.cells = [b.cell(self.pick(kind)) for kind in kinds]
        self.attempts = 0

    def keep(self, number):
        self.numbers[self.b.type_of(number)].append(number)

    def pick(self, kind):
        return self.draw.choice(self.numbers[kind])

    def any(self, kind):
        constants = {Type.INT: INTEGERS, Type.FLOAT: FLOATS, Type.BOOL: (False, True)}[kind]
        return self.draw.choice(constants) if self.draw.random() < 0.3 else self.pick(kind)

    def shortened(self, word):
        return self.b.as_float((word & 255) - 100) * 0.25

    def condition(self):
        b, draw = self.b, self.draw
        op = draw.choice(("lt", "le", "eq", "ne", "ult", "and", "or", "not", "old"))
        if op == "old":
            return self.pick(Type.BOOL)
        if op in ("and", "or", "not"):
            return b.operation(op, *(self.condition() for _ in range(1 + (op != "not"))))
        kind = Type.INT if op == "ult" else draw.choice((Type.INT, Type.FLOAT))
        return b.operation(op, self.any(kind), self.any(kind), result=Type.BOOL)

    def integer(self):
        b, draw, word = self.b, self.draw, self.any(Type.INT)
        op = draw.choice(("add", "sub", "mul", "and", "or", "xor", "mul_high", "neg", "clz", ""))
        if op in ("neg", "clz"):
            return b.operation(op, word)
        count = draw.choice((1, 2, draw.randrange(32), self.pick(Type.INT) & 31))
        shifted = b.operation(draw.choice(("shl", "shr", "ushr")), word, count)
        return b.operation(op, draw.choice((word, shifted)), self.any(Type.INT)) if op else shifted

    def real(self):
        x, y, z = self.pick(Type.FLOAT), self.any(Type.FLOAT), self.pick(Type.FLOAT)
        value = self.draw.choice((x * y + z, z - x * y, x * y - z, abs(x) - z, x / (abs(z) + 1)))
        return self.shortened(self.b.operation("to_int", value * 16, result=Type.INT))

    def total(self):
        total = self.pick(Type.INT)
        numbers = [*self.numbers[Type.INT], *self.numbers[Type.FLOAT]]
        for number in numbers + [cell.value for cell in self.cells]:
            if self.b.type_of(number) is Type.BOOL:
                number = self.b.select(number, 5, 3)
            elif self.b.type_of(number) is Type.FLOAT:
                number = self.b.operation("to_int", number * 4, result=Type.INT)
            total = total * 31 + number
        return total

    def block(self, depth):
        lengths = {kind: len(numbers) for kind, numbers in self.numbers.items()}
        self.statements(depth)
        self.numbers = {kind: self.numbers[kind][:length] for kind, length in lengths.items()}

    def statements(self, depth):
        for _ in range(self.draw.randrange(2, 6 + 8 * depth)):
            if depth and self.draw.random() < 0.2:
                self.nested(depth - 1)
            else:
                self.simple()

    def simple(self):
        b, draw = self.b, self.draw
        cell, kind = draw.choice(self.cells), draw.choice((Type.INT, Type.FLOAT))
        match draw.randrange(9):
            case 0 | 1 | 2:
                self.keep(draw.choice((self.integer, self.real, self.real, self.condition))())
            case 3:
                self.keep(b.select(self.condition(), self.pick(kind), self.any(kind)))
            case 4:
                self.keep(cell.value)
            case 5 if self.callees:
                callee = draw.choice(self.callees)
                self.keep(b.call(callee, *(self.any(p.type) for p in callee.parameters)))
            case 6 if self.attempts:
                b.require(self.condition() | self.condition())
            case _:
                cell.value = self.any(b.type_of(cell.value))

    def nested(self, depth):
        b, draw = self.b, self.draw
        match draw.randrange(4):
            case 0:
                b.choose(self.condition(), *[lambda: self.block(depth) or 0] * 2)
            case 1:
                ends = (draw.choice((0, 3, self.pick(Type.INT) & 3)) for _ in range(2))
                with b.loop(*ends, draw.choice((1, -1))) as index:
                    self.numbers[Type.INT].append(index)
                    self.block(depth)
                    self.numbers[Type.INT].pop()
            case 2:
                left = b.cell(self.pick(Type.INT) & 3)
                with b.loop_while(lambda: (left.value > 0) & self.condition()):
                    self.block(depth)
                    left.value -= 1
            case 3:
                with b.attempt(lambda: self.block(depth)):
                    self.attempts += 1
                    self.block(depth)
                    self.attempts -= 1


def random_function(draw, kinds, result, depth, callees):
    b = MachineBuilder(f"random_{len(callees)}", *kinds, result=result)
    author = Author(b, draw, b.parameters, callees)
    author.statements(depth)
    b.give(author.total() if result is Type.INT else author.shortened(author.total()))
    return b.finish()


def words(seed):
    return np.random.default_rng(seed).integers(-(1 << 31), 1 << 31, (3, 10), dtype=np.int32)


@pytest.mark.parametrize("seed", range(25))
def test_a_random_program(seed):
    draw, functions = random.Random(seed), []
    for _ in range(2):
        result, *others = draw.choices((Type.INT, Type.FLOAT), k=draw.randrange(1, 7))
        functions.append(random_function(draw, [Type.INT, *others], result, 1, functions))
    functions.append(main := random_function(draw, [Type.INT] * 3, Type.INT, 3, functions))

    found = on_xtensa(lambda b, *row: b.call(main, *row), *words(seed), callees=functions)

    assert found.tolist() == [evaluate(main, *row) for row in words(seed).T.tolist()]


def many_at_once(count):
    def write(b, word, *_):
        numbers = [b.as_float((word & 255) + k) for k in range(count)]
        return b.operation("to_int", sum(reversed(numbers)), result=Type.INT)

    return write


def test_a_frame_beyond_the_reach_of_one_load():
    given = words(0)
    expected = 600 * (given[0] & 255) + sum(range(600))
    assert on_xtensa(many_at_once(600), *given).tolist() == expected.tolist()


def test_a_frame_that_could_overflow_the_stack_is_refused():
    with pytest.raises(CompileError, match="bytes of stack"):
        on_xtensa(many_at_once(900), *words(0))


@pytest.mark.parametrize("op", ["lt", "le", "eq", "ne"])
@pytest.mark.parametrize("negated", [False, True])
def test_comparisons_with_nan_and_infinity(op, negated):
    def write(b, x, y):
        holds = b.operation(op, x, y, result=Type.BOOL)
        return b.choose(b.negate(holds) if negated else holds, lambda: 1, 0)

    x, y = every_pair(SPECIAL)
    assert on_xtensa(write, x, y).tolist() == (getattr(x, f"__{op}__")(y) ^ negated).tolist()


@pytest.mark.parametrize("op", ROUTINES)
def test_the_math_routines(op):
    draw = np.random.default_rng(3)
    usual = np.concatenate([any_floats(draw, 20_000), np.float32(draw.uniform(-2, 2, 20_000))])
    given = pairs(op, draw, 40_000) if op in TWO_ARGUMENTS else [np.append(usual, SPECIAL)]
    found = on_xtensa(operation(op), *given).view(np.float32)
    assert errors(op, found, *given).max() <= (0 if op in ("floor", "round") else 2.5)
