"""Tables, loops and branches as people write them."""

import math

import pytest
from pytest import approx

from microbayes.lacking import MOST_TURNS
from microbayes_host.compiler.blueprint import blueprint
from microbayes_host.compiler.build import build
from microbayes_host.compiler.ir.program import count_float_operations
from microbayes_host.errors import InputError
from microbayes_host.twin.spec import FilterSpec
from support.runners import model_file

OF_THE_INPUT = """Model(states="x", inputs="u", Q=0, P=0, move=lambda x, u, dt, p: function(u[0]),
    sensors=Sensor("z", lambda x, known, p: x[0], R=1))"""
SENSED = """Model(states="x", move=lambda x, u, dt, p: x, Q=0.01, x=[{x}], P={P},
    sensors=Sensor("z", lambda x, known, p: function(x[0]), R={R}))"""
THERMISTOR = """
COUNTS = [round(4095 / (1 + exp(3950 * (1 / (233.15 + 5 * k) - 1 / 298.15)))) for k in range(33)]
def function(celsius):
    place = (celsius + 40) / 5
    k = int(place)
    return COUNTS[k] + (COUNTS[k + 1] - COUNTS[k]) * (place - k)
"""


def results(runner, folder, source, inputs):
    """function(u) for each input, or None where the step is refused."""
    script = f"show(*[(f.predict([u]), f.x[0]) for u in {list(inputs)}])"
    found = runner.run(model_file(folder, OF_THE_INPUT, source), script)
    return [value if done else None for done, value in found]


@pytest.mark.parametrize(
    "table",
    [
        "[5, -3, 200, 7]",
        "(0.5, -1.25, 3, 1e6)",
        "bytes([1, 2, 3, 255]) * 20",
        "array('b', [-128, 127, 0, -1] * 20)",
        "array('H', [65535, 0, 1, 40000] * 20)",
        "array('f', [0.25, -0.5, 8, 1] * 20)",
        "[-100000, 3, 70000, 1] * 80",
    ],
)
def test_an_index_means_what_it_means_in_python(runner, table, tmp_path):
    source = f"from array import array\nT = {table}\ndef function(u): return T[int(u)]"
    exec(source, scope := {})
    n = len(scope["T"])
    inputs = [0, 1.9, 2, n - 0.5, n, -0.9, -1, -n, -n - 1, 1e9, -1e12, 2**32 + 1]
    expected = [scope["T"][int(u)] if -n <= int(u) < n else None for u in inputs]
    assert results(runner, tmp_path, source, inputs) == expected


def test_a_column_out_of_range_never_reads_the_next_row(runner, tmp_path):
    source = "T = [[1, 2, 3], [4, 5, 6]]\ndef function(u): return T[int(u) // 10][int(u) % 10]"
    assert results(runner, tmp_path, source, [0, 2, 3, 12, 20, -9]) == [1, 3, None, 6, None, 5]


def test_a_loop_that_runs_away_refuses_the_step(fast_runner, tmp_path):
    source = """
def function(u):
    turns = 0
    while u > turns:
        turns += 1
    return turns"""
    inputs = [0, 2.5, MOST_TURNS, MOST_TURNS + 1, 1e30, 3]
    assert results(fast_runner, tmp_path, source, inputs) == [0, 3, MOST_TURNS, None, None, 3]


def test_a_file_may_fill_a_table_with_a_long_loop(tmp_path):
    source = f"""
def filled():
    table = []
    while len(table) < {2 * MOST_TURNS}:
        table.append(len(table) % 251)
    return table
T = filled()
def function(u): return T[int(u)]"""
    assert build(model_file(tmp_path, OF_THE_INPUT, source), "pico").engine == "native"


def test_more_of_the_built_ins(runner, tmp_path):
    source = """
import math
def function(u):
    quotient, left = divmod(int(u), 4)
    nearest = min([1.0, 5.0, 9.0], key=lambda v: abs(v - u))
    bins = [0, 0, 0]
    bins[int(u) % 3] += 1000
    return quotient + 0.5 * left + round(u, 1) + 10 * nearest + bins[1] + math.hypot(u, 2, 1)"""
    exec(source, scope := {})
    inputs = [0.26, 4.44, -7.5, 8.01]
    assert results(runner, tmp_path, source, inputs) == approx(list(map(scope["function"], inputs)))


def test_a_thermistors_table_in_a_kalman_filter(runner, tmp_path):
    file = model_file(tmp_path, SENSED.format(x=20, P=100, R=4), THERMISTOR)
    counts = 4095 / (1 + math.exp(3950 * (1 / 310.15 - 1 / 298.15)))
    script = f"for _ in range(30): f.step([{counts}])\nshow(f.x[0], f.P[0][0], f.refused)"
    celsius, variance, refused = runner.run(file, script)
    assert (celsius, refused) == (approx(37, abs=0.1), 0)
    assert 0 < variance < 0.01


def test_a_particle_off_the_table_is_ruled_out(runner, tmp_path):
    source = "def function(x): return (0, 0, 0)[int(x) if x >= 0 else 3]"
    file = model_file(tmp_path, SENSED.format(x=1.5, P=4, R=1), source)
    script = "f.update([0])\nshow(f.particles[0], f.weights)"
    places, weights = runner.run(file, script, FilterSpec(kind="particle", particles=30))
    assert [weight > 0 for weight in weights] == [0 <= x < 3 for x in places]
    assert 5 < sum(weight > 0 for weight in weights) < 25


def test_a_ray_cast_against_many_walls(runner, tmp_path):
    source = """
CORNERS = [(3 * cos(k * pi / 12), 2 * sin(k * pi / 12)) for k in range(25)]
def function(angle):
    dx, dy, nearest = cos(angle), sin(angle), 99.0
    for (ax, ay), (bx, by) in zip(CORNERS, CORNERS[1:]):
        across = dx * (by - ay) - dy * (bx - ax)
        if abs(across) < 1e-6:
            continue
        reach = (ax * (by - ay) - ay * (bx - ax)) / across
        along = (ax * dy - ay * dx) / across
        if 0 <= along <= 1 and 0 < reach < nearest:
            nearest = reach
    return nearest"""
    exec(source, scope := dict(vars(math)))
    inputs = [0.1, 1.3, 2.9, -2.0]
    expected = list(map(scope["function"], inputs))
    assert results(runner, tmp_path, source, inputs) == approx(expected, rel=1e-5)


@pytest.mark.parametrize("branch", ["u = u * 0.9 + {k}", "return u * 3.5 + {k}"])
def test_code_grows_with_the_number_of_ifs(branch, tmp_path):
    def size(ifs):
        lines = [f"    if sin(u + {k}) > 0:\n        {branch.format(k=k)}" for k in range(ifs)]
        source = "\n".join(["def function(u):", *lines, "    return u"])
        file = model_file(tmp_path, OF_THE_INPUT, source)
        return count_float_operations(blueprint(file, FilterSpec(), 32, False).program)

    assert size(80) - size(40) == size(60) - size(20)


@pytest.mark.parametrize("engine", ["native", "unrolled"])
def test_a_table_is_stored_once_at_its_own_width(engine, tmp_path):
    def size(entries):
        source = f"T = [k % 256 for k in range({entries})]\n"
        source += "def function(u): return T[int(u)] + T[int(2 * u)] + T[int(u / 2)]"
        return len(build(model_file(tmp_path, OF_THE_INPUT, source), "pico", engine=engine).mpy)

    assert size(9000) - size(1000) == approx(8000, abs=60)


def test_an_index_past_the_state_is_still_a_mistake(tmp_path):
    with pytest.raises(InputError, match="IndexError.*\n.*line"):
        model_file(tmp_path, SENSED.format(x=0, P=1, R=1).replace("function(x[0])", "x[1]"))


@pytest.mark.parametrize("divisor", [3, -7, 1000, 16777217, -536870911])
def test_whole_numbers_divide_exactly_up_to_their_limit(runner, divisor, tmp_path):
    source = f"""
def function(u):
    n = int(u) * 1021 + 5
    return n // {divisor} % 512 * 512 + n % {divisor} % 512"""
    exec(source, scope := {})
    inputs = [0, -1, 1, 16432, 525827, -1000003, 1051000, -1051000]
    assert results(runner, tmp_path, source, inputs) == list(map(scope["function"], inputs))


def test_a_function_may_give_none_or_end_without_a_return(runner, tmp_path):
    source = """
def hit(u, k):
    if sin(u * k) > 0.5:
        return u + k, k
def halved(u):
    while True:
        u /= 2
        if u < 1:
            return u
def function(u):
    best = last = None
    for k in range(1, 13):
        found = hit(u, k)
        if found is None:
            continue
        size, last = found
        if best is None or size < best:
            best = size
    left, first = u, None
    while left > 0:
        first = first or left
        left -= 1
    return halved(u) + (best if best else -1) + 100 * (last or 0) + (first is not None)"""
    exec(source, scope := dict(vars(math)))
    inputs = [0, 0.01, 0.3, 2.5, -4, 40]
    expected = list(map(scope["function"], inputs))
    assert results(runner, tmp_path, source, inputs) == approx(expected, rel=1e-5)
