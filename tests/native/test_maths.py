import copy

import numpy as np
import pytest

from microbayes_host.compiler.ir.builder import Builder
from microbayes_host.compiler.ir.program import Node, Type, walk
from microbayes_host.compiler.native.maths import ROUTINES, replace_maths
from support.elementwise import HostRoutine, on_riscv, operation
from support.maths_errors import SPECIAL, TWO_ARGUMENTS, any_floats, errors, every_pair, pairs

# The floats nearest to a multiple of pi / 2 leave the fewest digits after the reduction.
NEAR_QUARTER_TURNS = np.float32([*np.arange(-500, 500) * (np.pi / 2), 16367173 * 2.0**72])


def arguments(op):
    random = np.random.default_rng(3)
    if op in TWO_ARGUMENTS:
        parts = zip(pairs(op, random, 90_000), every_pair(SPECIAL), strict=True)
        return [np.concatenate(part) for part in parts]
    usual = [random.uniform(-limit, limit, 30_000) for limit in (2, 110)]
    parts = [any_floats(random, 30_000), *np.float32(usual), SPECIAL, NEAR_QUARTER_TURNS]
    return [np.concatenate(parts)]


def assert_close(op, found, given):
    error = errors(op, found, *given)
    worst = error.argmax()
    assert error[worst] <= (0 if op in ("floor", "round") else 2.5), [
        array[worst] for array in given
    ]


@pytest.mark.parametrize("fused", [False, True])
@pytest.mark.parametrize("op", ROUTINES)
def test_error_with_an_fpu(op, fused):
    given = arguments(op)
    assert_close(op, HostRoutine(op, len(given), fused=fused)(*given), given)


@pytest.mark.parametrize("op", ROUTINES)
def test_error_on_riscv(op):
    given = arguments(op)
    assert_close(op, on_riscv(operation(op), *given).view(np.float32), given)


@pytest.mark.parametrize("fpu", [False, True])
@pytest.mark.parametrize(
    ("op", "given", "expected"),
    [
        ("exp", [-1e30], 0),
        ("exp", [0], 1),
        ("log", [1], 0),
        ("cos", [0], 1),
        ("acos", [1], 0),
        ("cosh", [0], 1),
        ("pow", [-2, 3], -8),
        ("pow", [-2, -2], 0.25),
        ("pow", [0, 0], 1),
    ],
)
def test_exact_values(op, given, expected, fpu):
    assert HostRoutine(op, len(given), fpu)(*np.float32(given)[:, None]) == [expected]


def operations(function):
    return [statement.op for statement in walk(function.body) if isinstance(statement, Node)]


def test_only_the_routines_in_use_are_added_and_the_input_stays():
    b = Builder("f", Type.FLOAT, result=Type.FLOAT)
    b.give(b.math.exp(b.math.floor(b.parameters[0])))
    function = b.finish()
    before = copy.deepcopy(function)

    routine, caller = replace_maths([function], keep=["exp"])

    assert routine.name == "math_floor"
    assert operations(caller)[-2:] == ["call", "exp"]
    assert repr(function) == repr(before)
