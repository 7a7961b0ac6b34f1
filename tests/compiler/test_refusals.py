"""What cannot be compiled names its line, and the rewrite that it gives compiles."""

import pytest

from microbayes import Model, Sensor
from microbayes_host.compiler.build import build
from microbayes_host.errors import CompileError
from support.runners import model_file

MODEL = """Model(states="x", move=lambda x, u, dt, p: x, Q=1,
    sensors=Sensor("z", lambda x, known, p: function(x[0]), R=1))"""
# What is refused, words of the advice, and the function that follows the advice.
CASES = [
    ("return {0: 1.5, 1: 2.5}[int(x)]", "Put the values in a list", "return [1.5, 2.5][int(x)]"),
    ("return sum(T[int(x) : int(x) + 2])", "one by one", "return T[int(x)] + T[int(x) + 1]"),
    ("return '.#'[int(x)] == '#'", "Make it bytes", "return b'.#'[int(x)] == ord('#')"),
    (
        "return sum(x * k for k in range(int(x)))",
        "`for` statement",
        "total = 0\n    for k in range(int(x)): total += x * k\n    return total",
    ),
    (
        "return T[bisect(T, x) - 1]",
        "with `if`, loops",
        "k = 0\n    while k < len(T) and T[k] <= x: k += 1\n    return T[k - 1]",
    ),
    (
        "return sum([t for t in T[::9] if t > x])",
        "a weight of 0",
        "return sum([t * (t > x) for t in T[::9]])",
    ),
    (
        "if x < 0: raise ValueError('negative')\n    return x",
        "raise ArithmeticError",
        "if x < 0: raise ArithmeticError('negative')\n    return x",
    ),
    (
        "return x if x < 1 else function(x / 2)",
        "`while` loop",
        "while x >= 1: x /= 2\n    return x",
    ),
]


def built(folder, body):
    source = f"from bisect import bisect\nT = list(range(600))\ndef function(x):\n    {body}"
    return build(model_file(folder, MODEL, source), "pico", engine="unrolled")


@pytest.mark.parametrize(("refused", "advice", "rewritten"), CASES)
def test_the_line_and_a_rewrite_that_works(refused, advice, rewritten, tmp_path):
    with pytest.raises(CompileError) as raised:
        built(tmp_path, refused)
    assert f"own_model.py, line 6: {refused.splitlines()[0]}" in str(raised.value)
    assert advice in str(raised.value)
    assert built(tmp_path, rewritten).mpy


def test_a_function_whose_asserts_pytest_has_rewritten():
    def measure(x, known, p):
        assert len(x) == 1
        return (1.0, 2.0)[int(x[0])]

    model = Model(states="x", move=lambda x, u, dt, p: x, Q=1, sensors=Sensor("z", measure, R=1))
    assert "(1.0, 2.0)" in build(model, "pico", engine="unrolled").source
