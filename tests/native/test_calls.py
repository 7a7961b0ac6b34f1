"""A native filter's calls and their errors, on the built-in device and on the emulated Pico."""

import ast

import pytest

from microbayes_host.compiler.build import build
from microbayes_host.compiler.targets import board_of

MODEL = """
from microbayes import Model, Sensor

model = Model(
    states=("level", "rate"),
    inputs=("push",),
    parameters={"noise": 0.5},
    move=lambda x, u, dt, p: (x[0] + x[1] * dt, x[1] + u[0] * dt),
    Q=(0.01, 0.01),
    sensors=Sensor(("a", "b"), lambda x, k, p: (x[0], x[0] + x[1]), R=lambda k, p: (p.noise, 1)),
    outputs={"double": lambda x, p: 2 * x[0]},
    P=(1, 1),
    dt=None,
)
"""
PRELUDE = """
import gc
from array import array
from cart_kalman import KalmanFilter

def after(call):
    f = KalmanFilter()
    assert call(f) is True
    return list(f.x)
"""


@pytest.fixture(scope="module")
def built(native_device, tmp_path_factory):
    (path := tmp_path_factory.mktemp("models") / "cart.py").write_text(MODEL)
    return build(path, board_of(native_device.info), engine="native")


@pytest.fixture(scope="module")
def ask(native_device, built):
    native_device.reset()
    native_device.load({"cart_kalman.mpy": built.mpy, "cart_source.py": built.source.encode()})
    native_device.execute(PRELUDE)

    def ask(expression, statements=""):
        source = f"f = KalmanFilter()\n{statements}\nprint(({expression}))"
        return ast.literal_eval(native_device.execute(source))

    return ask


def test_a_step_gives_what_the_readable_source_gives(ask):
    other = "import cart_source\ng = cart_source.KalmanFilter(noise=2)\nf.set(noise=2)"
    steps = "for h in f, g: h.step([3, 4], [2], 0.5); h.update([None, 5])"
    both = "[list(h.x) + sum(h.P, []) + [h.log_likelihood, h.skipped] for h in (f, g)]"
    native, source = ask(both, f"{other}\n{steps}")
    assert native == pytest.approx(source, rel=1e-5)


@pytest.mark.parametrize(
    "call",
    [
        "f.step((3.0, 4.0), (2.0,), 0.5)",
        "f.step(array('f', [3, 4]), array('f', [2]), 0.5)",
        "f.step(array('d', [3, 4]), 2, 0.5)",
        "f.step(array('h', [3, 4]), 2.0, 0.5)",
        "f.step(memoryview(array('f', [0, 3, 4]))[1:], memoryview(array('H', [0, 0, 2]))[2:], 0.5)",
        "f.step(range(3, 5), bytearray([2]), 0.5)",
        "f.step(dt=0.5, u=[2], z=[3, 4])",
        "f.step([3, 4], **{'dt': 0.5, 'u': 2})",
        "f.predict([2], 0.5) and f.update([3, 4])",
        "f.predict(dt=0.5, u=2) and f.update(z=(3, 4))",
    ],
)
def test_every_way_to_pass_a_step_is_alike(ask, call):
    found, wanted = ask(f"after(lambda f: {call}), after(lambda f: f.step([3, 4], [2], 0.5))")
    assert found == wanted != [0, 0]


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        ("f.step([1], [0], 1)", "ValueError", "z needs 2 value"),
        ("f.step(array('f', [1, 2, 3]), [0], 1)", "ValueError", "a, b"),
        ("f.step(bytearray(8), [0], 1)", "ValueError", "z needs"),
        ("f.step(1.5, [0], 1)", "ValueError", "z needs"),
        ("f.step([1, 2], array('f'), 1)", "ValueError", "u needs 1 value"),
        ("f.step([1, 2], [0])", "ValueError", "needs dt"),
        ("f.step([1, 'x'], [0], 1)", "TypeError", "float"),
        ("f.step('12', [0], 1)", "TypeError", "float"),
        ("f.step(object(), [0], 1)", "TypeError", "iterable"),
        ("f.step([1, 2], [0], [1])", "TypeError", "float"),
        ("f.step()", "TypeError", "use step"),
        ("f.step([1, 2], [0], 1, 1)", "TypeError", "use step"),
        ("f.step([1, 2], z=[1, 2])", "TypeError", "use step"),
        ("f.step([1, 2], time=1)", "TypeError", "use step"),
        ("f.update([1, 2], dt=1)", "TypeError", "use step"),
        ("f.predict(z=[1, 2], dt=1)", "TypeError", "use step"),
        ("f.read_into()", "TypeError", "read_into"),
        ("f.read_into(None)", "TypeError", "read_into"),
        ("f.read_into([0.0, 0.0])", "TypeError", "read_into"),
        ("f.read_into(array('h', [0, 0]))", "TypeError", "read_into"),
        ("f.read_into(short)", "TypeError", "read_into"),
        ("f.read_into(array('i', [0, 0]), 0.5)", "TypeError", "read_into"),
        ("f.set_scale('level', 2)", "ValueError", "a, b, push"),
        ("f.set(noise=-1)", "ValueError", "variance"),
        ("f.nothing", "AttributeError", "nothing"),
    ],
)
def test_a_wrong_call_raises_and_changes_nothing(ask, call, error, words):
    state = "list(f.x), f.P, f.refused, list(short)"
    attempt = (
        f"short = array('f', [7])\nf.step([3, 4], 2, 0.5)\nbefore = {state}\n"
        f"try: {call}\nexcept {error} as error: message = str(error)\nelse: message = ''"
    )
    message, same = ask(f"message, before == ({state})", attempt)
    assert words in message
    assert same


def test_integer_readings_take_their_scales_and_dt_is_in_microseconds(ask):
    scales = "f.set_scale('a', 0.5, 1); f.set_scale('b', -2); f.set_scale('push', 0.25, offset=-1)"
    for raw, plain in [
        ("array('h', [4, -2]), [12], 500_000", "[3, 4], [2], 0.5"),
        ("[None, -2], dt=250_000", "[None, 4], dt=0.25"),
    ]:
        both = f"list(f.x), after(lambda f: f.step({plain}))"
        found, wanted = ask(both, f"{scales}\nf.step_raw({raw})")
        assert found == pytest.approx(wanted, rel=1e-6)


def test_read_into_copies_or_rounds_the_estimate_and_outputs(ask):
    buffers = "floats, whole, both = array('f', [0, 0]), array('i', [0, 0]), array('i', [0] * 3)"
    reads = "f.read_into(floats); f.read_into(whole, 10); f.read_into(both)"
    found = ask("list(floats), list(whole), list(both)", f"{buffers}\nf.x = -1.375, 1e30\n{reads}")
    assert found == ([-1.375, pytest.approx(1e30)], [-14, 2**30 - 64], [-1, 2**30 - 64, -3])


@pytest.mark.parametrize(
    "call",
    [
        "f.step(z, u, 0.5)",
        "f.step(z, dt=0.5)",
        "f.step(listed, 2, 1)",
        "f.step_raw(counts, 3, 1000)",
        "f.predict(u, -1)",
        "f.update(view)",
        "f.read_into(out, 1000)",
        "f.x",
        "f.skipped + f.rejected + f.recovered + f.refused",
    ],
)
def test_a_call_allocates_nothing_even_the_first_time(ask, call):
    measure = f"""
z, u, listed = array('f', [3, 4]), array('f', [2]), [None, 4.5]
counts, out, view = array('h', [3, 4]), array('i', [0] * 3), memoryview(z)
def allocated():
    gc.collect()
    before = gc.mem_alloc()
    {call}
    return gc.mem_alloc() - before"""
    assert ask("allocated()", measure) == 0


def test_filters_are_independent_and_outlive_collections(ask):
    statements = """
g = KalmanFilter(noise=9)
step, x = f.step, f.x
del f
for _ in range(3):
    gc.collect()
    litter = [bytearray(b'\\xff' * size) for size in range(16, 400, 16)]
step([3, 4], [2], 0.5)"""
    found, wanted, other = ask(
        "list(x), after(lambda f: f.step([3, 4], [2], 0.5)), list(g.x)", statements
    )
    assert (found, other) == (wanted, [0, 0])


def test_x_is_a_live_array_that_prints_and_copies(ask):
    statements = "f.x[0] = 5\ncopy = f.x[:]\nf.x[1] = 2\nf.x.extend(array('f', range(99)))"
    assert ask("str(copy), list(f.x[:2])", f"{statements}\nf.predict(0, 1)") == (
        "array('f', [5.0, 0.0])",
        [7, 2],
    )


def test_a_subclass_can_wrap_the_calls(ask):
    subclass = """
class Counting(KalmanFilter):
    def __init__(self):
        super().__init__(noise=2)
        self.steps = 0
    def advance(self, z):
        self.steps += self.step(z, dt=1)
g = Counting()
g.advance([1, 2])"""
    assert ask("g.steps, g.outcomes", subclass) == (1, [1, 1])


USE_EVERYTHING = """
g = gone.KalmanFilter(noise=2)
g.set_scale("a", 0.5)
g.x, g.P = [1, 2], [[4, 0], [0, 9]]
print(g.P, g.outputs)
g.set(noise=3)
g.step_raw([None, 4], 2, 500_000)
print(g.skipped, g.refused, g.outcomes, g.log_likelihood < 0, len(g.innovations))
try:
    g.step([1], 2, 0.5)
except ValueError as error:
    print(error)
"""


def test_a_module_is_whole_once_it_is_imported(native_device, ask, built):
    native_device.load({"gone.mpy": built.mpy})
    native_device.execute("import gone")
    native_device.load({"gone.mpy": b""})
    assert native_device.execute(USE_EVERYTHING).splitlines() == [
        "[[4.0, 0.0], [0.0, 9.0]] {'double': 2.0}",
        "1 0 [0, 1] True 2",
        "z needs 2 value(s): a, b",
    ]
