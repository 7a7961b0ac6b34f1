"""The way in from Python: takes a call's arguments apart, and runs the program's functions.

Each method of a filter is a function object of its own over the same code. Its words hold the
method's number and the address of the filter's memory, so that a call needs no `self`.
"""

import math
from collections.abc import Callable
from enum import IntEnum

from microbayes_host.compiler.ir.program import Array, Function, Kind, Node, Program, Type
from microbayes_host.compiler.ir.symbols import Number, Symbol
from microbayes_host.compiler.native import objects
from microbayes_host.compiler.native.lowering import ESTIMATE, MEMORY_WORD, TABLES
from microbayes_host.compiler.native.machine import Target
from microbayes_host.compiler.native.objects import ITEMS, LENGTH, TYPECODE, ObjectBuilder
from microbayes_host.compiler.native.rewriting import Rewriter

_METHOD_WORD = 1
_FLOATS, _INTEGERS, _OBJECTS = map(ord, "fiO")
# Just inside what a small integer holds, so that reading it allocates nothing.
_LARGEST_INTEGER = 2.0**30 - 64


class Method(IntEnum):
    """The program's other public functions are numbered on from here."""

    step = 0
    step_raw = 1
    update = 2
    predict = 3
    read_into = 4
    attach = 5


class Problem(IntEnum):
    """The first argument of `_help` in compiler/board/native.py."""

    Z = 0
    U = 1
    DT = 2
    CALL = 3
    BUFFER = 4


class Entry:
    """`functions` is the whole program, ending with the entry."""

    def __init__(self, program: Program, target: Target) -> None:
        self._program, self._target = program, target
        self._counts = len(program.z_names), len(program.u_names)
        size = sum(self._counts)
        self._known = Array("known", target.word_code, 1)
        # The objects given for z, u and dt; and two more, for a call of `_help`.
        self._given = Array("given", target.word_code, 5)
        # The numbers of z, u and dt.
        self._values = Array("values", "f", size + 1)
        self._scales = Array("scales", "f", 2 * size, (1.0, 0.0) * size, public=True)
        self.public_arrays = [a for a in program.arrays if a.public] + [self._scales]
        self.functions = _GivenFromMemory(self._values, self._counts).run(program.functions)
        self._public = {f.name: f for f in self.functions if f.public}
        others = [name for name in self._public if name != "step"]
        self.others = {name: number for number, name in enumerate(others, len(Method))}
        self._written: dict[str, Function] = {}
        self._write(self._entry, [target.word] * 4, target.word)

    def _write(self, write: Callable[..., None], types: list[Kind], result: Kind) -> Function:
        name = write.__name__.lstrip("_")
        if name not in self._written:
            b = ObjectBuilder(self._target, self._known, name, *types, result=result)
            write(b, *b.parameters)
            self._written[name] = b.finish()
            self.functions.append(self._written[name])
        return self._written[name]

    def _call(
        self, b: ObjectBuilder, write: Callable[..., None], *values: Number, result: Kind = None
    ) -> Symbol:
        return b.call(self._write(write, [b.type_of(value) for value in values], result), *values)

    def _entry(
        self, b: ObjectBuilder, function: Symbol, n_args: Symbol, n_kw: Symbol, args: Symbol
    ) -> None:
        with b.when(b.word(function, MEMORY_WORD) == 0):
            self._become(b, function, n_args, args)
        method, n_args, n_kw = map(b.narrow, (b.word(function, _METHOD_WORD), n_args, n_kw))
        is_step = method <= Method.predict.value
        with b.when(is_step):
            self._sort_arguments(b, method, n_args, n_kw, args)
            self._take_arguments(b, method)
        with b.when(method == Method.step_raw.value):
            self._scale(b)
        done = b.choose(
            is_step | (method >= len(Method)),
            lambda: self._call(b, self._run, method, result=Type.BOOL),
            lambda: self._call(
                b, self._other, method, n_args + (n_kw << 2), args, result=Type.BOOL
            ),
        )
        b.give(b.truth(done))

    def _become(self, b: ObjectBuilder, function: Symbol, n_args: Symbol, args: Symbol) -> None:
        """A new function object's first call turns it into what it returns.

        (memory, method) makes a method. (memory, offset and typecode, length, memoryview) makes a
        memoryview, which is as large, and which Python alone could make only of bytes.
        """
        memory = b.word(b.word(args, 0), ITEMS)
        b.set_word(function, _METHOD_WORD, b.word(args, 1) >> 1)
        b.set_word(function, MEMORY_WORD, memory)
        with b.when(n_args > 2):
            b.set_word(function, objects.TYPE, b.word(args, 3))
            b.set_word(function, LENGTH, b.word(args, 2) >> 1)
            b.set_word(function, ITEMS, memory)
        b.give(function)

    def _fail(self, b: ObjectBuilder, problem: Problem) -> None:
        self._call(b, self._help, problem.value, b.known("None"), result=self._target.word)

    def _help(self, b: ObjectBuilder, problem: Symbol, item: Symbol) -> None:
        b[self._given][3], b[self._given][4] = 2 * problem + 1, item
        pair = b.advanced(b.address(self._given), 3)
        b.give(b.firmware("call_function", b.known("help"), 2, pair))

    def _sort_arguments(
        self, b: ObjectBuilder, method: Symbol, n_args: Symbol, n_kw: Symbol, args: Symbol
    ) -> None:
        given, none = b[self._given], b.known("None")
        first = b.select(method == Method.predict.value, 1, 0)
        stop = b.select(method == Method.update.value, 1, 3)
        given[1] = given[2] = none
        given[0] = none * first  # 0 until it is given, unless the method takes no z
        with b.attempt(lambda: self._fail(b, Problem.CALL)):
            b.require(first + n_args <= stop)
            with b.loop(0, n_args) as k:
                given[first + k] = b.word(b.advanced(args, k), 0)
            with b.loop(0, n_kw) as k:
                pair, place = b.advanced(args, n_args + 2 * k), b.cell(first + n_args)

                def is_another() -> Symbol:
                    b.require(place.value < stop)
                    return b.known("z", place.value) != b.word(pair, 0)

                with b.loop_while(is_another):
                    place.value += 1
                given[place.value] = b.word(pair, 1)
            b.require(b.stored(self._given, 0) != 0)

    def _take_arguments(self, b: ObjectBuilder, method: Symbol) -> None:
        """Everything that can raise happens here, before the filter is touched."""
        z_count, u_count = self._counts
        none, values = b.known("None"), b[self._values]
        self._call(b, self._unpack, b.stored(self._given, 0), 0, z_count)
        u = b.stored(self._given, 1)
        with b.when(u_count > 0 or u != none):
            self._call(b, self._unpack, u, z_count, u_count)
        dt, default = b.stored(self._given, 2), self._program.default_dt
        values[z_count + u_count] = default or 0.0
        with b.when(dt != none):
            self._call(b, self._number, dt, z_count + u_count)
        if default is None:
            with b.when((dt == none) & (method != Method.update.value)):
                self._fail(b, Problem.DT)

    def _unpack(self, b: ObjectBuilder, item: Symbol, first: Symbol, count: Symbol) -> None:
        """z or u into `values`. What is not taken apart here, `_help` makes a list of."""
        values, kind = b[self._values], b.type_of_object(item)
        with b.when(item == b.known("None")):
            with b.loop(0, count) as k:
                values[first + k] = b.select(first == 0, math.nan, 0.0)
            b.give()
        is_view = kind == b.known("memoryview")
        code, skip, length, items = b.cell(_OBJECTS), b.cell(0), b.cell(-1), b.cell(item)
        with b.when(is_view | (kind == b.known("array"))):
            code.value = b.peek("B", item, TYPECODE * self._target.word_size) & 0x7F
            skip.value = b.select(is_view, b.narrow(b.word(item, TYPECODE) >> 8), 0)
            length.value, items.value = b.word(item, LENGTH), b.word(item, ITEMS)
        with b.when(kind == b.known("list")):
            length.value, items.value = b.word(item, LENGTH), b.word(item, ITEMS)
        with b.when(kind == b.known("tuple")):
            length.value = b.word(item, objects.TUPLE_LENGTH)
            items.value = b.advanced(item, objects.TUPLE_ITEMS)
        with b.when(length.value != count):
            with b.when((count == 1) & (((item & 1) == 1) | (kind == b.known("float")))):
                self._call(b, self._number, item, first)
                b.give()
            problem = b.select(first == 0, Problem.Z.value, Problem.U.value)
            listed = self._call(b, self._help, problem, item, result=self._target.word)
            code.value, skip.value, items.value = _OBJECTS, 0, b.word(listed, ITEMS)
        with b.loop(0, count) as k:
            place = skip.value + k
            with b.when(code.value == _FLOATS):
                values[first + k] = b.peek("f", items.value + 4 * place)
            with b.when(code.value != _FLOATS):
                element = b.choose(
                    code.value == _OBJECTS,
                    lambda: b.word(b.advanced(items.value, k), 0),
                    lambda: b.firmware("get_item", code.value, items.value, place),
                )
                self._call(b, self._number, element, first + k)

    def _number(self, b: ObjectBuilder, item: Symbol, place: Symbol) -> None:
        with b.when(item == b.known("None")):
            b[self._values][place] = math.nan
            b.give()
        with b.when(b.type_of_object(item) == b.known("float32")):
            b[self._values][place] = b.peek("f", item, self._target.word_size)
            b.give()
        b.firmware("set_item", _FLOATS, b.address(self._values), place, item, returns=False)

    def _run(self, b: ObjectBuilder, method: Symbol) -> None:
        """One of the program's own functions."""
        done = b.cell(False)
        with self._target.protect(b):
            with b.when(method < len(Method)):
                halves = method != Method.update.value, method != Method.predict.value
                done.value = b.call(self._public["step"], *halves)
            for name, number in self.others.items():
                with b.when(method == number):
                    done.value = b.call(self._public[name])
        b.give(done.value)

    def _scale(self, b: ObjectBuilder) -> None:
        z_count, size = self._counts[0], sum(self._counts)
        values, scales = b[self._values], b[self._scales]
        # No u at all means zeros, whatever the offsets are.
        with b.loop(0, b.select(b.stored(self._given, 1) == b.known("None"), z_count, size)) as k:
            count = values[k]
            with b.when(b.is_finite(count)):
                values[k] = count * scales[2 * k] + scales[2 * k + 1]
        with b.when(b.stored(self._given, 2) != b.known("None")):
            values[size] *= 1e-6

    def _other(self, b: ObjectBuilder, method: Symbol, n_args: Symbol, args: Symbol) -> None:
        with b.when(method == Method.attach.value):
            b[self._known][0] = b.word(args, 0)
            b[ESTIMATE[self._target.word_code]][0] = b.word(args, 1)
            self._target.set_up(b)
            if not any(array.shared for array in self._program.arrays):
                b.give(True)
            else:
                b[TABLES[self._target.word_code]][0] = tables = b.word(b.word(args, 2), ITEMS)
                b.give((tables & 3) == 0)
        b.give(self._read_into(b, n_args, args))

    def _read_into(self, b: ObjectBuilder, n_args: Symbol, args: Symbol) -> bool:
        """read_into(out, factor=1): x, and the outputs too if `out` has room for them."""
        sources = [a for a in self._program.arrays if a.name in ("x", "outputs") and a.length]
        states, most = sources[0].length, sum(array.length for array in sources)
        with b.attempt(lambda: self._fail(b, Problem.BUFFER)):
            b.require(b.below(n_args - 1, 2))
            out = b.word(args, 0)
            factor = b.choose(n_args == 2, lambda: b.narrow(b.word(args, 1)), 3)
            b.require((b.type_of_object(out) == b.known("array")) & ((factor & 1) == 1))
            code = b.peek("B", out, TYPECODE * self._target.word_size)
            length, items = b.narrow(b.word(out, LENGTH)), b.word(out, ITEMS)
            b.require((code == _FLOATS) | (code == _INTEGERS))
            b.require((length == states) | (length == most))
            if most > states:
                with b.when(length > states):
                    derived = self._call(b, self._run, self.others["derive"], result=Type.BOOL)
                    with b.when(b.negate(derived)):
                        b.give(False)
            with b.loop(0, length) as k:
                value = b.choose(
                    k < states if most > states else True,
                    lambda: b[sources[0]][k],
                    lambda: b[sources[-1]][k - states],
                )
                self._hand_over(b, items + 4 * k, code, value * (factor >> 1))
        return True

    def _hand_over(self, b: ObjectBuilder, address: Symbol, code: Symbol, value: Symbol) -> None:
        def rounded() -> Symbol:
            size = b.operation(
                "to_int", b.math.min(abs(value), _LARGEST_INTEGER) + 0.5, result=Type.INT
            )
            return b.select(b.to_bits(value) < 0, -size, size)

        b.poke("i", address, 0, b.choose(code == _FLOATS, lambda: b.to_bits(value), rounded))


class _GivenFromMemory(Rewriter):
    """Makes `step` a function of (predicting, updating) that finds z, u and dt in `values`."""

    def __init__(self, values: Array, counts: tuple[int, int]) -> None:
        super().__init__()
        self._array = values
        self._starts = {"z": 0, "present": 0, "u": counts[0], "dt": sum(counts)}

    def begin(self, function: Function, *first: Kind) -> list[Number]:
        return super().begin(function, *[Type.BOOL] * 2 * (function.name == "step"))

    def node(self, node: Node, *args: Number) -> Number:
        if node.op != "given":
            return super().node(node, *args)
        name, k = node.data
        if name not in self._starts:
            return self.b.parameters[name == "updating"]
        value = self.b[self._array][self._starts[name] + k]
        return self.b.is_finite(value) if name == "present" else value
